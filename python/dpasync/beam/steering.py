# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells running nodes to steer."""

from collections.abc import Mapping
from typing import Any

from .._beam import Verb
from ..array_file import ArrayFile
from ..array_file.beam import Target, Weight
from ..array_file.weights import steering_fields
from ..errors import InputError
from .rig import NodeReport, Rig


def steer(
    rig: Rig,
    target: Target | None = None,
    weights: Mapping[str, Weight] | None = None,
    at_s: float | None = None,
) -> list[NodeReport]:
    """`at_s` is in array time. Without it each node turns as soon as it is told."""
    if target or weights:
        refuse_steering(rig.array)
    return rig.command(
        Verb.STEER, steering_fields(rig.array, target, weights), **timing(rig.array, at_s)
    )


def refuse_steering(array: ArrayFile) -> None:
    if array.aims:
        raise InputError(f"{array.source}: this array aims at its targets, so it cannot be steered")


def timing(array: ArrayFile, at_s: float | None) -> dict[str, Any]:
    if at_s is not None and not 0 <= at_s * array.sample_rate_hz < 2**62:
        raise InputError(f"{at_s:g} s is not an array time")
    return {} if at_s is None else {"at": round(at_s * array.sample_rate_hz)}
