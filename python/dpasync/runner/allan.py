# SPDX-License-Identifier: GPL-3.0-or-later
"""The Allan deviation of each link, beside what its filter has learned."""

from typing import BinaryIO

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from .._track import ROUND, Allan
from ..array_file import ArrayFile
from ..labels import node_labels
from ..result import Trace

_MOST_LINKS = 10
_LEAST_SPANS = 8
Reals = NDArray[np.float64]


def _allan_deviation(array: ArrayFile, trace: Trace, link: int, stride: int) -> tuple[Reals, Reals]:
    """τ at each octave, and the deviation there, from snapshots `stride` rounds apart."""
    rounds = np.rint(trace.time_s / array.interval_s).astype(int)
    samples, offsets_s = trace.links[:, link, 2], trace.links[:, link, 3]
    usable = (rounds % stride == 0) & np.isfinite(offsets_s)
    if usable.sum() < _LEAST_SPANS:
        return np.empty(0), np.empty(0)
    # A slow node now and then sits a round out, so the rate must go by its own samples.
    line = np.polynomial.Polynomial.fit(samples[usable], offsets_s[usable], 1)
    points = np.zeros(usable.sum(), ROUND)
    points["index"] = rounds[usable] // stride
    points["phase_rad"] = offsets_s[usable] - line(samples[usable])  # Any unit will do.
    lags = 1 << np.arange(int(rounds[-1] // stride // _LEAST_SPANS).bit_length())
    allan = Allan(lags)
    allan.add(points)
    deviations_s, counts = np.reshape(allan.deviations(), (-1, 2)).T
    spacing_s, enough = stride * array.interval_s, counts >= _LEAST_SPANS
    return lags[enough] * spacing_s, deviations_s[enough] / spacing_s


def plot_allan(array: ArrayFile, trace: Trace, stride: int, file: BinaryIO) -> None:
    figure = Figure(figsize=(8, 5), dpi=120, layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    total = sum(len(node.hears) for node in array.nodes)
    shown = np.unique(np.linspace(0, trace.links.shape[1] - 1, _MOST_LINKS).round().astype(int))
    names, lines, labels = node_labels(array), [], []
    for link in shown:
        listener, sender, _, _, q1_s, q2_per_s = trace.links[-1, link]
        taus_s, deviations = _allan_deviation(array, trace, link, stride)
        if not np.any(deviations > 0):
            continue
        lines += axes.loglog(taus_s, deviations, "o-", markersize=3, linewidth=1.2)
        learned = np.sqrt(q1_s / taus_s + q2_per_s * taus_s / 3)
        axes.loglog(taus_s, learned, ":", color=lines[-1].get_color(), linewidth=1)
        labels.append(f" {names[int(sender)]} → {names[int(listener)]}")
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
