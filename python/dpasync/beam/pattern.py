# SPDX-License-Identifier: GPL-3.0-or-later
"""The beam pattern that follows from the nodes' positions and from what the probe hears of each."""

from collections.abc import Sequence
from functools import partial
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._beam import gains_at
from ..array_file import ArrayFile
from ..array_file.weights import centre_m, direction, has_geometry, probe_of
from ..outputs import with_plot
from ..result import Result
from ..run_options import RunOptions

Reals = NDArray[np.float64]
_AZIMUTHS_DEG = np.linspace(-180, 180, 7201)
_FLOOR_DB = -35


def _bearing(array: ArrayFile, point_m: Sequence[float] | None = None) -> tuple[float, ...]:
    """Azimuth, elevation and range, from the array's centre to the point, or else the probe."""
    x, y, z = offset_m = np.array(point_m or probe_of(array).position) - centre_m(array)
    azimuth, elevation = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return azimuth, elevation, float(np.linalg.norm(offset_m))


def _aim(array: ArrayFile) -> tuple[float, ...]:
    target = array.settings["steer"]
    if target.azimuth is not None:
        return (target.azimuth + 180) % 360 - 180, target.elevation or 0.0, np.inf
    return _bearing(array, target.point)


def pattern(array: ArrayFile, amplitudes: NDArray[np.complex128], azimuths_deg: Reals) -> Reals:
    """The coherent gain around the array, at the target's elevation and range."""
    _, elevation_deg, range_m = _aim(array)
    where = direction(azimuths_deg, elevation_deg)
    if np.isfinite(range_m):
        where = centre_m(array) + range_m * where
    return gains_at(
        array.config(), probe_of(array).position, where, bool(np.isinf(range_m)), amplitudes
    )


def with_pattern(
    array: ArrayFile, result: Result, amplitudes: NDArray[np.complex128], options: RunOptions
) -> Result:
    if not has_geometry(array) or not np.abs(amplitudes).sum() > 0:
        return result
    return with_plot(result, options, "pattern.png", partial(plot_pattern, array, amplitudes))


def plot_pattern(array: ArrayFile, amplitudes: NDArray[np.complex128], file: BinaryIO) -> None:
    from matplotlib.figure import Figure  # It takes a second to load.

    gain_db = 10 * np.log10(np.maximum(pattern(array, amplitudes, _AZIMUTHS_DEG), 1e-9))
    figure = Figure(figsize=(9, 4.5), dpi=120, layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.plot(_AZIMUTHS_DEG, gain_db, color="#1f4e79", linewidth=1.3, label="pattern")
    probe_deg = _bearing(array)[0]
    axes.axvline(probe_deg, color="#b5302f", linestyle=":", label=f"probe, {probe_deg:.1f}°")
    if not array.settings["steer"].is_probe:
        aim_deg = _aim(array)[0]
        axes.axvline(aim_deg, color="#4c9f70", linestyle="--", label=f"target, {aim_deg:.1f}°")
    axes.axhline(-10 * np.log10(len(amplitudes)), color="grey", linewidth=0.8, label="no sync")
    axes.set(
        title="Beam pattern in free space, from each node's phase at the probe",
        xlabel="Azimuth (°)",
        ylabel="Coherent gain (dB)",
        xlim=(-180, 180),
        xticks=range(-180, 181, 30),
        ylim=(_FLOOR_DB, 2),
    )
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=4, frameon=False)
    figure.savefig(file, format="png")
