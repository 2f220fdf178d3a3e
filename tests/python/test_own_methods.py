# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's clock model or mixing rule, in Python and in C."""

import math
import os
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio.dpasync import InputError, MethodError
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
