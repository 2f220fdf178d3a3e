# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's clock model or mixing rule, in Python and in C."""

import math
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio import dpasync as blocks
from gnuradio.dpasync import InputError, MethodError, replay, run, sweep
from gnuradio.dpasync.study import Study

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples/methods"
POINT = {"nodes": 8, "connectivity": 0.6, "iterations": 40, "trials": 3}
RETURNING = """const char *weigh(void *memory, const dpa_plugin_round *round,
    const dpa_plugin_member *members, size_t count, double *weights) { return %s; }
dpa_plugin dpasync_plugin = {1, 0, NULL, weigh};"""


def build(source, library):
    command = [os.environ.get("CC", "cc"), "-shared", "-fPIC", f"-I{ROOT / 'include'}"]
    subprocess.run([*command, source, "-o", library], check=True)
    return library


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return build(EXAMPLES / "both.c", tmp_path_factory.mktemp("library") / "both.so")


class Straight:
    def forecast(self, round, phase_rad, freq_hz):
        return phase_rad + 2 * math.pi * freq_hz * round.lead_s, freq_hz


class AsBuiltIn:
    def weigh(self, round, members):
        return 7 * members["weight"]


def failing_in_round(number, answer):
    """A class of both kinds, which gives `answer()` in that round at node 1."""

    class Faulty(Straight, AsBuiltIn):
        def forecast(self, round, *clock):
            is_due = (round.number, round.node) == (number, 1)
            return answer(2) if is_due else super().forecast(round, *clock)

        def weigh(self, round, members):
            is_due = (round.number, round.node) == (number, 1)
            return answer(len(members)) if is_due else super().weigh(round, members)

    return Faulty


FAULTS = [
    ("clock_model", lambda count: 1 / 0, r"ZeroDivisionError on line \d+: division by zero"),
    ("clock_model", lambda count: (0.0, math.nan), "not finite"),
    ("clock_model", lambda count: (math.inf, 0.0), "not finite"),
    ("clock_model", lambda count: (1e300, 0.0), "run away"),
    ("clock_model", lambda count: None, "a phase and a frequency"),
    ("clock_model", lambda count: ("x", 1), "a phase and a frequency"),
    ("mixing", lambda count: exit(), "SystemExit"),
    ("mixing", lambda count: {}["é" * 300], "KeyError"),
    ("mixing", lambda count: [math.nan] * count, "not finite"),
    ("mixing", lambda count: [0] * count, "every weight is 0"),
    ("mixing", lambda count: [-1] + [2] * (count - 1), "negative"),
    ("mixing", lambda count: [1] * (count + 1), "one number for each member"),
]


def spreads(algorithm, threads=1, **options):
    return Study(algorithm, **POINT | options).run(threads=threads).spread_deg


def test_the_examples_are_short():
    assert all(len(path.read_text().splitlines()) < 40 for path in EXAMPLES.glob("*.*[yc]"))


@pytest.mark.parametrize("algorithm", ["psfpc", "dfpc", "em-kf-psfpc", "auto-kf-psfpc", "dlms"])
def test_in_the_paper_the_built_in_weights_give_the_built_in_result(algorithm):
    assert spreads(algorithm, mixing=AsBuiltIn) == pytest.approx(spreads(algorithm))


def test_in_the_paper_metropolis_weights_turn_psfpc_into_dfpc(library):
    for rule in (EXAMPLES / "metropolis.py", library):
        for kf in ("", "genie-kf-"):
            ours = spreads(f"{kf}psfpc", 2, two_way=True, mixing=rule)
            assert ours == pytest.approx(spreads(f"{kf}dfpc"))


