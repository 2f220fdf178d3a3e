# SPDX-License-Identifier: GPL-3.0-or-later
"""Weights that move a beam, which calibration has put on the probe, to somewhere else."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._beam import Verb
from ..array_file import ArrayFile
from ..array_file.beam import Target, Weight
from ..errors import InputError
from .rig import NodeReport, Rig, probe_of

LIGHT_M_PER_S = 299_792_458.0


def has_geometry(array: ArrayFile) -> bool:
    return all(n.settings["position"] for n in array.nodes) and bool(probe_of(array).position)


def positions_m(array: ArrayFile) -> NDArray[np.float64]:
    for node in array.nodes:
        if not node.settings["position"]:
            raise array.error(("nodes", node.name, "position"), "is missing; steering needs it")
    if not probe_of(array).position:
        raise array.error(("probe", "position"), "is missing; steering starts from there")
    return np.array([node.settings["position"] for node in array.nodes])


def direction(azimuth_deg: ArrayLike, elevation_deg: float) -> NDArray[np.float64]:
    azimuth, elevation = np.radians(azimuth_deg), math.radians(elevation_deg)
    level, up = math.cos(elevation), np.full_like(azimuth, math.sin(elevation))
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), up], axis=-1)


def extra_flight_s(array: ArrayFile, where: ArrayLike, is_direction: bool) -> NDArray[np.float64]:
    """For each place and node: the time of flight less that to the probe, about the nodes' mean."""
    nodes_m, places = positions_m(array), np.asarray(where)[..., None, :]
    far_m = (
        -(places * nodes_m).sum(-1) if is_direction else np.linalg.norm(places - nodes_m, axis=-1)
    )
    extra_m = far_m - np.linalg.norm(np.array(probe_of(array).position) - nodes_m, axis=-1)
    return (extra_m - extra_m.mean(axis=-1, keepdims=True)) / LIGHT_M_PER_S


def steering_fields(
    array: ArrayFile, target: Target | None = None, weights: Mapping[str, Weight] | None = None
) -> list[dict[str, float]]:
    """Each node's part of a command to steer. What is not given is as the array file has it."""
    target = target or array.settings["steer"]
    given = {array.node(name).name: weight for name, weight in (weights or {}).items()}
    flights_s = np.zeros(len(array.nodes))
    if target.point:
        flights_s = extra_flight_s(array, target.point, False)
    elif target.azimuth is not None:
        flights_s = extra_flight_s(array, direction(target.azimuth, target.elevation or 0.0), True)
    fields = []
    for node, flight_s in zip(array.nodes, flights_s.tolist(), strict=True):
        own = given.get(node.name, node.settings["weight"])
        turns = array.carrier_hz * flight_s + own.phase / 360
        phase_rad = math.tau * math.remainder(turns, 1.0)
        fields.append({"gain": own.gain, "phase_rad": phase_rad, "delay_s": own.delay - flight_s})
    return fields


def steer(
    rig: Rig,
    target: Target | None = None,
    weights: Mapping[str, Weight] | None = None,
    at_s: float | None = None,
) -> list[NodeReport]:
    """`at_s` is in array time. Without it each node turns as soon as it is told."""
    return rig.command(
        Verb.STEER, steering_fields(rig.array, target, weights), **timing(rig.array, at_s)
    )


def timing(array: ArrayFile, at_s: float | None) -> dict[str, Any]:
    if at_s is not None and not 0 <= at_s * array.sample_rate_hz < 2**62:
        raise InputError(f"{at_s:g} s is not an array time")
    return {} if at_s is None else {"at": round(at_s * array.sample_rate_hz)}
