# SPDX-License-Identifier: GPL-3.0-or-later
"""What `plan` foretells of a lock, and what `run` says when there is none or it is false."""

import json

import pytest
from gnuradio.dpasync import run

USB = {"carrier": "915 MHz", "sample_rate": "2 MHz", "lead": "10 ms", "message_interval": "5 ms"}


def line(count):
    return {
        f"n{i}": {"hears": [f"n{j}" for j in (i - 1, i + 1) if 0 <= j < count]}
        for i in range(count)
    }


@pytest.fixture
def array_file(tmp_path):
    def write(nodes=2, **keys):
        (tmp_path / "array.yml").write_text(json.dumps({**USB, "nodes": line(nodes), **keys}))
        return tmp_path / "array.yml"

    return write


def test_a_line_of_eight_does_as_planned(dpasync, array_file):
    path = array_file(8)
    plan, result = dpasync.json("plan", path), dpasync.json("run", path, "--seconds", 1)
    assert plan["warnings"] == [] and result["locked"] and result["coherent_gain"] > 0.98
    assert result["phase_error_deg"] == pytest.approx(plan["expected_error_deg"], rel=0.3)
    assert result["lock_time_s"] == pytest.approx(plan["lock_time_s"], rel=0.3)


@pytest.mark.parametrize(("lead", "advice"), [("100 ms", "shorten it"), (10, "`lead: 10 ms`")])
def test_plan_says_that_a_long_lead_cannot_lock(dpasync, array_file, lead, advice):
    plan = dpasync.json("plan", array_file(lead=lead))
    assert plan["expected_error_deg"] > 10 and "cannot lock" in plan["warnings"][0]
    assert advice in " ".join(plan["warnings"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"lead": "100 ms"}, "within the `lead`: shorten it"),
        ({"simulation": {"message_loss": 1}}, "gets no messages"),
        ({"simulation": {"faults": [{"kind": "fade"}]}}, "hears no neighbour's pilot"),
        ({"simulation": {"scatter_level": "20 dB", "antenna_spacing": 1}}, "moving paths"),
    ],
)
def test_a_node_that_does_not_lock_says_why(dpasync, array_file, keys, words):
    result = dpasync("run", array_file(**keys), "--seconds", 0.6)
    assert result.returncode == 1 and words in result.stderr, result.stderr


def test_a_run_that_was_locked_and_wrong_says_so(dpasync, array_file):
    ring = {"a": {"hears": ["c"]}, "b": {"hears": ["a"]}, "c": {"hears": ["b"]}}
    # All the paths turn so that the loop stays closed, which no node can see.
    drift = {"kind": "path_drift", "at": "0.3 s"}
    faults = [drift | {"from": "a", "to": "b", "slope": "200 deg/s"}]
    faults += [drift | {"from": "b", "to": "c", "slope": "-200 deg/s"}]
    path = array_file(lead="1 ms", message_interval="1 ms", simulation={"faults": faults})
    path.write_text(json.dumps(json.loads(path.read_text()) | {"nodes": ring}))
    result = dpasync("run", path, "--seconds", 0.6, "--json")
    printed = json.loads(result.stdout)
    assert {node["state"] for node in printed["nodes"].values()} == {"locked"}
    assert result.returncode == 1 and not printed["locked"] and "locked and wrong" in result.stderr


def test_a_carrier_does_not_deafen_its_own_node_through_a_delay():
    scene = {"group_delay": "2 us", "adc_bits": 24}
    keys = {**USB, "sample_rate": "1 MHz", "message_interval": 0, "simulation": scene}
    score = run({**keys, "nodes": dict.fromkeys("abc")}, seconds=0.6).score
    assert score.muted_fraction == 0 and score.phase_error_deg < 2


def test_a_payload_that_comes_on_is_not_taken_for_noisier_oscillators():
    ring = {f"n{i}": {"hears": [f"n{(i + 1) % 6}"]} for i in range(6)}
    keys = {**USB, "payload": "qpsk", "payload_bandwidth": "400 kHz", "nodes": ring}
    result = run(keys, seconds=0.7, seed=42)
    assert result.locked and result.score.muted_fraction == 0
