# SPDX-License-Identifier: GPL-3.0-or-later
"""Dicts, overrides and --set give what the file would, had it said so."""

import interfaces
import numpy as np
import pytest
from gnuradio.dpasync import InputError, load_array, replay, run
from gnuradio.dpasync.array_file import parse_array
from gnuradio.dpasync.array_file.overrides import Typed
from gnuradio.dpasync.cli import _build_parser

HEAD = "carrier: 1 GHz\nsample_rate: 2 MHz\n"
PLAIN = "nodes: {a: , b: , c: }"
ARRAY = {"carrier": 1e9, "sample_rate": "2 MHz", "nodes": ["a", "b", "c"]}
FAULT = "{kind: message_loss, at: %s, share: 0.5}"


@pytest.mark.parametrize(
    ("before", "overrides", "after"),
    [
        (PLAIN, {"lead": np.float32(0.5)}, f"{PLAIN}\nlead: 0.5"),
        (f"{PLAIN}\nlead: 3 ms", {"lead": Typed(" 2ms ")}, f"{PLAIN}\nlead: 2 ms"),
        (f"{PLAIN}\nlead: 3 ms", {"lead": None, "band": Typed("null")}, PLAIN),
        (PLAIN, {"probe.position": None, "nodes.*.radio": None}, PLAIN),
        (PLAIN, {"simulation.snr": -3}, f"{PLAIN}\nsimulation: {{snr: -3}}"),
        (PLAIN, {"cancel_paths": np.False_}, f"{PLAIN}\ncancel_paths: no"),
        (PLAIN, {"nodes.b.hears": Typed("[a]")}, "nodes: {a: , b: {hears: a}, c: }"),
        (PLAIN, {"nodes.d": {}, "nodes.a": None}, "nodes: [b, c, d]"),
        (PLAIN, {"nodes": range(2)}, "nodes: [0, 1]"),
        (
            "nodes: [a, a.1]",
            {"nodes.*.position": np.ones(2), "nodes.a.1.position.0": 3},
            "nodes: {a: {position: [1, 1]}, a.1: {position: [3, 1]}}",
        ),
        (
            "nodes: {a: &same {weight: {gain: 0.5}}, b: *same, c: {<<: *same}}",
            {"nodes.a.weight.gain": 1, "nodes.c.weight.phase": "9 deg"},
            "nodes: {a: , b: {weight: {gain: 0.5}}, c: {weight: {gain: 0.5, phase: 9}}}",
        ),
        (
            f"{PLAIN}\nlistening: true",
            {"listening.every": "2 ms"},
            f"{PLAIN}\nlistening: {{every: 2 ms}}",
        ),
        (f"{PLAIN}\nlistening: no", {"listening.every": None}, f"{PLAIN}\nlistening: no"),
        (
            f"{PLAIN}\nsimulation: {{faults: [{FAULT % 1}, {FAULT % 2}]}}",
            {"simulation.faults.1.at": 3},
            f"{PLAIN}\nsimulation: {{faults: [{FAULT % 1}, {FAULT % 3}]}}",
        ),
        (
            PLAIN,
            {"network.key_file": Typed("a: #1, b")},
            f"{PLAIN}\nnetwork: {{key_file: 'a: #1, b'}}",
        ),
    ],
)
def test_an_override_is_an_edit_of_the_file(before, overrides, after):
    def meaning(array):
        starts_s = [fault.start_s for fault in array.world().faults]
        scene = {**array.settings["simulation"], "faults": starts_s}
        return array.nodes, {**array.settings, "simulation": scene}

    original = parse_array(HEAD + before)
    assert meaning(load_array(original, overrides=overrides)) == meaning(parse_array(HEAD + after))
    assert meaning(load_array(original, overrides={"version": 1})) == meaning(original)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("laed", 1, "laed: is not a key here; did you mean 'lead'"),
        ("simulation.srn", None, "simulation.srn: is not a key here"),
        ("lead", "3 MHz", "lead: '3 MHz' has the wrong unit"),
        ("lead", Typed(""), "lead: has no value"),
        ("lead", Typed("1,5 ms"), "separator"),
        ("lead", float("nan"), "not a number"),
        ("lead", 1j, "not a complex"),
        ("lead.x", 1, "lead: takes a single value"),
        ("lead.", 1, "is not a key"),
        ("nodes.x.pilot", 1e5, "nodes.x: is not in the file"),
        ("nodes.x", None, "nodes.x: is not in the file"),
        ("targets.*.position", [0, 1], "the file has none"),
        ("nodes.a.hears", Typed("[b"), "not valid YAML"),
        ("nodes.a.hears", Typed("[x]"), "there is no node 'x'"),
        ("nodes.a.position", Typed("[0, 1,5]"), "the comma in '1,5'"),
    ],
)
def test_a_bad_override_is_named(key, value, cause):
    with pytest.raises(InputError, match=f"^lab.yml, as overridden: .*{cause}"):
        load_array(parse_array(HEAD + PLAIN, "lab.yml"), overrides={key: value})


