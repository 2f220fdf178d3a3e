# SPDX-License-Identifier: GPL-3.0-or-later
"""Any key goes with any way of running, and what is written has no effect on the run."""

import json

import numpy as np
import pytest
from gnuradio.dpasync import InputError, open_recording, replay, run
from gnuradio.dpasync.array_file import keys, parse_array
from gnuradio.dpasync.live_files import changed_keys, describe_array
from gnuradio.dpasync.recording import SigmfWriter

THREE = {"carrier": "1 GHz", "sample_rate": "1 MHz", "nodes": {"a": {}, "b": {}, "c": {}}}
PLACED = {name: {"position": [0, 0.15 * index]} for index, name in enumerate("abc")}
RING = {"a": {"hears": ["c"]}, "b": {"hears": ["a"]}, "c": {"hears": ["b"]}}


def array_of(**more):
    return parse_array(json.dumps(THREE | more))


def samples_of(path):
    return np.concatenate([chunk.samples for chunk in open_recording(path).chunks()])


def level_db(samples, freq_hz, reach_hz=6e3):
    """Of all within reach of that frequency, at 1 MS/s."""
    taper = np.blackman(len(samples))
    power = np.abs(np.fft.fft(samples * taper)) ** 2 / np.sum(taper**2) / len(samples)
    near = np.abs(np.fft.fftfreq(len(samples), 1e-6) - freq_hz) < reach_hz
    return 10 * np.log10(power[near].sum())


def column(path, index):
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=index)


@pytest.mark.parametrize(
    "more",
    [
        {"probe": {}},
        {"nodes": PLACED, "probe": {"position": [9, 0]}, "steer": {"azimuth": 20}},
        {"time_transfer": True, "payload_bandwidth": "280k", "simulation": {"clock_spread": "3ms"}},
    ],
)
def test_recording_and_capturing_leave_the_run_as_it_is(tmp_path, more):
    array = array_of(**more)
    plain = run(array, seconds=0.4)
    capture = tmp_path / "heard" if array.targets else None
    taped = run(array, seconds=0.4, record=tmp_path / "iq", out=tmp_path / "run", capture=capture)
    assert plain.beam["calibrated"] and plain.score.coherent_gain > 0.999
    assert (taped.score, taped.beam, taped.nodes) == (plain.score, plain.beam, plain.nodes)
    again = replay(array, tmp_path / "iq", out=tmp_path / "again")
    assert again.nodes == plain.nodes
    for name in "abc":  # A replay has no probe, so only the calibration's constant differs.
        ran, replayed = (column(tmp_path / way / f"{name}.csv", 2) for way in ("run", "again"))
        assert np.array_equal(ran, replayed)


def test_a_replay_repeats_the_rounds_in_which_a_fast_clock_waited(tmp_path):
    array = array_of(carrier="100 MHz", tolerance="150 ppm", sample_rate="1 MHz")
    result = run(array, seconds=2.5, record=tmp_path / "iq", out=tmp_path / "run")
    assert result.score == run(array, seconds=2.5).score
    assert (
        sum(map(len, json.loads((tmp_path / "iq/waits.json").read_text())["rounds"].values())) > 1
    )
    replay(array, tmp_path / "iq", out=tmp_path / "again")
    for name in "abc":
        ran, replayed = ((tmp_path / way / f"{name}.csv").read_bytes() for way in ("run", "again"))
        assert ran.startswith(replayed) and len(replayed) > 0.999 * len(ran)
    for damaged in "[]", '{"version": 1, "interval_s": null, "rounds": {}}':
        (tmp_path / "iq/waits.json").write_text(damaged)
        with pytest.raises(InputError, match=r"waits\.json: is damaged"):
            replay(array, tmp_path / "iq", out=tmp_path / "again")


