# SPDX-License-Identifier: GPL-3.0-or-later
"""Weights that move a beam, which calibration has put on the probe, to somewhere else."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._beam import WEIGHT, steer_weights
from .beam import Point, Probe, Target, Weight
from .model import ArrayFile


def probe_of(array: ArrayFile) -> Probe:
    return array.settings["probe"] or Probe()


def has_geometry(array: ArrayFile) -> bool:
    return all(n.settings["position"] for n in array.nodes) and bool(probe_of(array).position)


def radio_positions(array: ArrayFile) -> list[Point | None]:
    """The nodes' and then the targets', or nothing unless all are known."""
    places = [node.settings["position"] for node in array.nodes]
    return (
        [*places, *(each.position for each in array.targets.values())]
        if has_geometry(array)
        else []
    )


def require_geometry(array: ArrayFile) -> None:
    for node in array.nodes:
        if not node.settings["position"]:
            raise array.error(("nodes", node.name, "position"), "is missing; steering needs it")
    if not probe_of(array).position:
        raise array.error(("probe", "position"), "is missing; steering starts from there")


def centre_m(array: ArrayFile) -> NDArray[np.float64]:
    require_geometry(array)
    return np.mean([node.settings["position"] for node in array.nodes], axis=0)


def direction(azimuth_deg: ArrayLike, elevation_deg: float) -> NDArray[np.float64]:
    azimuth, elevation = np.radians(azimuth_deg), math.radians(elevation_deg)
    level, up = math.cos(elevation), np.full_like(azimuth, math.sin(elevation))
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), up], axis=-1)


def steering_fields(
    array: ArrayFile, target: Target | None = None, weights: Mapping[str, Weight] | None = None
) -> list[dict[str, float]]:
    """Each node's part of a command to steer. What is not given is as the array file has it."""
    target = target or array.settings["steer"]
    given = {array.node(name).name: weight for name, weight in (weights or {}).items()}
    own = [given.get(node.name, node.settings["weight"]) for node in array.nodes]
    joined = np.array([(each.gain, math.radians(each.phase), each.delay) for each in own], WEIGHT)
    if not target.is_probe:
        require_geometry(array)
        place = target.point or direction(target.azimuth or 0.0, target.elevation or 0.0)
        joined = steer_weights(
            array.config(), probe_of(array).position, place, not target.point, joined
        )
    return [
        {"gain": gain, "phase_rad": math.remainder(phase_rad, math.tau), "delay_s": delay_s}
        for gain, phase_rad, delay_s in joined.tolist()
    ]


def unsteering(array: ArrayFile) -> NDArray[np.complex64]:
    """What turns each node's path to the probe into its path to where the file steers."""
    fields = steering_fields(array, weights={node.name: Weight() for node in array.nodes})
    return np.exp([-1j * each["phase_rad"] for each in fields]).astype(np.complex64)
