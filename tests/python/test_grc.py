# SPDX-License-Identifier: GPL-3.0-or-later
"""The GRC definitions and examples, through grcc."""

import os
import re
import subprocess
import sys

import pytest
import yaml
from flowgraphs import air_ports
from gnuradio import dpasync as module
from gnuradio import gr


@pytest.fixture(scope="module")
def grcc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grc")
    # GRC keeps a cache and its settings under HOME.
    environment = {**os.environ, "HOME": str(folder)}

    def compile_flowgraph(path):
        command = ["grcc", "-o", folder, path]
        result = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert result.returncode == 0, result.stdout + result.stderr
        return folder / f"{path.stem}.py"

    return compile_flowgraph


def run_script(*arguments, cwd):
    command = [sys.executable, *map(str, arguments)]
    result = subprocess.run(command, input="", capture_output=True, text=True, cwd=cwd)
    output = result.stdout + result.stderr
    # GNU Radio's FFT calls it an error that an earlier one left no wisdom.
    assert result.returncode == 0 and not re.search("warning|(?<!wisdom :)error:", output), output
    return output


def driver_score(array_file, seconds, seed):
    top, array = gr.top_block(), module.load_array(array_file)
    driver, probe = module.array(array), module.probe(array, seed=seed)
    for index, source in enumerate(air_ports(array, seconds, seed)):
        top.connect(source, (driver, index), (probe, index))
    top.run()
    return probe.score()


@pytest.mark.parametrize(
    ("example", "array_file"),
    [("two_nodes_by_stage", "two_nodes.yml"), ("four_array_nodes", "four_nodes.yml")],
)
def test_a_simulated_example_runs_to_the_drivers_score(grcc, repository, example, array_file):
    examples = repository / "examples"
    output = run_script(grcc(examples / f"{example}.grc"), "--seed", 3, cwd=examples)
    score = driver_score(examples / array_file, 0.5, 3)
    assert score["phase_error_deg"] < 1.5 * score["floor_deg"]
    assert f"{score['start_s']:.4f} s on, phase error {score['phase_error_deg']:.3f} deg" in output


def test_the_replay_example_locks_when_dpasync_replay_does(grcc, repository, dpasync, tmp_path):
    examples, folder = repository / "examples", tmp_path / "iq"
    dpasync.json("run", examples / "four_nodes.yml", "--seconds", 0.1, "--record", folder)
    replayed = dpasync.json("replay", examples / "four_nodes.yml", folder, "--out", tmp_path)
    output = run_script(grcc(examples / "replay_recordings.grc"), "--folder", folder, cwd=examples)
    times_s = [float(time) for time in re.findall(r"lock_time_s \. ([0-9.]+)", output)]
    assert len(times_s) == 4
    assert max(times_s) == pytest.approx(replayed["lock_time_s"], abs=1e-6)


_WATCH_THE_BEAM = """
import runpy, sys, time
from gnuradio import blocks
from PyQt5 import Qt

application = Qt.QApplication([])
top, chart = runpy.run_path(sys.argv[1])["beam_live"](), blocks.probe_signal_vf(512)
top.connect(top.beam, chart)
top.start()
while not chart.level()[-20] > 18:
    time.sleep(0.05)
top.set_sync(False)
while not chart.level()[-1] < 9:
    time.sleep(0.05)
top.stop()
top.wait()
"""


@pytest.mark.timeout(120)
def test_the_qt_example_forms_a_beam_that_its_switch_breaks(grcc, repository, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    examples = repository / "examples"
    run_script("-c", _WATCH_THE_BEAM, grcc(examples / "beam_live.grc"), cwd=examples)


_WATCH_THE_LINK = """
import runpy, sys, time
from PyQt5 import Qt

application = Qt.QApplication([])
top = runpy.run_path(sys.argv[1])["ofdm_link"]()
top.start()


def received_of_the_next(count):
    sent, received = top.array.packets_sent(), top.one_a_packet.nitems_written(0)
    while top.array.packets_sent() < sent + count:
        time.sleep(0.05)
    return top.one_a_packet.nitems_written(0) - received


while top.one_a_packet.nitems_written(0) < 50:
    time.sleep(0.05)
top.set_sync(False)
received_of_the_next(100)
assert received_of_the_next(100) < 50
top.stop()
top.wait()
"""


@pytest.mark.timeout(200)
def test_the_ofdm_example_delivers_packets_until_sync_is_off(grcc, repository, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    examples = repository / "examples"
    run_script("-c", _WATCH_THE_LINK, grcc(examples / "ofdm_link.grc"), cwd=examples)


def test_every_block_has_help_and_callbacks_that_exist(repository):
    paths = list((repository / "grc").glob("*.block.yml"))
    assert len(paths) >= 9
    for path in paths:
        definition = yaml.safe_load(path.read_text())
        block = getattr(module, definition["id"].removeprefix("dpasync_"))
        assert len(definition["documentation"]) > 100
        for callback in definition["templates"].get("callbacks", []):
            assert hasattr(block, callback.partition("(")[0])


def test_a_live_node_with_a_payload_a_state_link_and_steering_is_built(grcc, tmp_path):
    def block(name, kind, **parameters):
        return {"name": name, "id": kind, "parameters": parameters, "states": {"state": "enabled"}}

    (tmp_path / "array.yml").write_text(
        "carrier: 1 GHz\nsample_rate: 2 MHz\n"
        "probe: {position: [9, 0]}\nnodes:\n  1: {address: 127.78.0.1, position: [0, 0]}\n"
        "  Küche: {address: 127.78.0.2, position: [0, 1]}"
    )
    named = {"array_file": "array.yml", "node": "1"}
    flowgraph = {
        "options": {"parameters": {"id": "live", "generate_options": "no_gui"}, "states": {}},
        "blocks": [
            block("on", "variable", value="False"),
            block("zeros", "blocks_null_source", type="complex"),
            block("node", "dpasync_array_node", payload_on="on", payload_period="1000", **named),
            block("link", "dpasync_state_link", **named),
            block("angle", "variable", value="10"),
            block("steering", "dpasync_beam_steering", array_file="array.yml", azimuth="angle"),
            block("sink", "blocks_null_sink", type="complex"),
        ],
        "connections": [
            ["zeros", "0", "node", "0"],
            ["zeros", "0", "node", "1"],
            ["node", "0", "sink", "0"],
            ["node", "state_out", "link", "send"],
            ["link", "received", "node", "state_in"],
            ["steering", "commands", "node", "state_in"],
        ],
        "metadata": {"file_format": 1},
    }
    (tmp_path / "live.grc").write_text(yaml.safe_dump(flowgraph))
    script = grcc(tmp_path / "live.grc")
    assert "self.node.set_payload_on(self.on)" in script.read_text()
    assert "self.steering.set_direction(self.angle, 0)" in script.read_text()
    build = f"import runpy; top = runpy.run_path({str(script)!r})['live'](); top.set_on(True)"
    output = run_script("-c", f"{build}; top.set_angle(20); print(top.node.status())", cwd=tmp_path)
    assert "Küche" in output
