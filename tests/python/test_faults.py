# SPDX-License-Identifier: GPL-3.0-or-later
"""Faults as users meet them: in the array file, in a run's report, and on a full disk."""

import json
import math
import re
import resource

import pytest
from gnuradio.dpasync import InputError, replay, run
from gnuradio.dpasync._core import Fault
from gnuradio.dpasync.array_file import parse_array
from gnuradio.dpasync.recording import open_recording

PLAIN = "carrier: 2G\nsample_rate: 1M\nnodes: {a: , no: , 3: {hears: a}}\n"
TRIANGLE = "carrier: 1G\nsample_rate: 1M\nnodes: {a: , b: , c: }\n"
ALL = [0, 1, 2]
KINDS = {
    "dead, nodes: no, for: 1 s, shift: -2 ppm": ([1], [], -2e-6),
    "fade, from: [3, a], to: no": ([0, 2], [1], 0),
    "split, nodes: [a]": ([0], [], 0),
    "message_loss, share: 50 %": (ALL, [], 0.5),
    "message_repeat, to: a, share: 0.1": (ALL, [0], 0.1),
    "message_jitter, delay: 2 ms": (ALL, [], 2e-3),
    "bad_state, nodes: 3": ([2], [], 0),
    "jammer, from: a, level: −3 dB, offset: 2k": ([0], [], -3),
    "impulses, nodes: a, per_second: 20": ([0], [], 20),
    "phase_jump, angle: 90°": (ALL, [], 90),
    "path_drift, slope: 10 deg/s": (ALL, [], 10),
    "rate_step, nodes: a, shift: 100 Hz": ([0], [], 5e-8),
    "rate_ramp, nodes: a, slope: 5ppb/s": ([0], [], 5e-9),
    "noise, nodes: a, factor: 100": ([0], [], 100),
}


def with_faults(text, *faults):
    return text + "simulation:\n  faults:\n" + "".join(f"  - {{kind: {each}}}\n" for each in faults)


@pytest.mark.parametrize("text", KINDS)
def test_each_kind_reaches_the_simulator(text):
    (fault,) = parse_array(with_faults(PLAIN, f"{text}, at: 250ms")).world().faults
    assert (fault.nodes, fault.others, fault.value) == KINDS[text]
    assert (fault.kind, fault.start_s) == (text.split(",")[0], 0.25)
    assert fault.duration_s == (1 if "for:" in text else math.inf)
    assert fault.offset_hz == (2e3 if "offset" in text else 0)


def test_every_kind_of_the_simulator_is_tested(repository):
    source = (repository / "lib/sim/scene/faults.c").read_text()
    kinds = {Fault(name).kind for name in re.findall(r'\] = \{"(\w+)"', source)}
    assert kinds == {text.split(",")[0] for text in KINDS}


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("daed, nodes: a", "did you mean 'dead'?"),
        ("dead", "nodes: is missing"),
        ("dead, nodes: []", "name at least one node"),
        ("dead, nodes: z", "there is no node 'z'"),
        ("dead, nodes: a, shift: 1 ppm", "needs a `for`"),
        ("dead, nodes: a, for: 0", "out of range"),
        ("fade, nodes: a", "nodes: is not a key here"),
        ("split, nodes: [a, no, 3]", "one side of the split"),
        ("message_loss, share: 50", "out of range"),
        ("rate_step, nodes: a, shift: 100", "needs a unit"),
        ("rate_step, nodes: a, shift: 1 mHz", "wrong unit"),
        ("rate_step, nodes: a, shift: 2000 ppm", "must be from -0.001 to 0.001"),
        ("rate_ramp, nodes: a, slope: 10 Hz", "write it like 100 Hz/s"),
    ],
)
def test_a_bad_fault_is_refused_with_its_line(fault, cause):
    with pytest.raises(InputError, match=rf"^<array>:6: simulation.faults.*{re.escape(cause)}"):
        parse_array(with_faults(PLAIN, fault))


def test_too_many_faults_are_refused_and_an_idle_one_is_warned_of():
    with pytest.raises(InputError, match="lists 33 faults; the most is 32"):
        parse_array(with_faults(PLAIN, *["fade"] * 33))
    (warning,) = parse_array(with_faults(PLAIN, "fade, from: no, to: 3")).warnings
    assert "no link suffers" in warning
    assert not parse_array(with_faults(PLAIN, "fade, from: 3, to: no")).warnings


def test_the_example_reports_what_happened(dpasync, repository, tmp_path):
    result = dpasync("run", repository / "examples/faults.yml", "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    for line in (
        r"5 of 6 nodes",
        r"dead +f",
        r"degraded at a, b, c, d, e, f",
        r"from b: 5000 mess",
    ):
        assert re.search(line, result.stdout), result.stdout