@pytest.mark.parametrize("probe", [{}, {"probe": {}}])
def test_jammers_and_strangers_are_on_air_with_a_probe_as_without(tmp_path, probe):
    jammer = {"kind": "jammer", "from": "c", "to": "a", "level": "6 dB", "offset": "-20 kHz"}
    scene = {"stranger_level": "-13 dB", "gain_spread": 0, "image_level": "off", "faults": [jammer]}
    array = array_of(nodes=RING, simulation=scene, **probe)
    result = run(array, seconds=0.02, record=tmp_path)
    heard = samples_of(tmp_path / "a.sigmf-meta")[5000:]
    _, stranger_hz, neighbour_hz = (node.pilot_hz for node in array.nodes)
    neighbour_db = level_db(heard, neighbour_hz)
    assert level_db(heard, stranger_hz) - neighbour_db == pytest.approx(-13, abs=0.1)
    assert level_db(heard, neighbour_hz - 20e3) - neighbour_db == pytest.approx(6, abs=0.1)
    assert result.faults is not None


def test_a_weight_applies_in_a_plain_run_and_its_replay(tmp_path):
    weighted = array_of(nodes=THREE["nodes"] | {"b": {"weight": {"gain": 0.5, "phase": 90}}})
    for name, array in (("plain", array_of()), ("weighted", weighted)):
        assert run(array, seconds=0.1, record=tmp_path / name, out=tmp_path / name).locked
    replay(weighted, tmp_path / "plain", out=tmp_path / "again")
    plain, turned, again = (
        column(tmp_path / f"{w}/b.csv", 1) for w in ("plain", "weighted", "again")
    )
    assert np.allclose(turned - plain, np.pi / 2) and np.array_equal(turned, again)
    # The loss from a node's death follows its amplitude.
    dead = {"faults": [{"kind": "dead", "nodes": "b", "at": 0.1}]}
    score = run(
        array_of(nodes={"a": {}, "b": {"weight": {"gain": 0.5}}, "c": {}}, simulation=dead),
        seconds=0.5,
    ).score
    assert score.coherent_gain == pytest.approx(1 - 0.36 * score.muted_fraction, abs=0.002)


def test_a_node_that_is_muted_counts_against_the_gain_at_the_target():
    dead = {"faults": [{"kind": "dead", "nodes": "c", "at": 0.2}]}
    result = run(array_of(probe={}, simulation=dead), seconds=0.3)
    assert result.beam["least_coherent_gain"] == pytest.approx(4 / 9, abs=0.06)


def test_a_node_that_restarts_after_calibration_is_scored_as_a_loss_while_it_waits():
    restart = {"faults": [{"kind": "dead", "nodes": "c", "at": 0.15, "for": 0.01}]}
    score = run(array_of(probe={}, simulation=restart), seconds=0.8).score
    assert score.phase_error_deg < 1 and score.muted_fraction > 0.1 and score.coherent_gain < 0.9


def test_targets_receive_and_send(tmp_path):
    with SigmfWriter(tmp_path / "up", 1e6) as file:
        file.write(np.exp(2j * np.pi * 0.3 * np.arange(1000)))
    targets = {
        "phone": {"position": [30, 4]},
        "other": {"position": [5, -20], "sends": {"file": "up.sigmf-meta", "repeat": True}},
    }
    path = tmp_path / "array.yml"
    path.write_text(
        json.dumps(THREE | {"nodes": PLACED, "targets": targets, "simulation": {"gain_spread": 0}})
    )
    result = run(path, seconds=0.25, capture=tmp_path, record=tmp_path)
    assert (
        result.score.coherent_gain > 0.999 > 0.9 > result.beam["targets"]["other"]["coherent_gain"]
    )
    phone = samples_of(tmp_path / "phone.sigmf-meta")
    assert len(phone) == pytest.approx(result.duration_s * 1e6, abs=200)
    one_node_db = 20 * np.log10(0.7) - 45
    # The receiver's DC offset is 17 dB below one node.
    assert level_db(phone[-20000:], 0) - one_node_db == pytest.approx(20 * np.log10(3), abs=0.1)
    for name in ("phone", "a"):
        heard = samples_of(tmp_path / f"{name}.sigmf-meta")[-20000:]
        assert level_db(heard, 300e3) == pytest.approx(one_node_db, abs=0.1)
    with pytest.raises(InputError, match="--overwrite"):
        run(path, seconds=0.01, capture=tmp_path)
    with SigmfWriter(tmp_path / "up", 2e6, overwrite=True) as file:
        file.write([1j])
    with pytest.raises(InputError, match=r"sends\.file: .* is at 2 MS/s, but the array is at 1"):
        run(path, seconds=0.01)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"targets": {"A": {}}}, "that name is taken"),
        ({"targets": {"../x": {}}}, "a target's name is"),
        ({"targets": {"x": {"position": [1, 2]}, "y": {}}}, "targets.y.position: is missing"),
        ({"targets": {"probe": {"position": [1, 2]}}, "probe": {"position": [1, 3]}}, "differs"),
    ],
)
def test_bad_targets_are_refused(more, cause):
    with pytest.raises(InputError, match=cause):
        array_of(**more)


