# SPDX-License-Identifier: GPL-3.0-or-later
"""Reciprocity, nulls and several users, from an array file to what the targets receive."""

import subprocess
import sys

import numpy as np
import pytest
from gnuradio import dpasync
from gnuradio.dpasync.beam.calibration import load_calibration
from gnuradio.dpasync.beam.field import field_db
from gnuradio.dpasync.beam.streams import Splitter, Stream
from packets import RATE_HZ, find_packets, narrowed, noise_packets, write_sigmf

PLACES = {"a": [0, -0.4], "b": [0.2, -0.1], "c": [0, 0.1], "d": [0.1, 0.4]}
PHONE, TABLET, RADAR = {"position": [12, 4]}, {"position": [10, -5]}, {"position": [3, 9]}
RECIPROCITY = {"duplex": "half", "beam": "reciprocity"}


def keys(**more):
    return {
        "carrier": "915 MHz",
        "sample_rate": RATE_HZ,
        "payload_bandwidth": "280 kHz",
        "payload": "qpsk",
        "nodes": {name: {"position": place} for name, place in PLACES.items()},
    } | more


def captured(folder, name):
    """Without the radio's DC offset."""
    samples = np.fromfile(folder / f"{name}.sigmf-data", np.complex64)
    return samples - samples.mean()


def test_two_users_get_their_own_packets_and_a_third_radio_nothing(tmp_path):
    packets = {name: noise_packets([2000] * 6, seed=seed) for seed, name in enumerate("pt")}
    for name, own in packets.items():
        write_sigmf(tmp_path / f"{name}.sigmf-meta", own)
    targets = {
        "phone": PHONE,
        "tablet": TABLET | {"payload": {"file": str(tmp_path / "t.sigmf-meta")}},
        "radar": RADAR | {"avoid": True},
    }
    array = keys(**RECIPROCITY, targets=targets, payload={"file": str(tmp_path / "p.sigmf-meta")})
    result = dpasync.run(array, seconds=0.7, capture=tmp_path / "heard", out=tmp_path / "plots")
    assert result.locked and (tmp_path / "plots/field.png") in result.files
    heard = {name: captured(tmp_path / "heard", name) for name in targets}
    starts, likeness = find_packets(heard["phone"], packets["p"])
    assert min(likeness) > 0.98 and min(find_packets(heard["tablet"], packets["t"])[1]) > 0.98
    levels = {
        name: np.std([narrowed(each[at : at + 2000], 0.2) for at in starts])
        for name, each in heard.items()
    }
    assert 20 * np.log10(levels["phone"] / levels["radar"]) > 25
    assert all(each["sir_db"] > 25 for each in result.beam["targets"].values())


@pytest.mark.parametrize("duplex", ["full", "half"])
def test_probes_give_nulls_without_reciprocity(tmp_path, duplex):
    targets = {
        "phone": PHONE,
        "tablet": TABLET | {"payload": "qpsk"},
        "radar": RADAR | {"avoid": True},
    }
    array = dpasync.load_array(keys(targets=targets, duplex=duplex))
    found = dpasync.measure(array, seconds=0.05, out=tmp_path)
    assert found["judged_by"] == "samples" and found["files"] == [str(tmp_path / "field.png")]
    assert all(each["sir_db"] > 33 for each in found["targets"].values())
    assert found["targets"]["radar"]["power_db"] < found["targets"]["phone"]["power_db"] - 30
    dpasync.calibrate(array, out=tmp_path / "saved.json")
    saved = load_calibration(tmp_path / "saved.json", array)
    assert list(saved.targets) == ["tablet", "radar"] and len(saved.notes(array)) == 3


def test_measure_passes_over_the_slots_in_which_half_duplex_sends_no_codes():
    found = dpasync.measure(keys(probe=PHONE, duplex="half"), seconds=0.1)
    assert found["muted_fraction"] == 0 and found["coherent_gain"] > 0.999
    assert 0.3 < found["phase_error_deg"] < 1


