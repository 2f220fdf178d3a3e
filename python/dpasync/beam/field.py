# SPDX-License-Identifier: GPL-3.0-or-later
"""The field over the room, from the nodes' positions and from what each adds at its target."""

from collections.abc import Mapping
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..array_file import ArrayFile
from ..array_file.weights import has_geometry
from ..outputs import with_plot
from ..result import Result
from ..run_options import RunOptions
from .aiming import LIGHT_M_PER_S, Reception

FILE_NAME = "field.png"
_PIXELS = 500
_MARGIN = 0.12
_RANGE_DB = 40


def can_plot(array: ArrayFile, receptions: Mapping[str, Reception]) -> bool:
    return has_geometry(array) and bool(_served(receptions))


def with_field(
    array: ArrayFile, result: Result, receptions: Mapping[str, Reception], options: RunOptions
) -> Result:
    if not can_plot(array, receptions):
        return result
    return with_plot(result, options, FILE_NAME, partial(plot_field, array, receptions))


def field_db(
    array: ArrayFile, target: str, arrivals: NDArray[np.complex128], places_m: NDArray[np.float64]
) -> NDArray[np.float64]:
    """In free space with no loss by distance, over the level at the target."""
    total = np.zeros(places_m.shape[:-1], complex)
    for node, arrival in zip(array.nodes, arrivals, strict=True):
        node_m = np.array(node.settings["position"])
        there_m = np.linalg.norm(node_m - array.targets[target].position)
        detour_m = np.linalg.norm(places_m - node_m, axis=-1) - there_m
        total += arrival * np.exp(-2j * np.pi * array.carrier_hz / LIGHT_M_PER_S * detour_m)
    return 20 * np.log10(np.maximum(np.abs(total) / abs(arrivals.sum()), 1e-9))


def plot_field(array: ArrayFile, receptions: Mapping[str, Reception], file: BinaryIO) -> None:
    from matplotlib.figure import Figure  # It takes a second to load.

    served = _served(receptions)
    nodes_m = np.array([node.settings["position"] for node in array.nodes])
    all_m = np.array([*nodes_m, *(target.position for target in array.targets.values())])[:, :2]
    margin_m = _MARGIN * max(np.ptp(all_m, axis=0).max(), 1.0)
    low_m, high_m = all_m.min(axis=0) - margin_m, all_m.max(axis=0) + margin_m
    x_m, y_m = np.meshgrid(*np.linspace(low_m, high_m, _PIXELS).T)
    columns = min(len(served), 2)
    rows = -(-len(served) // columns)
    aspect = float(np.clip((high_m - low_m)[1] / (high_m - low_m)[0], 0.4, 1.5))
    figure = Figure(
        figsize=(1 + 5 * columns, 0.9 + 4.5 * aspect * rows), dpi=120, layout="constrained"
    )
    for place, (name, arrivals) in enumerate(served.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        height_m = np.full_like(x_m, (array.targets[name].position or (0, 0, 0))[2])
        image = axes.imshow(
            field_db(array, name, arrivals, np.stack([x_m, y_m, height_m], axis=-1)),
            origin="lower",
            extent=(low_m[0], high_m[0], low_m[1], high_m[1]),
            cmap="magma",
            vmin=-_RANGE_DB,
            vmax=0,
        )
        _mark(axes, array, nodes_m, name)
        sir_db = receptions[name].sir_db
        above = f": {sir_db:.0f} dB above the others' there" if np.isfinite(sir_db) else ""
        axes.set_title(f"Payload of {name}{above}", parse_math=False, fontsize=11)
        axes.set(xlabel="x (m)", ylabel="y (m)")
    figure.colorbar(image, ax=figure.axes, label="Level in free space (dB)", shrink=0.8)
    figure.savefig(file, format="png")


def _served(receptions: Mapping[str, Reception]) -> dict[str, NDArray[np.complex128]]:
    given = {name: each.arrivals for name, each in receptions.items()}
    return {name: each for name, each in given.items() if each is not None and each.sum()}


def _mark(axes: Any, array: ArrayFile, nodes_m: NDArray[np.float64], wanted: str) -> None:
    axes.scatter(*nodes_m.T[:2], marker="^", color="white", edgecolor="black", label="nodes")
    for name, target in array.targets.items():
        x_m, y_m, _ = target.position or (0, 0, 0)
        colour = "#00c853" if name == wanted else "#40c4ff"
        axes.scatter(x_m, y_m, s=120, facecolor="none", edgecolor=colour, linewidth=2)
        axes.annotate(
            name,
            (x_m, y_m),
            (0, 11),
            textcoords="offset points",
            ha="center",
            parse_math=False,
            bbox={"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0},
        )