def test_in_the_paper_a_model_with_a_fixed_gain_is_dlms():
    class Halfway:
        def forecast(self, round, phase_rad, freq_hz):
            if round.is_continuous:
                expected_rad = self.last[0] + 2 * math.pi * self.last[1] * round.interval_s
                phase_rad, freq_hz = (phase_rad + expected_rad) / 2, (freq_hz + self.last[1]) / 2
            self.last = phase_rad, freq_hz
            return self.last

    assert spreads("dfpc", clock_model=Halfway) == pytest.approx(spreads("dlms", lms_step=0.5))
    assert spreads("psfpc", clock_model=Straight) == pytest.approx(spreads("psfpc"))


def test_in_the_paper_the_example_model_helps_alike_in_both_languages(library):
    python = spreads("dfpc", clock_model=EXAMPLES / "smoothed_clock.py")
    assert spreads("dfpc", 3, clock_model=library) == pytest.approx(python)
    assert python[-1] < spreads("dfpc")[-1] / 3


def test_in_the_paper_members_are_as_the_manual_says():
    seen = []

    class Watching(AsBuiltIn):
        def weigh(self, round, members):
            seen.append((round, members))
            return members["weight"]

    hears = [[0, 0, 1], [1, 0, 0], [1, 1, 0]]
    start = Study("psfpc", graph=hears, snr_db=90, iterations=1, mixing=Watching).trace()
    round, members = seen[2]
    assert (round.number, round.node, round.node_count, round.interval_s) == (1, 2, 3, 1e-4)
    assert members[["node", "hears", "listeners"]].tolist() == [(2, 2, 1), (0, 1, 2), (1, 1, 1)]
    assert members["weight"] == pytest.approx(np.array([3, 2, 3]) / 8)
    for gap, state, noise in (("gap_hz", start.freq_hz, 400), ("gap_rad", start.phase_rad, 0.15)):
        assert members[gap] == pytest.approx(state[0, [2, 0, 1]] - state[0, 2], abs=noise)


@pytest.mark.parametrize(("key", "answer", "cause"), FAULTS)
def test_in_the_paper_a_failure_gives_the_name_and_the_round(key, answer, cause):
    study = Study("psfpc", **POINT, **{key: failing_in_round(17, answer)})
    for call in (study.run, study.trace):
        with pytest.raises(MethodError, match=f"node 1 .*Faulty failed in round 17: .*{cause}"):
            call()


def test_what_was_raised_is_kept_and_ctrl_c_stays_ctrl_c():
    def interrupt(count):
        raise KeyboardInterrupt

    with pytest.raises(MethodError) as caught:
        spreads("psfpc", mixing=failing_in_round(2, lambda count: 1 / 0))
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    with pytest.raises(KeyboardInterrupt):
        spreads("psfpc", mixing=failing_in_round(2, interrupt))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.py", None, "there is no file"),
        ("a.py", "def (", "did not load: SyntaxError"),
        ("a.py", "\nimport nothing_at_all", "did not load: ModuleNotFoundError on line 2"),
        ("a.py", "class Other: pass", "defines no class MixingRule"),
        ("a.py:Other", "class Other: pass", "a.py:Other has no weigh"),
        ("a.c", "", "build it"),
        ("a.so", None, "there is no file"),
        ("a.txt", "words", "a.txt"),
        ("a.so", "int other;", "exports no dpasync_plugin"),
        ("a.so:mine", "dpa_plugin mine = {2};", "version 2"),
        ("a.so", "dpa_plugin dpasync_plugin = {1};", "has no weigh"),
        (
            "a.so",
            RETURNING % "NULL",
            "a.so failed in round 1: a weight is not finite",
        ),
        (
            "a.so",
            RETURNING % '"\\xff no"',
            "a.so failed in round 1: . no",
        ),
    ],
)
def test_a_file_that_will_not_do_is_refused(tmp_path, name, text, cause):
    path = tmp_path / name.partition(":")[0]
    if text is not None and path.suffix == ".so":
        (tmp_path / "a.c").write_text(f"#include <dpasync/plugin.h>\n{text}")
        build(tmp_path / "a.c", path)
    elif text is not None:
        path.write_text(text)
    with pytest.raises(InputError, match=cause):
        spreads("psfpc", mixing=str(tmp_path / name))


