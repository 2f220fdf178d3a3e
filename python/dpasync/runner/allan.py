# SPDX-License-Identifier: GPL-3.0-or-later
"""The Allan deviation of each link, beside what its filter has learned."""

from typing import BinaryIO

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from ..array_file import ArrayFile
from .plot import Trace

_MOST_LINKS = 10
_LEAST_SPANS = 8
Reals = NDArray[np.float64]


def allan_deviation(offsets_s: Reals, spacing_s: float) -> tuple[Reals, Reals]:
    """Overlapping, at each octave of τ, from evenly spaced offsets. NaN marks a missing one."""
    taus_s, deviations = [], []
    lag = 1
    while lag * _LEAST_SPANS <= len(offsets_s):
        second = offsets_s[2 * lag :] - 2 * offsets_s[lag:-lag] + offsets_s[: -2 * lag]
        second = second[np.isfinite(second)]
        if len(second) >= _LEAST_SPANS:
            taus_s.append(lag * spacing_s)
            deviations.append(np.sqrt(np.mean(second**2) / 2) / taus_s[-1])
        lag *= 2
    return np.array(taus_s), np.array(deviations)


def _on_grid(array: ArrayFile, trace: Trace, link: int, stride: int) -> Reals:
    rounds = np.rint(trace.time_s / array.interval_s).astype(int)
    samples, offsets_s = trace.links[:, link, 2], trace.links[:, link, 3]
    usable = (rounds % stride == 0) & np.isfinite(offsets_s)
    grid = np.full(rounds[-1] // stride + 1, np.nan)
    if usable.sum() >= _LEAST_SPANS:
        # A slow node now and then sits a round out, so the rate must go by its own samples.
        line = np.polynomial.Polynomial.fit(samples[usable], offsets_s[usable], 1)
        grid[rounds[usable] // stride] = offsets_s[usable] - line(samples[usable])
    return grid


def plot_allan(array: ArrayFile, trace: Trace, stride: int, file: BinaryIO) -> None:
    figure = Figure(figsize=(8, 5), dpi=120, layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    total = sum(len(node.hears) for node in array.nodes)
    shown = np.unique(np.linspace(0, trace.links.shape[1] - 1, _MOST_LINKS).round().astype(int))
    lines, labels = [], []
    for link in shown:
        listener, sender, _, _, q1_s, q2_per_s = trace.links[-1, link]
        grid = _on_grid(array, trace, link, stride)
        taus_s, deviations = allan_deviation(grid, stride * array.interval_s)
        if not np.any(deviations > 0):
            continue
        lines += axes.loglog(taus_s, deviations, "o-", markersize=3, linewidth=1.2)
        learned = np.sqrt(q1_s / taus_s + q2_per_s * taus_s / 3)
        axes.loglog(taus_s, learned, ":", color=lines[-1].get_color(), linewidth=1)
        labels.append(f" {array.nodes[int(sender)].name} → {array.nodes[int(listener)].name}")
    part = f" ({len(shown)} of {total})" if len(shown) < total else ""
    axes.set(title=f"Allan deviation of each link{part}", xlabel="τ (s)", ylabel="σ(τ)")
    if lines:
        axes.grid(which="both", alpha=0.2)
        lines.append(Line2D([], [], color="black", linestyle=":"))
        axes.legend(
            lines,
            [*labels, " as learned"],
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
        )
    else:
        axes.text(0.5, 0.5, "No link was followed for long enough", ha="center", color="grey")
    figure.savefig(file, format="png")
