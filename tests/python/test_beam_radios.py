# SPDX-License-Identifier: GPL-3.0-or-later
"""The beam's commands on virtual USRPs, with a virtual probe."""

import json
import math
import os
import signal
import time
from contextlib import closing

import pytest
from gnuradio.dpasync.array_file import load_array
from gnuradio.dpasync.beam.attached import AttachedRig
from isolation import isolated
from radio_runs import NAMES, finish, radio, run, start, write_array


def test_measure_is_within_a_fifth_of_the_true_error(tmp_path):
    radios = [radio("profile=b2xx", actuator="uhd"), radio("delay=3e-7"), radio(), radio()]
    path = write_array(tmp_path, radios)
    true_deg = run(path, 0.6)["phase_error_deg"]
    result = finish(start("measure", path, "--seconds", 0.5, "--json"))
    print(result, true_deg)
    assert result["phase_error_deg"] == pytest.approx(true_deg, rel=0.2)
    assert result["calibrated"] and result["coherent_gain"] > 0.999
    assert all(abs(node["delay_s"]) < 2e-8 for node in result["nodes"].values())


def drive_a_testbed(folder):
    """Each node is a process, and each command another."""
    path, saved, results = folder / "array.yml", folder / "saved.json", {}

    def command(*arguments, exit_code=0):
        words = arguments[0], path, *arguments[1:], "--json"
        return finish(start(*words, own_namespace=False), exit_code)

    def node(name, *more):
        return start("run", path, "--node", name, "--json", *more, own_namespace=False)

    def await_nodes():
        while start("calibrate", path, "--sound", 1e-3, own_namespace=False).wait():
            assert all(each.poll() is None for each in nodes), "a node has ended"
            time.sleep(0.2)

    nodes = [node(name) for name in NAMES[:2]] + [node("c", "--record", folder / "iq")]
    try:
        await_nodes()
        command("calibrate", "--sound", 600)
        with closing(AttachedRig(load_array(path), 0)) as rig:
            rig.capture(100_000).tofile(folder / "probe.cf32")
        recording = "--recording", folder / "probe.cf32", "--rate", "500k"
        results["recorded"] = command("calibrate", *recording, "--out", saved)
        results["calibrate"] = command("calibrate", "--follow", "--seconds", 0.6, "--out", saved)
        results["beam"] = command("measure", "--seconds", 0.05)
        command("steer", "--weight", "c", 1, 180, "--after", 0)
        results["steered"] = command("measure", "--seconds", 0.05)
        command("calibrate", "--load", saved)
        nodes[2].send_signal(signal.SIGINT)
        finish(nodes[2])
        results["silent"] = command("calibrate", "--out", saved, exit_code=1)
        nodes[2] = node("c")
        await_nodes()
        results["restarted"] = command("calibrate", "--load", saved, exit_code=1)
    finally:
        for each in nodes:
            each.send_signal(signal.SIGINT)
        for each in nodes:
            each.communicate(timeout=60)
    return results


def test_commands_reach_running_nodes_and_are_replayed(dpasync, tmp_path):
    (tmp_path / "key").write_text("5a" * 32)
    path = write_array(
        tmp_path,
        [radio(f"air=beam-{os.getpid()},radios=3")] * 3,
        sample_rate="500 kHz",
        interval="0.4 ms",
        lead="4 ms",
        payload="qpsk",
        payload_bandwidth="50 kHz",
        network={"key_file": "key", "console": "127.0.0.1:47810"},
    )
    results = isolated(drive_a_testbed, tmp_path)
    assert (
        json.loads((tmp_path / "saved.json").read_text())["nodes"] == results["calibrate"]["nodes"]
    )
    assert results["calibrate"]["calibrations"] > 1 and results["calibrate"]["failures"] == 0
    phases_deg = [
        [node["phase_deg"] for node in results[way]["nodes"].values()]
        for way in ("recorded", "calibrate")
    ]
    moved_deg = [math.remainder(one - other, 360) for one, other in zip(*phases_deg, strict=True)]
    assert max(moved_deg) - min(moved_deg) < 2  # The phase that all share is free.
    assert results["beam"]["calibrated"] and results["beam"]["coherent_gain"] > 0.99
    assert results["steered"]["coherent_gain"] < 0.2
    assert results["silent"]["failed_nodes"] == results["restarted"]["failed_nodes"] == ["c"]
    dpasync.json("replay", path, tmp_path / "iq", "--out", tmp_path / "again")
    assert (tmp_path / "again/c.csv").read_bytes() == (tmp_path / "iq/c.csv").read_bytes()