def test_a_method_with_no_place_for_it_is_refused():
    with pytest.raises(ValueError, match="not with em-kf-psfpc"):
        spreads("em-kf-psfpc", clock_model=Straight)
    with pytest.raises(ValueError, match="genie-hcmci does not send"):
        spreads("genie-hcmci", mixing=AsBuiltIn)
    with pytest.raises(ValueError, match="no W"):
        replace(Study("psfpc", **POINT), mixing=AsBuiltIn).theory()


def test_study_and_compare_take_them(dpasync, library):
    point = [word for key, value in POINT.items() for word in (f"--{key}", value)]
    own = ("--clock-model", library, "--mixing", EXAMPLES / "metropolis.py", "--threads", 1)
    expected = spreads("dfpc", clock_model=library)
    printed = dpasync.json("study", "--algorithm", "psfpc", "--two-way", *point, *own)
    assert printed["spread_deg"] == pytest.approx(expected)
    rows = {row["method"]: row for row in dpasync.json("compare", *point, *own)["methods"]}
    assert rows["dfpc + both.so"]["spread_deg"] == expected[-1]
    assert rows["dfpc + metropolis.py"]["spread_deg"] == pytest.approx(rows["dfpc"]["spread_deg"])


# A whole array. With `one_step`, the built-in clock model is the straight line.
ARRAY = {
    "carrier": 1e9,
    "sample_rate": 1e6,
    "learning": "one_step",
    "nodes": {"a": {}, "b": {}, "c": {"hears": ["a", "b"]}, "d": {"hears": ["a", "c"]}},
}
PAYLOAD = {"payload": "qpsk", "payload_bandwidth": 1e5, "sample_rate": 2e6}


def corrections(folder):
    return np.loadtxt(folder / "c.csv", delimiter=",", skiprows=1, usecols=(1, 2))


@pytest.mark.parametrize("more", [{}, {"nodes": list("abc"), "message_interval": 5e-3}])
def test_the_built_in_answers_give_the_built_in_array(more):
    plain = run(ARRAY | more, seconds=0.25)
    own = run(ARRAY | more | {"clock_model": Straight, "mixing": AsBuiltIn}, seconds=0.25)
    assert plain.locked and own.nodes == plain.nodes
    assert own.score.phase_error_deg == pytest.approx(plain.score.phase_error_deg, rel=1e-4)


def test_a_forecast_is_what_goes_on_air_with_the_sign_that_the_manual_gives():
    class Ahead(Straight):
        def forecast(self, round, *clock):
            phase_rad, freq_hz = super().forecast(round, *clock)
            return phase_rad + math.radians(10) * (round.node == 0 and round.number > 2000), freq_hz

    plain, own = (run(ARRAY, overrides={"clock_model": m}, seconds=0.3) for m in (None, Ahead))
    moved = own.trace.phase_deg[-1] - plain.trace.phase_deg[-1]
    assert moved - moved[1] == pytest.approx([10, 0, 0, 0], abs=0.05)


def test_the_weights_are_what_the_array_goes_by():
    class FollowTheFirst:
        def weigh(self, round, members):
            return 1.0 * (members["node"] == members["node"].min())

    # The others come to node a's frequency, where otherwise all would meet at the mean.
    plain, own = (run(ARRAY, overrides={"mixing": m}, seconds=0.2) for m in (None, FollowTheFirst))
    assert own.locked and abs(plain.trace.freq_hz[-1, 0]) > 300
    assert own.trace.freq_hz[-1] == pytest.approx(
        plain.trace.freq_hz[-1] - plain.trace.freq_hz[-1, 0], abs=15
    )