def test_a_restarted_node_waits_for_the_probe_and_never_spoils_the_beam():
    restart = {"kind": "dead", "nodes": ["b"], "at": 0.2, "for": 0.03}
    array = keys(probe=PHONE, simulation={"faults": [restart]})
    result = dpasync.run(array, seconds=0.55)
    assert result.locked and result.beam["calibrated"]
    assert result.beam["least_coherent_gain"] == pytest.approx((3 / 4) ** 2, abs=0.05)


def test_nothing_is_sent_until_the_radio_to_avoid_has_been_heard(tmp_path):
    np.zeros(100, np.complex64).tofile(tmp_path / "silence.cf32")
    silent = RADAR | {"avoid": True, "sends": {"file": str(tmp_path / "silence.cf32")}}
    result = dpasync.run(
        keys(**RECIPROCITY, targets={"phone": PHONE, "radar": silent}), seconds=0.5
    )
    assert result.lock_time_s < 0.4 and not result.locked
    assert all("waits to hear the targets" in node.reason for node in result.nodes.values())
    assert not any(counts["sent"] for counts in result.payload.values())


def test_the_split_finds_a_weak_stream_under_a_strong_one():
    strong, weak = (Stream(each, True) for each in noise_packets([3000, 3100]))
    shares = np.array(
        [strong.read(498, 800) + 0.01 * weak.read(497, 800), 1j * strong.read(499, 800)]
    )
    shares *= np.exp(2j * np.pi * 0.0183 * np.arange(800))
    parts = Splitter(RATE_HZ, 280e3, 0.0).split(shares, 500, [strong, weak])
    assert parts[1, 0].std() / parts[0, 0].std() == pytest.approx(0.01, rel=0.1)
    assert parts[1, 1].std() / parts[0, 1].std() < 0.001


def test_the_field_is_what_the_paths_add_up_to():
    array = dpasync.load_array(keys(**RECIPROCITY, targets={"phone": PHONE}))
    places_m = np.array([[12.0, 4, 0], [5, -7, 0]])
    nodes_m = np.array([[*place, 0] for place in PLACES.values()])
    paths = np.exp(
        -2j * np.pi * 915e6 / 299792458 * np.linalg.norm(places_m[:, None] - nodes_m, axis=2)
    )
    expected_db = 20 * np.log10(np.abs(paths @ paths[0].conj()) / 4)
    assert field_db(array, "phone", np.ones(4), places_m) == pytest.approx(expected_db, abs=1e-6)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"beam": "reciprocity"}, "same two antennas"),
        ({"targets": {"radar": {"avoid": True}}}, "nothing to send to"),
        ({"targets": {"x": {"avoid": True, "payload": "qpsk"}}}, "is avoided"),
        ({"targets": {"x": {"payload": "live"}}}, "cannot be live"),
        (
            {"targets": {name: {"payload": "qpsk"} for name in "vwxyz"}},
            "cannot keep 5 targets apart",
        ),
        ({"targets": {"x": PHONE | {"velocity": [1, 0]}}}, "a beam that aims"),
        (RECIPROCITY | {"targets": {"x": {"preamble": "missing.cf32"}}}, "x.preamble"),
        (RECIPROCITY | {"targets": {"x": {}, "y": {}}, "frame": {"uplink": "150 us"}}, "too short"),
        (RECIPROCITY | {"targets": {"x": PHONE}, "steer": {"azimuth": 10}}, "their own weights"),
    ],
)
def test_what_cannot_be_aimed_is_refused_with_the_cause(more, words):
    with pytest.raises(dpasync.InputError, match=words):
        dpasync.load_array(keys(**more))


@pytest.mark.full
@pytest.mark.parametrize("seed", [11, 12, 13])
def test_two_stock_ofdm_receivers_decode_their_own_packets(repository, seed):
    script = repository / "examples/scripts/two_users.py"
    lines = subprocess.check_output([sys.executable, script, f"--seed={seed}"], text=True)
    print(lines)
    counts = [line.split() for line in lines.splitlines() if "of its" in line]
    assert len(counts) == 2 and all(int(row[1]) >= 198 and row[7] == "0" for row in counts)
