# SPDX-License-Identifier: GPL-3.0-or-later
import csv

import pytest
from gnuradio.dpasync.study import Study

POINT = ("study", "--algorithm", "em-kf-psfpc", "--nodes", 12, "--connectivity", 0.5)


def test_study_passes_on_every_flag(dpasync):
    flags = "--snr -5 --init a --iterations 7 --trials 3 --seed 0 --drift-scale 2 --em-memory 0.95"
    report = dpasync.json(*POINT, *flags.split(), "--true-bounds", "--two-way", "--threads", 1)
    options = {"snr_db": -5, "init": "a", "iterations": 7, "trials": 3, "seed": 0}
    options |= {"drift_scale": 2, "em_memory": 0.95, "true_bounds": True, "two_way": True}
    assert report["spread_deg"] == list(Study("em-kf-psfpc", 12, 0.5, **options).run().spread_deg)
    assert options.items() <= report.items()


def test_study_prints_a_table_with_the_papers_defaults(dpasync):
    study = Study("em-kf-psfpc", 12, 0.5, snr_db=30, init="b", iterations=100, trials=1000)
    assert f"final spread: {study.run().spread_deg[-1]:.4g}°" in dpasync(*POINT).stdout


def test_refusals_take_one_line_and_leave_nothing(dpasync, tmp_path):
    assert "raise connectivity" in dpasync.refusal(*POINT, "--connectivity", 0.1)
    assert "trials" in dpasync.refusal("paper", "--trials", 0, cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_paper_writes_every_figure_with_its_numbers(dpasync, tmp_path):
    out = tmp_path / "new folder"
    report = dpasync.json("paper", "--trials", 2, "--seed", 4, "--threads", 1, "--out", out)
    assert sorted(report["files"]) == sorted(map(str, out.iterdir()))
    assert [path.name[:4] for path in sorted(out.glob("fig*.png"))] == [f"fig{n}" for n in "123456"]
    for picture in out.glob("*.png"):
        assert picture.read_bytes().startswith(b"\x89PNG")
        assert picture.with_suffix(".csv").exists()
    with (out / "fig6_sizes.csv").open(newline="") as file:
        rows = {tuple(row[:3]): row[3] for row in csv.reader(file)}
    expected = Study("auto-kf-psfpc", 60, 0.5, trials=2, seed=4).run().spread_deg[-1]
    assert float(rows["c = 0.5", "auto-kf-psfpc", "60"]) == pytest.approx(expected)