def test_there_is_nothing_to_capture_without_a_target(tmp_path):
    with pytest.raises(InputError, match="no probe and no targets"):
        run(array_of(), capture=tmp_path)


BASE = {
    "nodes": {
        name: node | {"pilot": 250e3 + 60e3 * k} for k, (name, node) in enumerate(PLACED.items())
    },
    "probe": {"position": [9, 0]},
    "payload_bandwidth": "280k",
    "listening": True,
}
ARRAY_WIDE = {
    "carrier": "1.1 GHz",
    "sample_rate": "1.2 MHz",
    "interval": "0.12 ms",
    "lead": "2 ms",
    "tolerance": "2 ppm",
    "message_interval": "1 ms",
    "max_error": 11,
    "pilot_amplitude": 0.2,
    "payload_amplitude": 0.5,
    "payload_bandwidth": "290k",
    "listening": {"every": "2 ms"},
    "time_transfer": True,
    "cancel_paths": False,
    "learning": "one_step",
    "payload": "qpsk",
    "steer": {"azimuth": 1},
    "receive": True,
    "nodes": BASE["nodes"] | {"c": BASE["nodes"]["c"] | {"weight": {"delay": "5 ns"}}},
}
# `band` acts through the pilots, and the probe's position through `steer`.
PER_HOST = {
    "version": 1,
    "band": ["990 MHz", "1010 MHz"],
    "probe": {"position": [3, 1], "equalise": True},
    "targets": {"x": {"position": [1, 1]}},
    "network": {"insecure": True},
    "simulation": {"snr": 20},
    "clock_model": "built_in",  # A host with a radio refuses any other, as it does for the next.
    "mixing": "built_in",
}


HALF = {"listening": False, "duplex": "half", "targets": {"x": {"position": [20, 1]}}}
HALF_DUPLEX_WIDE = {"duplex": "full", "frame": {"length": "6 ms"}, "beam": "reciprocity"}


def test_every_key_is_either_array_wide_or_a_hosts_own():
    wide = ARRAY_WIDE | HALF_DUPLEX_WIDE
    assert {key.name for key in keys.ARRAY.keys} == {*wide, *PER_HOST}
    for key, value in (wide | PER_HOST).items():
        start = BASE | HALF if key in HALF_DUPLEX_WIDE else BASE
        base, other = array_of(**start), array_of(**start | {key: value})
        then = json.loads(json.dumps(describe_array(base)))
        assert (other.config().fingerprint != base.config().fingerprint) == (key in wide), key
        changed = " ".join(changed_keys(other, then))
        assert ("weight" if key == "nodes" else key) in changed if key in wide else not changed
    del then["cancel_paths"]  # as in a recording from before there was such a setting
    assert changed_keys(array_of(**BASE, cancel_paths=False), then) == []
