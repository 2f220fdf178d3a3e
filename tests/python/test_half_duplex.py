# SPDX-License-Identifier: GPL-3.0-or-later
"""`duplex: half` as a user meets it: the keys, `plan`, a run, its replay, and packets."""

import json
import runpy

import numpy as np
import pytest
import scenarios
from gnuradio import dpasync
from gnuradio.dpasync.array_file.load import parse_array
from gnuradio.dpasync.cli import main
from gnuradio.dpasync.plan.frame import frame_slots
from gnuradio.dpasync.plan.outlook import foresee

BAND = "carrier: 915 MHz\nsample_rate: 1 MHz\nnodes: {a: , b: , c: }\n"
HALF = f"{BAND}duplex: half\n"


@pytest.mark.parametrize(
    ("lines", "kinds", "length_s", "uplink_s"),
    [
        ("", "pppbp", 5e-3, 0),
        ("frame: {length: 2 ms}", "pppbp", 2e-3, 0),
        ("frame: {uplink: 0.5 ms}", "pppbup", 5e-3, 0.5e-3),
        ("frame: {uplink: 4 ms}", "pppbup", 8e-3, 4e-3),
        ("receive: true\npayload_bandwidth: 200 kHz", "pppbup", 5e-3, 1e-3),
    ],
)
def test_the_slots_fill_the_frame(lines, kinds, length_s, uplink_s):
    slots = frame_slots(parse_array(HALF + lines))
    assert "".join(slot.kind[0] for slot in slots) == kinds
    ends_s = np.cumsum([slot.length_s for slot in slots])
    assert [slot.start_s for slot in slots] == pytest.approx([0, *ends_s[:-1]])
    assert ends_s[-1] == pytest.approx(length_s)
    assert sum(s.length_s for s in slots if s.kind == "uplink") == pytest.approx(uplink_s)


def test_guard_times_lengthen_each_slot():
    slots = frame_slots(parse_array(f"{HALF}frame: {{settling: 30 us, guard: 40 us}}"))
    assert slots[0].length_s == pytest.approx(170e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{BAND}frame: {{length: 5 ms}}", r":4: frame: needs `duplex: half`"),
        (f"{BAND}beam: reciprocity", r":4: beam: .*same two antennas"),
        (f"{HALF}listening: true", r":5: listening: is for full duplex"),
        (f"{HALF}time_transfer: false", r":5: time_transfer: must be on"),
        (f"{HALF}frame: {{length: 20 ms}}", r":5: frame: .*at most 100 rounds, which is 10 ms"),
        (f"{HALF}frame: {{length: 2 ms, uplink: 1.5 ms}}", r":5: frame: .*payload needs two"),
    ],
)
def test_a_frame_that_cannot_work_is_refused(text, message):
    with pytest.raises(dpasync.InputError, match=message):
        parse_array(text)


def test_plan_draws_the_frame(tmp_path, capsys):
    path = tmp_path / "array.yml"
    path.write_text(f"{HALF}frame: {{uplink: 1 ms}}")
    assert main(["plan", str(path)]) == 0
    assert "|PPPPPP|BBB|UUUUUUUUUUUUU|====" in capsys.readouterr().out
    assert main(["plan", str(path), "--json"]) == 0
    frame = json.loads(capsys.readouterr().out)["frame"]
    assert [slot["pilots"] for slot in frame] == [["a"], ["b"], ["c"], [], [], []]


def test_a_run_does_as_planned_and_its_replay_does_the_same(tmp_path):
    path = tmp_path / "array.yml"
    path.write_text(f"{HALF}simulation: {{clock_spread: 5 ms}}")
    result = dpasync.run(path, seconds=0.9, seed=4, record=tmp_path / "iq", out=tmp_path / "run")
    outlook = foresee(dpasync.load_array(path))
    assert result.score.phase_error_deg < 1.5 * outlook.expected_error_deg
    assert result.lock_time_s < 1.5 * outlook.lock_time_s
    dpasync.replay(path, tmp_path / "iq", out=tmp_path / "out")
    for name in "abc":
        live, replayed = (
            np.loadtxt(tmp_path / folder / f"{name}.csv", str, delimiter=",")[:8000, 2:]
            for folder in ("run", "out")
        )
        assert live[-1, 1] == "locked" and np.array_equal(live, replayed)


@pytest.mark.parametrize("name", ["join", "oscillator_step", "death_of_half", "jammer_equal"])
def test_fault_scenario(name):
    scenario = scenarios.load(f"{name}@half")
    assert scenarios.complaints(scenario, scenarios.judge(scenario, 3)) == []


def test_stock_ofdm_packets_arrive_from_four_nodes_and_not_from_one(repository):
    compare = runpy.run_path(str(repository / "examples/scripts/one_against_four.py"))["compare"]
    result = compare(100, seed=2, duplex="half")
    assert result["gain_db"] > 11.7 and result["one"] < 5 and result["four"] >= 99
