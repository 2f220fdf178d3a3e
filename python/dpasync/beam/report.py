# SPDX-License-Identifier: GPL-3.0-or-later
"""The files that `dpasync measure` writes."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..array_file import ArrayFile
from ..array_file.weights import has_geometry
from ..errors import whole_or_absent
from ..labels import node_labels
from ..outputs import create_result
from ..units import FREQUENCY
from .pattern import plot_pattern
from .verdict import Verdict

_COLOURS = {
    "consensus": "#1f4e79",
    "leader": "#e08a1e",
    "no-learning": "#4c9f70",
    "sync-off": "#b5302f",
}
_MAX_NAMED_NODES = 10
_LEAST_LOSS_DB = 1e-5


def write_report(array: ArrayFile, verdicts: Mapping[str, Verdict], folder: Path) -> list[Path]:
    paths = [folder / "measure.csv", folder / "measure.png"]
    with whole_or_absent(paths[0]), create_result(paths[0]) as file:
        _write_table(
            array, verdicts, io.TextIOWrapper(file, "utf-8", newline="", write_through=True)
        )
    with whole_or_absent(paths[1]), create_result(paths[1]) as file:
        _draw(array, verdicts).savefig(file, format="png")
    if has_geometry(array) and "consensus" in verdicts:
        paths.append(folder / "pattern.png")
        with whole_or_absent(paths[-1]), create_result(paths[-1]) as file:
            plot_pattern(array, verdicts["consensus"].complex_amplitudes(), file)
    return paths


def _write_table(array: ArrayFile, verdicts: Mapping[str, Verdict], file: io.TextIOWrapper) -> None:
    writer = csv.writer(file, lineterminator="\n")
    phases = [f"{node.name}_phase_deg" for node in array.nodes]
    writer.writerow(["time_s", "method", "coherent_gain", *phases])
    methods = np.concatenate([[name] * len(each.gain) for name, each in verdicts.items()])
    table = np.concatenate(
        [np.column_stack([each.time_s, each.gain, each.phase_deg()]) for each in verdicts.values()]
    )
    order = table[:, 0].argsort(kind="stable")
    cells = np.where(np.isnan(table), "", np.char.mod("%.9g", table))
    writer.writerows(np.column_stack([cells[:, 0], methods, cells[:, 1:]])[order].tolist())


def _draw(array: ArrayFile, verdicts: Mapping[str, Verdict]) -> Figure:
    figure = Figure(figsize=(11, 7), dpi=120, layout="constrained")
    panels = figure.subplot_mosaic([["phase", "phase"], ["error", "gain"]])
    method, first = next(iter(verdicts.items()))
    figure.suptitle(
        f"{len(array.nodes)} nodes at {FREQUENCY.format(array.carrier_hz)}, as the probe hears "
        f"them: {first.error_deg:.3g}° RMS, coherent gain {100 * first.gain.mean():.3f} %",
        fontsize=12,
        fontweight="bold",
    )
    _plot_phases(panels["phase"], array, method, first)
    for name, verdict in verdicts.items():
        wander_deg = np.abs(verdict.wander_deg[np.isfinite(verdict.wander_deg)])
        loss_db = np.maximum(-10 * np.log10(np.maximum(verdict.gain, 1e-9)), _LEAST_LOSS_DB)
        labels = f"{verdict.error_deg:.3g}° RMS", f"mean {100 * verdict.gain.mean():.5g} %"
        for key, values, label in zip(
            ("error", "gain"), (wander_deg, loss_db), labels, strict=True
        ):
            shares = np.linspace(0.005, 1, 400)
            panels[key].semilogx(
                np.quantile(values, shares), shares, color=_COLOURS[name], label=f"{name}, {label}"
            )
    panels["error"].set(title="Phase error", xlabel="Size of a node's error (°)")
    panels["gain"].set(title="Coherent gain", xlabel="Loss against nodes in step (dB)")
    for axes in (panels["error"], panels["gain"]):
        axes.set(ylabel="Share of the time at or below", ylim=(0, 1.02))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.2)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, frameon=False)
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _plot_phases(axes: Axes, array: ArrayFile, method: str, verdict: Verdict) -> None:
    steps_s = np.diff(verdict.time_s)
    gaps = 1 + np.flatnonzero(steps_s > 2 * steps_s.min())
    time_s = np.insert(verdict.time_s, gaps, np.nan)
    phase_deg = np.insert(verdict.phase_deg(), gaps, np.nan, axis=0)
    lines = axes.plot(time_s, phase_deg, linewidth=0.5, alpha=0.7)
    axes.set(
        title=f"Each node's phase against the array's mean, under {method}",
        xlabel="Time (s)",
        ylabel="Phase (°)",
    )
    if len(lines) <= _MAX_NAMED_NODES:
        names = [f" {label}" for label in node_labels(array)]
        legend = axes.legend(
            lines, names, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
        )
        for line in legend.get_lines():
            line.set(linewidth=2.5, alpha=1)
