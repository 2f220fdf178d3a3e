# SPDX-License-Identifier: GPL-3.0-or-later
"""Reciprocity and nulls on virtual USRPs, with each node in a process of its own."""

import os
import signal
from contextlib import closing, suppress

import pytest
from gnuradio.dpasync._beam import Verb
from gnuradio.dpasync.array_file import load_array
from gnuradio.dpasync.beam.attached import AttachedRig
from gnuradio.dpasync.beam.rig import BeamError
from isolation import isolated
from radio_runs import NAMES, finish, radio, start, write_array

MOST_TRIES = 100
TARGETS = {"phone": {}, "radar": {"avoid": True}}


def measure_a_testbed(folder, calibrates):
    path = folder / "array.yml"

    def command(verb, *arguments):
        return finish(start(verb, path, *arguments, "--json", own_namespace=False))

    nodes = [
        start("run", path, "--node", name, "--json", own_namespace=False) for name in NAMES[:3]
    ]
    try:
        for _ in range(MOST_TRIES):
            with suppress(BeamError), closing(AttachedRig(load_array(path), 0)) as rig:
                rig.command(Verb.ASK)
                break
        if calibrates:
            command("calibrate", "--out", folder / "saved.json")
        found = command("measure", "--seconds", 0.05)
        return found, start("monitor", path, own_namespace=False).communicate()[0]
    finally:
        for each in nodes:
            each.send_signal(signal.SIGINT)
        for each in nodes:
            each.communicate(timeout=60)


@pytest.mark.parametrize("beam", ["reciprocity", pytest.param("probe", marks=pytest.mark.full)])
def test_notes_cross_the_network_and_each_target_is_shown(tmp_path, beam):
    (tmp_path / "key").write_text("5a" * 32)
    senders = len(TARGETS) * (beam == "reciprocity")
    write_array(
        tmp_path,
        [radio(f"air=aim-{os.getpid()},radios={3 + senders}")] * 3,
        sample_rate="500 kHz",
        interval="0.2 ms",
        lead="4 ms",
        payload="qpsk",
        payload_bandwidth="120 kHz",
        duplex="half" if senders else "full",
        beam=beam,
        targets=TARGETS,
        network={"key_file": "key", "console": "127.0.0.1:47810"},
    )
    found, shown = isolated(measure_a_testbed, tmp_path, beam == "probe")
    assert found["calibrated"] and found["payload_on_air"] and found["judged_by"] == "nodes"
    assert found["targets"]["radar"]["sir_db"] > 15
    assert "signal to interference" in shown and "radar" in shown
