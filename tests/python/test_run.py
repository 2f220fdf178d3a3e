# SPDX-License-Identifier: GPL-3.0-or-later
import math

import numpy as np
import pytest
from gnuradio.dpasync import load_array, replay, run
from gnuradio.dpasync.array_file import parse_array
from gnuradio.dpasync.labels import node_labels
from gnuradio.dpasync.runner import plot

PNG = b"\x89PNG"
THREE_NODES = "carrier: 1G\nsample_rate: 1M\nnodes: {1: , no: , Küche.2: }\n"


def test_the_demo_locks_and_plots(dpasync, repository, tmp_path):
    example = repository / "examples/eight_nodes.yml"
    result = dpasync("run", example, "--seconds", "500ms", "--out", tmp_path)
    assert (result.returncode, result.stderr) == (0, "")  # No progress bar off a terminal.
    for words in ("8 of 8 nodes", "lock time", "phase error", "floor", "coherent gain"):
        assert words in result.stdout
    assert (tmp_path / "run.png").read_bytes().startswith(PNG)


def test_the_plot_shows_what_was_scored(repository, tmp_path, monkeypatch):
    traces = []
    monkeypatch.setattr(plot, "plot_run", lambda array, result, trace, file: traces.append(trace))
    # So short a run is plotted at every round, including those in which only some nodes send.
    score = run(repository / "examples/four_nodes.yml", seconds=0.15, out=tmp_path).score
    plotted_deg = np.sqrt(np.nanvar(traces[0].phase_deg, axis=0).mean())
    assert plotted_deg == pytest.approx(score.phase_error_deg, rel=0.05)


def test_the_report_has_the_fixed_keys(dpasync, repository):
    report = dpasync.json("run", repository / "examples/four_nodes.yml")
    assert report["locked"] is True
    assert report["lock_time_s"] < 0.2
    assert report["floor_deg"] == pytest.approx(0.287, abs=0.001)
    assert 0.9 < report["phase_error_deg"] / report["floor_deg"] < 1.6
    expected_loss = math.radians(report["phase_error_deg"]) ** 2
    assert 1 - report["coherent_gain"] == pytest.approx(expected_loss, rel=0.1)
    assert report["lock_time_s"] + report["scored_s"] == pytest.approx(2.2, abs=0.005)


def test_the_seed_alone_decides_the_result(tmp_path):
    array, fractions = parse_array(THREE_NODES), []
    score = run(array, seconds=0.2, seed=5).score
    assert run(array, seconds=0.2, seed=5, out=tmp_path, progress=fractions.append).score == score
    assert run(array, seconds=0.2, seed=6).score != score
    assert (fractions, fractions[-1]) == (sorted(fractions), 1)


@pytest.mark.parametrize(
    "network", ["{}", "{message_delay: 0.3ms, message_jitter: 0.4ms, message_loss: 10%}"]
)
def test_a_replay_repeats_a_recorded_run(tmp_path, network):
    array = parse_array(f"{THREE_NODES}simulation: {network}")
    first = run(array, seconds=0.3, seed=3, record=tmp_path / "iq", out=tmp_path / "run")
    again = replay(parse_array(THREE_NODES), tmp_path / "iq", out=tmp_path / "replay")
    assert first.locked
    assert again.nodes == first.nodes
    for name in ("1", "no", "Küche.2"):
        rows = (tmp_path / f"replay/{name}.csv").read_bytes()
        assert rows.count(b"\n") == 3001
        assert rows == (tmp_path / f"run/{name}.csv").read_bytes()


def test_a_recording_is_replaced_only_when_asked(dpasync, repository, tmp_path):
    precious = tmp_path / "d.sigmf-data"
    precious.write_bytes(b"precious")
    command = (
        "run",
        repository / "examples/four_nodes.yml",
        "--seconds",
        "1ms",
        "--record",
        tmp_path,
    )
    assert "--overwrite" in dpasync.refusal(*command)
    assert (list(tmp_path.iterdir()), precious.read_bytes()) == ([precious], b"precious")
    dpasync.json(*command, "--overwrite", exit_code=1)
    assert precious.stat().st_size == 2000 * 8


def test_an_array_that_hears_nothing_exits_1(dpasync, tmp_path):
    path = tmp_path / "deaf.yml"
    path.write_text(THREE_NODES + "simulation: {snr: -60 dB}")
    report = dpasync.json("run", path, "--seconds", 0.2, "--out", tmp_path, exit_code=1)
    assert (report["locked"], report["lock_time_s"], report["phase_error_deg"]) == (
        False,
        None,
        None,
    )
    assert report["nodes"]["no"]["missing_pilots"] == ["1", "Küche.2"]
    assert (tmp_path / "run.png").read_bytes().startswith(PNG)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--seconds", "0"), "seconds must be from"),
        (("--seconds", "nan"), "is not a number"),
        (("--seed", "-1"), "the seed must be"),
        (("--node", "e"), "there is no node 'e'"),
        (("--out", __file__), "is a file"),
    ],
)
def test_bad_arguments_are_refused(dpasync, repository, arguments, cause):
    assert cause in dpasync.refusal("run", repository / "examples/four_nodes.yml", *arguments)


@pytest.mark.parametrize("keys", ["0", "1e-9", "0\nprobe: {calibrate: once}"])
def test_a_payload_that_is_not_sent_gets_no_figure(dpasync, tmp_path, keys):
    path = tmp_path / "silent.yml"
    path.write_text(f"carrier: 1G\nsample_rate: 2M\nnodes: [a, b]\npayload_amplitude: {keys}")
    report = dpasync.json("run", path, "--seconds", 0.1)
    assert (report["locked"], report["phase_error_deg"]) == (True, None)
    assert report["coherent_gain"] is None


def test_names_that_the_font_lacks_are_plotted_without_a_warning(dpasync, tmp_path):
    path = tmp_path / "names.yml"
    path.write_text("carrier: 1G\nsample_rate: 2M\nnodes: [_x, 节点, नोड, צומת]", "utf-8")
    result = dpasync("run", path, "--seconds", 0.1, "--out", tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert node_labels(load_array(path)) == ["_x", "#2", "#3", "#4"]
