# SPDX-License-Identifier: GPL-3.0-or-later
"""That the benchmark runs, and that what it times is right. Never how fast."""

import json
import subprocess
import sys

import pytest


@pytest.fixture
def bench(repository):
    def run(*arguments):
        command = [sys.executable, repository / "apps/bench", *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    return run


def test_the_table_and_the_json_hold_the_same_accurate_rows(bench, tmp_path):
    # The sections that are paced by the wall clock are left out.
    sections = ["estimator", "corrector", "node", "study", "scaling"]
    result = bench("--quick", *sections, "--out", tmp_path / "speed.json")
    assert result.returncode == 0, result.stderr
    rows = {row["key"]: row for row in json.loads((tmp_path / "speed.json").read_text())["rows"]}
    lines = [line for line in result.stdout.splitlines() if line.startswith("| ")][1:]
    assert [line.split(" | ")[0][2:] for line in lines] == [row["work"] for row in rows.values()]
    for key in ("estimator_4_default", "rotate_default", "resample_default", "study_cores"):
        assert rows[key]["accuracy"] and rows[key]["is_accurate"], rows[key]


@pytest.mark.parametrize("arguments", [["estimater"], ["--out", "/"], ["--fast"]])
def test_bad_arguments_are_refused_in_one_line(bench, arguments):
    result = bench(*arguments)
    assert result.returncode == 2
    assert len(result.stderr.splitlines()) == 1
    assert arguments[-1] in result.stderr
