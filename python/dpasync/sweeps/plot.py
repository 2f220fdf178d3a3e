# SPDX-License-Identifier: GPL-3.0-or-later
"""The picture of a sweep: the first key along x, and a line for each combination of the rest."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from ..labels import can_draw
from .grid import Axis
from .table import Run, Sweep, spread_of

_PANELS = {
    "phase_error_deg": ("Phase error (° RMS); dotted, the floor", 1),
    "coherent_gain": ("Coherent gain (%)", 100),
    "lock_time_s": ("Lock time (ms)", 1000),
    "muted_fraction": ("Time with a node muted (%)", 100),
    "false_lock_s": ("Longest false lock (ms)", 1000),
    "locked": ("Runs that ended locked (%)", 100),
}
_MOST_NAMED_LINES = 20
_MOST_TICKS = 10
_LONGEST_LABEL = 40


def plot_sweep(sweep: Sweep, path: Path) -> None:
    with rc_context({"text.parse_math": False}):  # A $ in a user's value is a $.
        _draw(sweep).savefig(path, format="png")


def _draw(sweep: Sweep) -> Figure:
    figure = Figure(figsize=(13, 7.5), dpi=110, layout="constrained")
    figure.suptitle("The median over seeds. Bars run from the least to the greatest")
    first, *others = sweep.axes or [Axis("", ("",), ("",), None)]
    places = np.array(first.numbers or range(len(first.labels)), float)
    lines: dict[tuple[int, ...], list[tuple[float, list[Run]]]] = {}
    for point, runs in sweep.by_point():
        lines.setdefault(point.places[1:], []).append((places[(*point.places, 0)[0]], runs))

    for axes, name in zip(figure.subplots(2, 3).flat, _PANELS, strict=True):
        handles = [
            _draw_line(axes, name, sorted(line, key=lambda each: each[0]), index, first)
            for index, line in enumerate(lines.values())
        ]
        _dress(axes, name, first, places)
    if others and len(lines) <= _MOST_NAMED_LINES:
        names = [
            ", ".join(f"{_key(a)} = {_label(a, p)}" for a, p in zip(others, rest, strict=True))
            for rest in lines
        ]
        figure.legend(handles, names, loc="center left", bbox_to_anchor=(0.8, 0.5), fontsize=8)
        figure.get_layout_engine().set(rect=(0, 0, 0.8, 1))
    return figure


def _draw_line(
    axes: Any, name: str, line: list[tuple[float, list[Run]]], index: int, first: Axis
) -> Any:
    x, scale = np.array([place for place, _ in line]), _PANELS[name][1]
    if name == "locked":
        shares = [np.mean([run.number(name) == 1 for run in runs]) for _, runs in line]
        low = middle = high = scale * np.array(shares)
    else:
        low, middle, high = scale * np.array([spread_of(runs, name) for _, runs in line]).T
    colour, joint = f"C{index % 10}", "-" if first.numbers else "none"
    if name == "phase_error_deg":
        floors = [spread_of(runs, "floor_deg")[1] for _, runs in line]
        axes.plot(x, floors, ":", color=colour, linewidth=1)
    for ends in (low, high):
        axes.plot(x, ends, "_", color=colour)
    axes.plot([x, x], [low, high], color=colour, linewidth=1)
    return axes.plot(x, middle, color=colour, linestyle=joint, marker="os"[index // 10 % 2])[0]


def _dress(axes: Any, name: str, first: Axis, places: Any) -> None:
    axes.set(title=_PANELS[name][0], xlabel=_key(first))
    axes.grid(alpha=0.3)
    axes.ticklabel_format(axis="y", useOffset=False)
    if first.numbers and places.min() > 0 and places.max() >= 10 * places.min():
        axes.set_xscale("log")
        axes.minorticks_off()
    if not first.numbers:
        axes.set_xlim(-0.5, len(places) - 0.5)
    ticks = np.argsort(places)[:: -(-len(places) // _MOST_TICKS)]
    labels = [_label(first, place) for place in ticks]
    slant = {"rotation": 30, "ha": "right"} if len("".join(labels)) > 30 else {}
    axes.set_xticks(places[ticks], labels, **slant)
    if name == "locked":
        axes.set_ylim(-5, 105)
    elif name != "coherent_gain":
        axes.set_ylim(bottom=0)


def _key(axis: Axis) -> str:
    return axis.key if can_draw(axis.key) else ascii(axis.key)


def _label(axis: Axis, place: int) -> str:
    """One that cannot be drawn gives way to its place among the values, from #1."""
    label = axis.labels[place]
    return label if len(label) <= _LONGEST_LABEL and can_draw(label) else f"#{place + 1}"
