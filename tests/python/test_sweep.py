# SPDX-License-Identifier: GPL-3.0-or-later
import csv
import json
import os
import signal
import subprocess
import time

import numpy as np
import pytest
from gnuradio.dpasync import InputError, run, sweep
from gnuradio.dpasync.sweeps.workers import run_each

ARRAY = {"carrier": 1e9, "sample_rate": 1e6, "nodes": ["a", "b"]}
SHORT = {"seconds": 0.1, "jobs": 1}


@pytest.fixture
def array(tmp_path):
    (tmp_path / "lab.yml").write_text(json.dumps(ARRAY))
    return tmp_path / "lab.yml"


@pytest.fixture
def no_plot(monkeypatch):
    monkeypatch.setattr("gnuradio.dpasync.sweeps.plot.plot_sweep", lambda *_: None)


def table(folder):
    with (folder / "sweep.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_each_row_is_the_run_that_it_names(dpasync, array, tmp_path):
    words = ["--vary", "lead=1ms, 4 ms", "--vary", "nodes=[a, b],[a,b,c]", "--seeds", "7-8"]
    words += ["--set", "simulation.snr=10", "--seconds", 0.1, "--jobs", 2, "--out", tmp_path]
    printed = dpasync.json("sweep", array, *words)
    rows = table(tmp_path)
    assert [(row["lead"], row["nodes"], row["seed"]) for row in rows] == [
        (lead, nodes, seed)
        for lead in ("0.001", "0.004")
        for nodes in ("[a, b]", "[a,b,c]")
        for seed in "78"
    ]
    for row, shown in zip(rows, printed["runs"], strict=True):
        nodes = list("abc" if "c" in row["nodes"] else "ab")
        keys = {"lead": row["lead"], "nodes": nodes, "simulation": {"snr": 10}}
        expected = run(ARRAY | keys, seed=int(row["seed"]), seconds=0.1).as_dict()
        assert row["locked"] == "true"
        for name in ("phase_error_deg", "coherent_gain", "floor_deg", "lock_time_s"):
            assert float(row[name]) == shown[name] == expected[name]
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_run_that_does_not_lock_is_a_result(tmp_path):
    swept = sweep(ARRAY, {"simulation.snr": np.array([-45, 30])}, seeds=1, out=tmp_path, **SHORT)
    assert swept["locked"].tolist() == [False, True] and swept["failure"].tolist() == ["", ""]
    assert np.isnan(swept["phase_error_deg"][0])
    first = table(tmp_path)[0]
    assert (first["simulation.snr"], first["phase_error_deg"]) == ("-45.0", "")


@pytest.mark.usefixtures("no_plot")
def test_only_runs_that_would_come_out_the_same_are_resumed(array, tmp_path):
    def resumed(leads, seeds=1, **options):
        return sweep(array, {"lead": leads}, seeds=seeds, out=tmp_path, **SHORT | options).resumed

    assert [resumed([1e-3]), resumed([2e-3, 1e-3]), resumed([1e-3, 2e-3], 2)] == [0, 1, 2]
    assert resumed([1e-3], seconds=0.11) == resumed([1e-3], overrides={"max_error": 9}) == 0
    array.write_text(json.dumps(ARRAY, indent=2) + "\n# a comment")
    assert resumed([1e-3]) == 1
    array.write_text(json.dumps(ARRAY | {"network": {"key_file": "named"}}))
    assert [resumed([1e-3]), resumed([1e-3])] == [0, 1]
    (tmp_path / "named").write_text("0" * 64)
    assert [resumed([1e-3]), resumed([1e-3])] == [0, 1]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.usefixtures("no_plot")
def test_an_interrupted_sweep_keeps_its_runs_and_goes_on(dpasync, array, tmp_path, number):
    journal = tmp_path / "sweep.jsonl"
    words = ["sweep", array, "--seconds", "0.1", "--jobs", "1", "--out", tmp_path]
    with subprocess.Popen(["dpasync", *words, "--seeds", "100000"], stderr=subprocess.PIPE) as own:
        try:
            while not journal.exists() or journal.read_bytes().count(b"\n") < 3:
                assert own.poll() is None
                time.sleep(0.01)
            with pytest.raises(InputError, match="another sweep"):
                sweep(array, out=tmp_path, **SHORT)
        finally:
            own.send_signal(number)
        said = own.stderr.read().decode()
    kept = journal.read_bytes().count(b"\n") - 1
    if number != signal.SIGKILL:
        assert own.returncode == 130 and "sweep again" in said and "Traceback" not in said
        assert len(table(tmp_path)) in (kept - 1, kept)
    with journal.open("ab") as file:
        file.write(b'{"run": "cut sh')
    again = sweep(array, seeds=kept + 1, out=tmp_path, **SHORT)
    assert again.resumed == kept
    assert sweep(array, seeds=kept + 1, out=tmp_path, **SHORT).resumed == kept + 1
    afresh = sweep(array, seeds=[1, kept + 1], **SHORT)
    assert again["phase_error_deg"][[0, -1]].tolist() == afresh["phase_error_deg"].tolist()


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"format": "dpasync sweep", "version": 2}\n', "version 2"), ("mine\n", "not a sweep")],
)
def test_another_journal_is_left_alone(tmp_path, text, cause):
    (tmp_path / "sweep.jsonl").write_text(text)
    with pytest.raises(InputError, match=cause):
        sweep(ARRAY, out=tmp_path, **SHORT)
    assert (tmp_path / "sweep.jsonl").read_text() == text


def test_users_text_stays_text_in_a_spreadsheet_and_a_plot(tmp_path):
    names = ["=1+1", "@a", "-b", "+c", "1-2", "007", "'d", "$\\e$", "鍵", 'f,"g"']
    swept = sweep(ARRAY, {"network.key_file": names}, seeds=1, seconds=1e-3, jobs=1, out=tmp_path)
    assert swept["network.key_file"].tolist() == names
    expected = [f"'{name}" for name in names[:7]] + names[7:]
    assert [row["network.key_file"] for row in table(tmp_path)] == expected


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--vary", "lead=1ms,20"], "with lead=20: "),
        (["--vary", "lead=1ms,"], "has no value"),
        (["--vary", "lead=1ms,0.001"], "twice"),
        (["--vary", "lead=0,5 ms, 1 ms"], "the comma in '0,5 ms'"),
        (["--vary", "lead=1ms", "--vary", "lead=2ms"], "varied twice"),
        (["--vary", "lead=1ms", "--set", "lead=2ms"], "both set and varied"),
        (["--vary", "interval=0.1ms,0.2s", "--seconds", "0.1"], "with interval=0.2s: "),
        (["--set", "nodes.*.radio.args=type=virtual"], "only simulates"),
        (["--seeds", "0"], "from 1 to"),
        (["--seeds", "99999999999999"], "from 1 to"),
        (["--jobs", "-1"], "jobs"),
        ([f"--vary={key}={','.join(map(str, range(200)))}" for key in "ab"], "too many"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(dpasync, array, tmp_path, words, cause):
    assert cause in dpasync.refusal("sweep", array, *words, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_task_that_fails_or_dies_costs_only_itself():
    def work(task):
        if task == "dies":
            os.kill(os.getpid(), signal.SIGKILL)
        return int(task)

    ends = {task: rest for task, *rest in run_each(work, ["x", "dies", "3"], 1)}
    assert ends["3"] == [3, ""] and "invalid literal" in ends["x"][1]
    assert ends["dies"] == [None, "its process ended: Killed"]
