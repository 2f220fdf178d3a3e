# SPDX-License-Identifier: GPL-3.0-or-later
"""How `run` and `measure` grow with the array, each node of which hears three others.

Each figure is a whole command's CPU time or peak memory, less that of `plan` on the smallest array,
which is Python's start. The thousand nodes take some minutes.
"""

import math
from collections.abc import Iterator
from typing import Any

from command import Outcome, run_command, sparse_array
from report import Row, figure
from timing import Effort

_LOCK_S = 0.2
_MOST_TIMES_FLOOR = 1.2


def _accuracy(*runs: Outcome) -> dict[str, Any]:
    if not all(run.printed["locked"] for run in runs):
        return {"accuracy": "not locked", "is_accurate": False}
    ratio = max(run.printed["phase_error_deg"] / run.printed["floor_deg"] for run in runs)
    return {"accuracy": f"{ratio:.2f} × the floor", "is_accurate": ratio <= _MOST_TIMES_FLOOR}


def _growth(key: str, work: str, costs: list[float], unit: str, **rest: Any) -> Row:
    start, small, large = costs
    ours = f"{figure(small - start)} {unit}, then {figure(large - start)} {unit}"
    return Row(key, work, (large - start) / (small - start), "× as much", ours=ours, **rest)


def _running(start: Outcome, few: int, seconds: float) -> Iterator[Row]:
    runs = [
        run_command("run", sparse_array(n, 20e6), "--seconds", seconds) for n in (few, 10 * few)
    ]
    work, rest = f"`run`, {few} nodes and then {10 * few}", {"at_most": 12, **_accuracy(*runs)}
    yield _growth("nodes_cpu", f"{work}: CPU", [r.cpu_s for r in (start, *runs)], "s", **rest)
    peaks_mb = [run.peak_mb for run in (start, *runs)]
    yield _growth("nodes_memory", f"{work}: memory", peaks_mb, "MB", **rest)


def _thousand() -> Row:
    run = run_command("run", sparse_array(1000, 50e6), "--seconds", _LOCK_S)
    return Row(
        "nodes_1000",
        f"`run`, 1,000 nodes at 50 MS/s for {_LOCK_S} s, with Python",
        run.peak_mb,
        "MB",
        at_most=2e9 / 2**20,
        ours=f"{figure(run.cpu_s)} s",
        **_accuracy(run),
    )


def _measure(nodes: int, rate_hz: float, seconds: float) -> Outcome:
    return run_command("measure", sparse_array(nodes, rate_hz, probe={}), "--seconds", seconds)


def _gain(*runs: Outcome) -> dict[str, Any]:
    gain = min(run.printed.get("coherent_gain", math.nan) for run in runs)
    return {"accuracy": f"{100 * gain:.2f} % gain", "is_accurate": gain > 0.99}


def _measuring(start: Outcome) -> Iterator[Row]:
    runs = [_measure(nodes, 10e6, 0.05) for nodes in (4, 40)]
    yield _growth(
        "measure_nodes",
        "Simulated `measure`, 4 nodes and then 40, which have 82 times the paths",
        [run.cpu_s for run in (start, *runs)],
        "s",
        at_most=40 * 41 / (4 * 5),
        **_gain(*runs),
    )
    short, long = runs = [_measure(4, 1e6, seconds) for seconds in (30, 90)]
    yield Row(
        "measure_memory",
        "`measure`, 30 s and then 90",
        long.peak_mb - short.peak_mb,
        "MB more",
        at_most=5,
        ours=f"{figure(short.peak_mb)} MB, then {figure(long.peak_mb)} MB",
        **_gain(*runs),
    )


def measure(effort: Effort) -> Iterator[Row]:
    start = run_command("plan", sparse_array(4, 20e6))
    if effort.is_quick:
        yield from _running(start, 4, 0.07)
        return
    yield from _running(start, 30, _LOCK_S)
    yield _thousand()
    yield from _measuring(start)
