# SPDX-License-Identifier: GPL-3.0-or-later
"""The picture of a run."""

from typing import Any, BinaryIO

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from .._runner import STATES
from ..array_file import ArrayFile
from ..labels import node_labels
from ..result import Result, Score, Trace
from ..units import FREQUENCY, TIME

_STATE_COLOURS = {
    "acquiring": "#c8c8c8",
    "locked": "#4c9f70",
    "holdover": "#f0b429",
    "lost": "#b5302f",
}
_MAX_NAMED_NODES = 10
_ERROR_STRETCHES = 30


def plot_run(array: ArrayFile, result: Result, trace: Trace, file: BinaryIO) -> None:
    assert result.score
    names = node_labels(array)
    figure = Figure(figsize=(11, 6.5), dpi=120, layout="constrained")
    panels = figure.subplot_mosaic(
        [["phase"] * 3, ["start", "error", "states"]], height_ratios=[5, 4]
    )
    figure.suptitle(_headline(array, result, result.score), fontsize=12, fontweight="bold")
    for axes in panels.values():
        axes.set_prop_cycle(color=_colours(len(names)))
        axes.spines[["top", "right"]].set_visible(False)
        axes.set(xlabel="Time (s)", xlim=(0, result.duration_s))
        axes.locator_params("x", nbins=5)

    # As the score does, take one constant out of each node's phase.
    phase_deg = np.ma.masked_invalid(trace.phase_deg)
    phase_deg = phase_deg - phase_deg.mean(axis=0)
    _plot_phases(panels["phase"], names, trace.air_time_s, phase_deg, result.score.floor_deg)
    _plot_start(panels["start"], trace, result)
    _plot_error(panels["error"], trace.air_time_s, phase_deg, result.score.floor_deg)
    _plot_states(panels["states"], names, trace)
    figure.savefig(file, format="png")


def _headline(array: ArrayFile, result: Result, score: Score) -> str:
    subject = f"{len(array.nodes)} simulated nodes at {FREQUENCY.format(array.carrier_hz)}"
    if result.lock_time_s is None or not score.scored_s:
        return f"{subject}: {'locked at the very end' if result.locked else 'did not lock'}"
    return (
        f"{subject}: locked in {TIME.format(result.lock_time_s, 3)}"
        f"{'' if result.locked else ' and then lost'}, "
        f"{score.phase_error_deg:.3g}° RMS, coherent gain {100 * score.coherent_gain:.3f} %"
    )


def _colours(count: int) -> list[Any]:
    if count <= _MAX_NAMED_NODES:
        return list(colormaps["tab10"].colors)
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def _plot_phases(
    axes: Axes, names: list[str], time_s: NDArray[np.float64], phase_deg: Any, floor_deg: float
) -> None:
    axes.set(title="True phase at each antenna, against the array's mean", ylabel="Phase (°)")
    if not phase_deg.count():
        _say_muted(axes)
        return
    lines = axes.plot(time_s, phase_deg, linewidth=0.5, alpha=0.7)
    for sign in (-1, 1):
        floor = axes.axhline(sign * floor_deg, color="black", linestyle="--", linewidth=1)
    named = len(names) if len(names) <= _MAX_NAMED_NODES else 0
    # Matplotlib leaves out labels that start with an underscore.
    labels = [f" {name}" for name in names[:named]] + [" ± floor"]
    legend = axes.legend(
        [*lines[:named], floor], labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
    )
    for line in legend.get_lines()[:named]:
        line.set(linewidth=2.5, alpha=1)


def _plot_start(axes: Axes, trace: Trace, result: Result) -> None:
    axes.set(title="Start-up", xlabel="Time (ms)")
    time_ms = 1e3 * trace.time_s
    if result.lock_time_s is None:
        axes.plot(time_ms, trace.freq_hz, linewidth=1.2)
        axes.set(xlim=(0, time_ms[-1]), ylabel="Frequency correction (Hz)")
        return
    lock_ms = 1e3 * result.lock_time_s
    shown = time_ms <= 1.5 * lock_ms
    to_go_hz = trace.freq_hz[shown][-1] - trace.freq_hz[shown]
    axes.plot(time_ms[shown], to_go_hz, linewidth=1.2)
    axes.set_yscale("symlog", linthresh=10)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(0, time_ms[shown][-1]), ylabel="Frequency left to correct (Hz)")
    axes.axvline(lock_ms, color="black", linestyle=":")
    axes.text(lock_ms, 0.97, " locked", va="top", transform=axes.get_xaxis_transform())


def _plot_error(axes: Axes, time_s: NDArray[np.float64], phase_deg: Any, floor_deg: float) -> None:
    axes.set(title="Phase error over all nodes", ylabel="RMS (°)")
    power = np.square(phase_deg).mean(axis=1)
    heard = ~np.ma.getmaskarray(power)
    if not heard.any():
        _say_muted(axes)
        return
    counts, edges_s = np.histogram(time_s[heard], _ERROR_STRETCHES)
    sums, _ = np.histogram(time_s[heard], edges_s, weights=power.compressed())
    error_deg = np.sqrt(sums / np.where(counts, counts, np.nan))
    axes.stairs(error_deg, edges_s, baseline=None, color="#1f4e79", linewidth=1.5, label="measured")
    axes.axhline(
        floor_deg, color="black", linestyle="--", linewidth=1, label=f"floor, {floor_deg:.3g}°"
    )
    axes.set_ylim(0, 1.3 * max(np.nanmax(error_deg), floor_deg) or 1)
    axes.legend(loc="lower right", frameon=False)


def _plot_states(axes: Axes, names: list[str], trace: Trace) -> None:
    colours = [_STATE_COLOURS[state] for state in STATES]
    axes.pcolormesh(
        np.append(0, trace.time_s),
        np.arange(len(names) + 1) - 0.5,
        trace.states.T,
        cmap=ListedColormap(colours),
        vmin=-0.5,
        vmax=len(colours) - 0.5,
    )
    ticks = range(0, len(names), -(-len(names) // _MAX_NAMED_NODES))
    axes.set_yticks(ticks, [names[index] for index in ticks])
    axes.invert_yaxis()
    axes.set_title("State of each node")
    patches = [Patch(color=colour) for colour in colours]
    axes.legend(
        patches, STATES, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, handlelength=1
    )


def _say_muted(axes: Axes) -> None:
    axes.text(0.5, 0.5, "The array never sent", ha="center", color="grey", transform=axes.transAxes)
    axes.set_yticks([])
