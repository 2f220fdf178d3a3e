# SPDX-License-Identifier: GPL-3.0-or-later
"""Every method at one point of the model: its error, iterations, bytes and CPU time."""

import csv
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import whole_or_absent
from ..own_methods import Choice, name_of
from .point import Study, algorithms

__all__ = ["Comparison", "Row", "compare"]

REFERENCE = "genie-kf-dfpc"
"""The paper's KF-DFPC, which is told Q and Σ."""
_TIMED_NODE_ITERATIONS = 400_000
_TIMINGS = 5
_PANELS = {
    "spread_deg": "Spread of total phase (°)",
    "estimate_error_deg": "Error of nodes' estimates (°)",
    "iterations_to_match": f"Iterations to the spread\nof {REFERENCE}",
    "message_bytes": "Bytes that a node sends\nin an iteration",
    "cpu_ns": "CPU time for a node\nand an iteration (ns)",
}


@dataclass(frozen=True)
class Row:
    """Errors are those of the last iteration. NaN stands for a figure that the method lacks."""

    method: str
    spread_deg: float = math.nan
    spread_sd_deg: float = math.nan
    freq_spread_hz: float = math.nan
    estimate_error_deg: float = math.nan
    iterations_to_converge: float = math.nan
    iterations_to_match: float = math.nan
    """The first whose spread is at most 10 % above the reference's last."""
    message_bytes: float = math.nan
    cpu_ns: float = math.nan
    """For one node and one iteration, the model's own noise and scoring included."""
    failure: str = ""
    """Why the method could not be run at this point."""


@dataclass(frozen=True)
class Comparison:
    study: Study
    rows: list[Row]

    def save(self, folder: str | Path) -> list[Path]:
        """Writes comparison.png and comparison.csv, and returns their paths."""
        png, table = Path(folder, "comparison.png"), Path(folder, "comparison.csv")
        with whole_or_absent(table), table.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(each.name for each in fields(Row))
            writer.writerows(map(_cell, astuple(row)) for row in self.rows)
        with whole_or_absent(png):
            self._draw(png)
        return [png, table]

    def _draw(self, path: Path) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(13, 1.6 + 0.27 * len(self.rows)), layout="constrained")
        study = self.study
        figure.suptitle(
            f"N = {study.nodes}, c = {study.connectivity}, {study.snr_db:g} dB, "
            f"start ({study.init}), iteration {study.iterations}, {study.trials} trials"
        )
        places = np.arange(len(self.rows))
        colours = ["C1" if row.method == REFERENCE else "C0" for row in self.rows]
        panels = figure.subplots(1, len(_PANELS), sharey=True)
        for axes, (name, title) in zip(panels, _PANELS.items(), strict=True):
            values = np.array([getattr(row, name) for row in self.rows], float)
            is_log = name.endswith("_deg") and np.any(values > 0)
            if is_log:  # A bar would have no foot.
                axes.scatter(values, places, c=colours)
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
                axes.tick_params("x", which="minor", labelbottom=False)
            else:
                axes.barh(places, np.nan_to_num(values), color=colours)
            for place in places[np.isfinite(values)]:
                text, at = f"{values[place]:.3g}", (values[place], place)
                axes.annotate(text, at, (6, 0), textcoords="offset points", va="center", size=8)
            axes.margins(x=0.25)
            axes.set_title(title, size=10)
            axes.grid(axis="y", alpha=0.25)
        panels[0].set_yticks(places, [row.method for row in self.rows], parse_math=False)
        panels[0].set_ylim(len(places) - 0.4, -0.6)
        figure.savefig(path, dpi=100)


def compare(
    nodes: int = 40,
    connectivity: float = 0.2,
    *,
    clock_models: Iterable[Choice] = (),
    mixing_rules: Iterable[Choice] = (),
    threads: int = 0,
    progress: Callable[[float], Any] | None = None,
    **options: Any,
) -> Comparison:
    """`options` are those of `Study`. `progress` is told the share that is done, from 0 to 1."""
    options.setdefault("iterations", 400)
    base = Study(REFERENCE, nodes, connectivity, **options)
    target_deg = 1.1 * base.run(threads=threads).spread_deg[-1]
    studies = {name: replace(base, algorithm=name) for name in algorithms()}
    # Cost is fairly compared only on links of one kind.
    studies["em-kf-psfpc, two-way"] = replace(base, algorithm="em-kf-psfpc", two_way=True)
    own = [
        *((name, {"clock_model": each}) for each in clock_models for name in ("psfpc", "dfpc")),
        *((name, {"mixing": each}) for each in mixing_rules for name in ("dfpc", REFERENCE)),
    ]
    rows, count = [], len(own) + len(studies)
    for algorithm, choice in own:  # first, and a failure of theirs stops it all
        name = f"{algorithm} + {name_of(*choice.values())}"
        rows.append(
            _measure(name, replace(base, algorithm=algorithm, **choice), target_deg, threads)
        )
        if progress:
            progress(len(rows) / count)
    for name, study in sorted(studies.items()):
        try:
            rows.append(_measure(name, study, target_deg, threads))
        except ValueError as error:  # It diverged, or one-way links are too few to connect.
            rows.append(Row(name, failure=str(error)))
        if progress:
            progress(len(rows) / count)
    return Comparison(base, rows)


def _measure(name: str, study: Study, target_deg: float, threads: int) -> Row:
    result = study.run(threads=threads)
    matched = np.flatnonzero(result.spread_deg <= target_deg)
    return Row(
        name,
        spread_deg=float(result.spread_deg[-1]),
        spread_sd_deg=float(result.spread_sd_deg[-1]),
        freq_spread_hz=float(result.freq_spread_hz[-1]),
        estimate_error_deg=float(result.estimate_error_deg[-1]),
        iterations_to_converge=result.iterations_to_converge or math.nan,
        iterations_to_match=int(matched[0]) + 1 if len(matched) else math.nan,
        message_bytes=study.message_bytes,
        cpu_ns=_cpu_ns(study),
    )


def _cpu_ns(study: Study) -> float:
    """On one graph, since drawing a sparse one can cost more than running it."""
    graph = replace(study, mixing=None).weights() > 0
    steps = len(graph) * study.iterations
    trials = min(-(-_TIMED_NODE_ITERATIONS // steps), -(-study.trials // _TIMINGS))
    timed = replace(study, nodes=None, connectivity=None, graph=graph, trials=trials)
    times_ns = []
    for _ in range(_TIMINGS):
        start_ns = time.thread_time_ns()
        timed.run(threads=1)
        times_ns.append(time.thread_time_ns() - start_ns)
    return min(times_ns) / (steps * trials)


def _cell(value: Any) -> Any:
    return "" if isinstance(value, float) and math.isnan(value) else value