def test_in_an_array_members_are_as_the_manual_says():
    seen = []

    class Watching(AsBuiltIn):
        def weigh(self, round, members):
            if round.node == 3:
                seen.append((round, members))
            return members["weight"]

    result = run(ARRAY | {"mixing": Watching, "simulation": {"message_delay": 2e-3}}, seconds=0.3)
    round, members = seen[-1]
    assert (round.number, round.node_count, round.lead_s) == (3000, 4, 1e-3)
    assert members[["node", "hears", "listeners"]].tolist() == [(3, 2, 2), (0, 3, 3), (2, 2, 3)]
    assert members["weight"].sum() == pytest.approx(1)
    assert members["age_s"] == pytest.approx([0, 2e-3, 2e-3], abs=3e-4)
    assert np.all(members["variance"][1:] > 0) and np.all(np.abs(members["gap_rad"]) < 0.1)
    assert all(np.isfinite(rows.tolist()).all() for _, rows in seen)
    first = seen[0][1]
    for node, gap_hz in first[["node", "gap_hz"]].tolist():  # The faster is corrected downwards.
        assert gap_hz == pytest.approx(-np.diff(result.trace.freq_hz[-1, [3, node]])[0], abs=30)


def test_the_examples_lock_with_a_payload_alike_in_both_languages(library):
    files = {"clock_model": EXAMPLES / "smoothed_clock.py", "mixing": EXAMPLES / "metropolis.py"}
    python = run(ARRAY | PAYLOAD | files, seconds=0.15)
    c = run(ARRAY | PAYLOAD | dict.fromkeys(files, library), seconds=0.15)
    assert python.locked and python.score.coherent_gain > 0.999
    assert c.score.phase_error_deg == pytest.approx(python.score.phase_error_deg, rel=1e-3)


def test_a_replay_runs_them_as_the_simulation_did(tmp_path, library):
    own = {"clock_model": library, "mixing": EXAMPLES / "metropolis.py"}
    run(ARRAY | own, seconds=0.1, record=tmp_path / "iq")
    replay(ARRAY, tmp_path / "iq", out=tmp_path / "plain")
    replay(ARRAY | own, tmp_path / "iq", out=tmp_path / "own")
    run(ARRAY | own, seconds=0.1, record=tmp_path / "again", out=tmp_path / "live")
    assert np.array_equal(corrections(tmp_path / "own"), corrections(tmp_path / "live"))
    assert not np.allclose(corrections(tmp_path / "own"), corrections(tmp_path / "plain"))
    faulty = {"clock_model": failing_in_round(700, lambda count: 1 / 0)}
    with pytest.raises(MethodError, match="at node b, Faulty failed in round 700"):
        replay(ARRAY | faulty, tmp_path / "iq", out=tmp_path / "failed")


def test_the_replay_of_a_live_run_takes_them_too(tmp_path, library):
    shutil.unpack_archive(ROOT / "tests/release/0.1.0/stored.tar.xz", tmp_path)
    array, warnings = ROOT / "tests/release/0.1.0/live.yml", []
    own = {"clock_model": library, "mixing": library}
    options = {"out": tmp_path / "out", "warn": warnings.append}
    replay(array, tmp_path / "live", overrides=own, **options)
    assert any("whatever the mixing rule" in text for text in warnings)

    class Faulty(Straight):
        def forecast(self, round, *clock):
            return super().forecast(round, *clock) if round.number < 9 else None

    with pytest.raises(MethodError, match="Faulty failed in round 9"):
        replay(array, tmp_path / "live", overrides={"clock_model": Faulty}, **options)


@pytest.mark.parametrize(("key", "answer", "cause"), FAULTS)
def test_in_an_array_a_failure_gives_the_name_and_the_round(key, answer, cause):
    with pytest.raises(MethodError, match=f"^at node b, Faulty failed in round 600: .*{cause}"):
        run(ARRAY | {key: failing_in_round(600, answer)}, seconds=5)


