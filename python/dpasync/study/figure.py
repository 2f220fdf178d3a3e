# SPDX-License-Identifier: GPL-3.0-or-later
"""A figure's numbers, and how they become a PNG and a CSV."""

import csv
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import whole_or_absent
from .theory import Array

_AXIS_LABELS = {
    "iteration": "Iteration",
    "connectivity": "Connectivity c",
    "nodes": "Nodes N",
    "freq_error_ppm": "Frequency error (ppm)",
    "phase_error_deg": "Phase error (°)",
    "spread_deg": "Spread of total phase (°)",
    "estimate_error_deg": "Error of nodes' estimates (°)",
    "mean_error_deg": "Distance from the starting mean (°)",
}


@dataclass(frozen=True, eq=False)
class Curve:
    label: str
    x: NDArray[Any]
    y: Array
    sd: Array | None = None
    """The standard deviation over trials, drawn as error bars."""
    style: dict[str, Any] = field(default_factory=dict)
    """Matplotlib's line properties."""


@dataclass(frozen=True)
class Panel:
    title: str
    curves: list[Curve]


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    x_name: str
    y_name: str
    panels: list[Panel]
    zoom: bool = False
    """Crops the transient, to show where the curves end."""

    def save(self, folder: str | Path) -> list[Path]:
        """Writes NAME.png and NAME.csv, and returns their paths."""
        png, table = (Path(folder, f"{self.name}.{suffix}") for suffix in ("png", "csv"))
        for write, path in ((_write_csv, table), (_write_png, png)):
            with whole_or_absent(path):
                write(self, path)
        return [png, table]


def _write_csv(figure: Figure, path: Path) -> None:
    with_sd = any(curve.sd is not None for panel in figure.panels for curve in panel.curves)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["panel", "curve", figure.x_name, figure.y_name] + ["sd_deg"] * with_sd)
        for panel in figure.panels:
            for curve in panel.curves:
                columns = [curve.x.tolist(), curve.y.tolist()]
                if with_sd:
                    columns.append([""] * len(curve.x) if curve.sd is None else curve.sd.tolist())
                writer.writerows(
                    [panel.title, curve.label, *row] for row in zip(*columns, strict=True)
                )


def _write_png(figure: Figure, path: Path) -> None:
    # Not pyplot, which would pick a backend for the user's whole program.
    from matplotlib.figure import Figure as Canvas

    rows = 2 if len(figure.panels) > 3 else 1
    columns = -(-len(figure.panels) // rows)
    width_in, height_in = max(4.8 * columns, 10.5), 3.9 * rows + 1.3
    canvas = Canvas(figsize=(width_in, height_in))
    canvas.suptitle(figure.title, y=1 - 0.12 / height_in)
    # The legend has the bottom to itself, so that it hides no data.
    canvas.subplots_adjust(
        0.9 / width_in, 1.2 / height_in, 1 - 0.2 / width_in, 1 - 0.8 / height_in, 0.24, 0.32
    )
    named = {}
    for index, panel in enumerate(figure.panels):
        axes = canvas.add_subplot(rows, columns, index + 1)
        axes.set(
            title=panel.title,
            xlabel=_AXIS_LABELS[figure.x_name],
            ylabel=_AXIS_LABELS[figure.y_name],
        )
        for curve in panel.curves:
            (line,) = axes.plot(curve.x, curve.y, **curve.style)
            named[curve.label] = line
            if curve.sd is not None and np.isfinite(curve.sd).all():
                axes.errorbar(curve.x, curve.y, curve.sd, fmt="none", capsize=3, c=line.get_color())
        _scale(axes, figure, panel)
    if len(named) <= 12:  # beyond that, the curves are single nodes
        canvas.legend(named.values(), named.keys(), loc="lower center", ncol=4, frameon=False)
    canvas.savefig(path, dpi=120)


def _scale(axes: Any, figure: Figure, panel: Panel) -> None:
    from matplotlib.ticker import LogLocator, NullLocator

    axes.grid(alpha=0.3)
    if any(np.any(curve.y < 0) for curve in panel.curves):
        return
    axes.set_yscale("log")
    if figure.zoom:
        ends = [curve.y[-1] for curve in panel.curves if np.isfinite(curve.y[-1])]
        axes.set_ylim(0.6 * min(ends), 3 * max(ends))
    low, high = axes.get_ylim()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    logarithmic = [axes.yaxis]
    if len(panel.curves[0].x) > 500:
        axes.set_xscale("log")
        logarithmic.append(axes.xaxis)
    for axis in logarithmic:
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(NullLocator())