def test_the_files_own_mistakes_keep_their_lines(tmp_path):
    (tmp_path / "a.yml").write_text(f"{HEAD}nodes:\n  a:\n  b:\n    hears: x\n")
    with pytest.raises(InputError, match=r"a\.yml:6: nodes\.b\.hears"):
        load_array(tmp_path / "a.yml", overrides={"nodes.b.pilot": 3e5})
    with pytest.raises(InputError, match=r"^<dict>: lead: "):
        load_array(ARRAY | {"lead": -1})
    endless = dict(ARRAY)
    endless["nodes"] = endless
    with pytest.raises(InputError, match="nests"):
        load_array(endless)


def test_every_command_with_an_array_file_acts_on_set(dpasync, repository, tmp_path):
    commands = next(a for a in _build_parser()._actions if a.dest == "command").choices
    takers = [name for name, p in commands.items() if any(a.dest == "array" for a in p._actions)]
    assert len(takers) >= 9 and all("--set" in interfaces.flags()[name] for name in takers)
    needs = {"replay": ["iq", "--out", "o"], "sweep": ["--out", "o"], "steer": ["--azimuth", "0"]}
    for name in takers:
        words = (name, repository / "examples/two_nodes.yml", *needs.get(name, ()))
        assert "as overridden: lead" in dpasync.refusal(*words, "--set", "lead=-1", cwd=tmp_path)
    assert "lead=2ms" in dpasync.refusal("plan", "a.yml", "--set", "lead")


def test_a_dict_overrides_and_set_run_as_the_file_does(dpasync, tmp_path):
    (tmp_path / "plain.yml").write_text(HEAD + PLAIN)
    (tmp_path / "edited.yml").write_text(f"{HEAD}{PLAIN}\nlead: 4 ms")
    expected = run(tmp_path / "edited.yml", seconds=0.15, record=tmp_path / "iq")
    assert expected.locked and expected.score != run(ARRAY, seconds=0.15).score
    assert run(ARRAY | {"lead": 4e-3}, seconds=0.15).score == expected.score
    assert run(ARRAY, overrides={"lead": 4e-3}, seconds=0.15).score == expected.score
    sets = ("--set", "lead=1", "--set", "lead=4ms", "--seconds", 0.15)
    printed = dpasync.json("run", tmp_path / "plain.yml", *sets)
    assert printed["phase_error_deg"] == expected.score.phase_error_deg
    one = replay(ARRAY, tmp_path / "iq", out=tmp_path / "one", overrides={"lead": 4e-3})
    other = replay(tmp_path / "edited.yml", tmp_path / "iq", out=tmp_path / "other")
    assert one.files[0].read_bytes() == other.files[0].read_bytes()


def test_a_trace_holds_what_was_scored():
    result = run(ARRAY, seconds=0.4, trace_interval=1e-4)
    trace = result.trace
    assert trace.time_s == pytest.approx(np.arange(1, 4001) * 1e-4)
    assert trace.phase_deg.shape == trace.freq_hz.shape == trace.states.shape == (4000, 3)
    first_locked = np.argmax(np.all(trace.states == 1, axis=1))
    assert trace.time_s[first_locked] == pytest.approx(result.lock_time_s, abs=3e-4)
    phases = trace.phase_deg[np.isfinite(trace.phase_deg).all(axis=1)]
    phases -= phases.mean(axis=1, keepdims=True)
    assert np.sqrt(phases.var(axis=0).mean()) == pytest.approx(result.score.phase_error_deg, 0.05)
    with pytest.raises(InputError, match="rows"):
        run(ARRAY, seconds=1e6, trace_interval=1e-4)


def test_tracing_leaves_a_calibrated_run_as_it_was():
    array = ARRAY | {"probe": {}}
    plain, traced = (run(array, seconds=0.5, trace_interval=step) for step in (None, 7e-4))
    assert plain.beam["calibrated"] and plain.as_dict() == traced.as_dict()
    assert np.all(np.diff(plain.trace.time_s) > 0) and len(traced.trace.time_s) > 100
