# SPDX-License-Identifier: GPL-3.0-or-later
"""Virtual USRPs get the whole scene, and the same score."""

import json
import os
import signal
from contextlib import closing

import numpy as np
import pytest
from gnuradio.dpasync.array_file import load_array
from gnuradio.dpasync.beam.attached import AttachedRig
from gnuradio.dpasync.beam.rig import BeamError
from gnuradio.dpasync.recording import SigmfWriter
from isolation import isolated
from radio_runs import finish, radio, run, start, write_array
from test_one_scene import level_db, samples_of

SLOW = {"sample_rate": "500 kHz", "interval": "0.4 ms", "lead": "4 ms"}
NETWORK = {"key_file": "key", "console": "127.0.0.1:47810"}


def test_the_air_has_faults_strangers_targets_and_a_measured_oscillator(tmp_path):
    with SigmfWriter(tmp_path / "up", 1e6) as file:
        file.write(np.exp(2j * np.pi * 0.3 * np.arange(1000)))
    times_s = np.arange(2000) * 1e-3
    wobble_s = 0.05 / 1e9 * np.sin(2 * np.pi * 20 * times_s)
    np.savetxt(tmp_path / "clock.csv", np.transpose([times_s, wobble_s]), delimiter=",")
    jammer = {"kind": "jammer", "from": "c", "to": "a", "level": "6 dB", "offset": "-300 kHz"}
    scene = {"stranger_level": "-13 dB", "gain_spread": 0, "image_level": "off", "faults": [jammer]}
    scene |= {"oscillator": {"file": "clock.csv"}, "start_offset": 0}
    targets = {"phone": {}, "other": {"sends": {"file": "up.sigmf-meta", "repeat": True}}}
    path = write_array(tmp_path, [radio()] * 3, simulation=scene, targets=targets)
    keys = json.loads(path.read_text())
    keys["nodes"]["a"]["hears"] = ["c"]
    path.write_text(json.dumps(keys))
    result = run(path, 0.45, "--capture", tmp_path / "heard", "--record", tmp_path / "iq")
    assert result["calibrated"] and result["coherent_gain"] > 0.99

    phone, one_node_db = samples_of(tmp_path / "heard/phone.sigmf-meta"), 20 * np.log10(0.7) - 45
    assert len(phone) == pytest.approx(result["duration_s"] * 1e6, abs=200)
    assert level_db(phone[-20000:], 0) - one_node_db == pytest.approx(20 * np.log10(3), abs=0.5)
    assert level_db(phone[-20000:], 300e3) == pytest.approx(one_node_db, abs=0.3)
    heard = samples_of(tmp_path / "iq/a.sigmf-meta")[-200_000:]
    pilots = json.loads((tmp_path / "iq/a.sigmf-meta").read_text())["global"]["dpasync:array"]
    _, stranger_hz, neighbour_hz = (node["pilot_hz"] for node in pilots["nodes"])
    neighbour_db = level_db(heard, neighbour_hz)
    assert level_db(heard, stranger_hz) - neighbour_db == pytest.approx(-13, abs=0.3)
    assert level_db(heard, neighbour_hz - 300e3) - neighbour_db == pytest.approx(6, abs=0.3)
    # The record's 20 Hz wobble puts sidebands on the pilot, which plain oscillators would not.
    assert level_db(heard, neighbour_hz + 20, 8) - neighbour_db > -25


def command(path, *arguments, exit_code=0):
    return finish(
        start(arguments[0], path, *arguments[1:], "--json", own_namespace=False), exit_code
    )


def start_nodes(paths):
    return [
        start("run", path, "--node", name, "--json", own_namespace=False)
        for name, path in zip("abcd", paths, strict=False)
    ]


def calibrate_by_command(path):
    command(path, "calibrate", "--out", path.with_suffix(".json"))


def calibrate_one_node_late(path):
    """As a console does that a busy host holds up between two datagrams."""
    from gnuradio.dpasync._beam import Verb
    from gnuradio.dpasync.beam.calibrating import Calibrator

    class Slow(AttachedRig):
        def command(self, verb, each=None, **common):
            if verb == Verb.CALIBRATE:
                send = self._console.send
                self._console.send = lambda node, *rest: node < 3 and send(node, *rest)
                with pytest.raises(BeamError):
                    super().command(verb, each, **common)
                self._console.send = send
                self.wait(0.2)
            return super().command(verb, each, **common)

    with closing(Slow(load_array(path), 0)) as rig:
        Calibrator(rig.array).calibrate(rig)


def calibrate_a_testbed(path, is_late):
    nodes = start_nodes([path] * 4)
    try:
        for each in nodes:  # Where no node answers, `calibrate` would start an array of its own.
            assert any("locked at" in line for line in each.stderr), "a node has ended"
        (calibrate_one_node_late if is_late else calibrate_by_command)(path)
        measured = command(path, "measure", "--seconds", 0.3)
        AttachedRig(load_array(path), 0).wait(0.6)
    finally:
        for each in nodes:
            each.send_signal(signal.SIGINT)
    return measured, [json.loads(each.communicate(timeout=60)[0]) for each in nodes]


@pytest.mark.parametrize("is_late", [False, True])
def test_separate_processes_give_the_true_figure_after_calibration(tmp_path, is_late):
    (tmp_path / "key").write_text("5a" * 32)
    radios = [radio(f"air=score-{os.getpid()},radios=4")] * 4
    path = write_array(tmp_path, radios, network=NETWORK, **SLOW)
    measured, results = isolated(calibrate_a_testbed, path, is_late)
    true_deg = np.hypot(measured["phase_error_deg"], measured["offset_deg"])
    print(measured, [(each["phase_error_deg"], each["coherent_gain"]) for each in results])
    for result in results:
        assert result["scored_s"] > 0.3 and result["false_lock_s"] < 0.01
        assert result["phase_error_deg"] == pytest.approx(true_deg, rel=0.4, abs=0.5)


def run_with_one_file_apart(paths):
    nodes = start_nodes(paths)
    try:
        warned = next(line for line in nodes[0].stderr if "differs" in line)
        return warned, command(paths[0], "calibrate", exit_code=1)
    finally:
        for each in nodes:
            each.send_signal(signal.SIGINT)
        for each in nodes:
            each.communicate(timeout=60)


@pytest.mark.parametrize("extra", [{"steer": {"azimuth": 40}}, {"payload": "qpsk"}])
def test_a_host_that_steers_or_sends_otherwise_is_named(tmp_path, extra):
    (tmp_path / "key").write_text("5a" * 32)
    radios = [radio(f"air=apart-{os.getpid()},radios=3")] * 3
    path = write_array(tmp_path, radios, network=NETWORK, payload_bandwidth="50 kHz", **SLOW)
    keys = json.loads(path.read_text()) | {"probe": {"position": [20, 0]}}
    for index, node in enumerate(keys["nodes"].values()):
        node["position"] = [0, 0.15 * index]
    path.write_text(json.dumps(keys))
    (tmp_path / "other.yml").write_text(json.dumps(keys | extra))
    warned, calibrated = isolated(run_with_one_file_apart, [path, path, tmp_path / "other.yml"])
    assert "127.0.0.1:47803" in warned and calibrated["failed_nodes"] == ["c"]