def test_a_restart_is_scored_afresh_and_voids_that_nodes_calibration():
    array = parse_array(with_faults(TRIANGLE, "dead, nodes: b, at: 0.2 s, for: 0.1 s"))
    result = run(array, seconds=0.6)
    assert result.locked
    assert 0.3 < result.nodes["b"].lock_time_s < 0.5
    assert result.score.phase_error_deg < 1.5 * result.score.floor_deg
    assert result.as_dict()["faults"] == {
        "bad_state": {},
        "calibration_degraded": ("b",),
        "false_lock_s": 0,
        "false_lock_node": None,
    }


def test_a_false_lock_is_reported_and_an_array_with_no_survivor_is_not_locked():
    hidden = ("fade, to: a, at: 0.2 s, for: 0.2 s", "phase_jump, to: a, angle: 90 deg, at: 0.3 s")
    result = run(parse_array(with_faults(TRIANGLE + "cancel_paths: no\n", *hidden)), seconds=0.6)
    assert result.faults.false_lock_s > 0.1
    # The other ends' reports show that only one way has jumped.
    faults = run(parse_array(with_faults(TRIANGLE, *hidden)), seconds=0.9).faults
    assert (faults.false_lock_s, faults.calibration_degraded) == (0, ("a",))
    everyone = "dead, nodes: [a, b, c], at: 0.15 s"
    assert not run(parse_array(with_faults(TRIANGLE, everyone)), seconds=0.2).locked


def test_a_replay_repeats_the_faults(tmp_path):
    faults = (
        "split, nodes: a, at: 0.12 s, for: 20 ms",
        "message_loss, from: b, to: c, share: 30 %",
        "message_repeat, share: 30 %",
        "message_jitter, delay: 0.4 ms, at: 0.1 s",
        "bad_state, nodes: c, at: 0.2 s, for: 10 ms",
        "jammer, from: b, level: 0 dB, offset: 1 kHz, at: 0.22 s",
    )
    array = parse_array(with_faults(TRIANGLE, *faults))
    run(array, seconds=0.25, seed=3, record=tmp_path / "iq", out=tmp_path / "run")
    replay(parse_array(TRIANGLE), tmp_path / "iq", out=tmp_path / "replay")
    for name in "abc":
        rows = (tmp_path / f"replay/{name}.csv").read_bytes()
        assert rows == (tmp_path / f"run/{name}.csv").read_bytes()

    for path in (tmp_path / "iq").glob("*.sigmf-meta"):
        metadata = json.loads(path.read_text())
        metadata["global"]["dpasync:simulated_messages"]["faults"][0]["nodes"] = [5000]
        path.write_text(json.dumps(metadata))
    with pytest.raises(InputError, match="needs a valid"):
        replay(parse_array(TRIANGLE), tmp_path / "iq", out=tmp_path / "replay")


def test_a_replay_refuses_a_death(tmp_path):
    array, warnings = parse_array(with_faults(TRIANGLE, "dead, nodes: b, at: 1 ms")), []
    run(array, seconds=0.01, record=tmp_path, warn=warnings.append)
    assert ["will not replay" in text for text in warnings] == [True]
    with pytest.raises(InputError, match="cannot repeat a `dead` fault"):
        replay(array, tmp_path, out=tmp_path / "replay")


@pytest.mark.parametrize("room", [20_001, 1_000_003])
def test_a_full_disk_ends_the_recording_and_not_the_run(dpasync, tmp_path, room):
    """A limit on each file's size stands in for the disk. The smaller has no room for the plot."""
    path, iq, out = tmp_path / "array.yml", tmp_path / "iq", tmp_path / "out"
    path.write_text(TRIANGLE)
    result = dpasync(
        *("run", path, "--seconds", 0.3, "--record", iq, "--out", out, "--json"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("the recording ends at") == 1
    report = json.loads(result.stdout)
    assert (report["locked"], report["duration_s"], report["muted_fraction"]) == (True, 0.3, 0)
    assert (out / "run.png").exists() == (str(out / "run.png") in report["files"]) == (room > 1e6)
    assert open_recording(iq / "a.sigmf-meta").sample_count == room // 8
    again = replay(path, iq, out=tmp_path / "replay")
    assert again.duration_s > 0
    for name in "abc":
        rows = (out / f"{name}.csv").read_bytes()
        assert rows.endswith(b"\n")
        assert (tmp_path / f"replay/{name}.csv").read_bytes().startswith(rows)