def test_a_node_that_restarts_gets_a_new_object():
    made = []

    class Counting(Straight):
        def __init__(self):
            made.append(self)

    faults = [{"kind": "dead", "nodes": "b", "at": 0.01, "for": 0.01}]
    run(ARRAY | {"clock_model": Counting, "simulation": {"faults": faults}}, seconds=0.03)
    assert len(made) == 5


def test_a_wild_model_spoils_the_beam_and_nothing_else():
    class Wild:
        def __init__(self):
            self.random = np.random.default_rng(1)

        def forecast(self, round, phase_rad, freq_hz):
            wild = self.random.uniform(-1, 1, 2 + round.node)[:2] * [6e7, 9e6]
            return np.array([phase_rad, freq_hz]) + wild * (round.number > 800)

    result = run(ARRAY | PAYLOAD | {"clock_model": Wild}, seconds=0.15)
    assert result.score.coherent_gain < 0.7 and not result.locked


def test_a_sweep_sets_them_beside_the_built_in_method(dpasync, tmp_path, library):
    shutil.copy(ROOT / "examples/two_nodes.yml", tmp_path)
    source = (EXAMPLES / "smoothed_clock.py").read_text()
    (tmp_path / "mine.py").write_text(source.replace("gain = GAIN", "gain = GAIN / 0"))
    words = ["--vary", f"clock_model=built_in,mine.py:ClockModel,{library}", "--seeds", 1]
    words += ["--seconds", 0.15, "--jobs", 1, "--out", tmp_path]
    rows = dpasync.json("sweep", tmp_path / "two_nodes.yml", *words, exit_code=1)["runs"]
    assert [row["locked"] for row in rows] == [True, False, True]
    assert re.search(r"mine.py:ClockModel failed in round \d+: ZeroDivision", rows[1]["failure"])
    assert rows[0]["phase_error_deg"] != rows[2]["phase_error_deg"]

    def again(*models):
        vary = {"clock_model": models}
        return sweep(tmp_path / "two_nodes.yml", vary, seeds=1, seconds=0.15, jobs=1, out=tmp_path)

    (tmp_path / "mine.py").write_text(source)
    mended = again("built_in", "mine.py:ClockModel", Straight)
    assert mended.resumed == 1 and mended["clock_model"][2] == "Straight"
    assert mended["phase_error_deg"][1] == pytest.approx(rows[2]["phase_error_deg"])
    (tmp_path / "mine.py").write_text(source.replace("0.05", "0.5"))
    assert again("mine.py:ClockModel", Straight).resumed == 0


def test_only_a_run_executes_the_file_and_nothing_ignores_it(dpasync, tmp_path):
    (tmp_path / "mine.py").write_text("raise RuntimeError('it ran')")
    setting = ("--set", f"mixing={tmp_path / 'mine.py'}")
    two_nodes, radios = ROOT / "examples/two_nodes.yml", ROOT / "examples/virtual_usrps.yml"
    assert dpasync("plan", two_nodes, *setting).returncode == 0
    assert "it ran" in dpasync.refusal("run", two_nodes, *setting)
    assert "not on radios" in dpasync.refusal("run", radios, *setting)
    assert "mixing: there is no file" in dpasync.refusal("plan", two_nodes, "--set", "mixing=x")
    with pytest.raises(InputError, match="in blocks"):
        blocks.push_sum(ARRAY | {"mixing": AsBuiltIn}, "a")


@pytest.mark.parametrize(
    ("header", "struct", "dtype"),
    [
        ("estimator", "dpa_tone", "tone_dtype"),
        ("links", "dpa_link", "link_dtype"),
        ("consensus", "dpa_correction", "correction_dtype"),
    ],
)
def test_every_field_is_in_numpy(header, struct, dtype):
    text = re.sub(r"(?s)/\*.*?\*/", "", (ROOT / f"include/dpasync/{header}.h").read_text())
    names = set(re.findall(r"(\w+)[,;]", re.search(rf"\{{([^{{]*)\}} {struct};", text)[1]))
    assert len(names) > 5
    assert names == set(getattr(blocks, dtype).names)
