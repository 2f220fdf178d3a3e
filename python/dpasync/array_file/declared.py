# SPDX-License-Identifier: GPL-3.0-or-later
"""The keys that the C library declares, in its tables of settings."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from .. import units
from .schema import FLAG, REQUIRED, Choice, Integer, Key, Kind, Quantity

_UNITS = {
    "": units.NUMBER,
    "%": units.FRACTION,
    "Hz": units.FREQUENCY,
    "S/s": units.SAMPLE_RATE,
    "dB": units.DECIBELS,
    "deg": units.DEGREES,
    "m": units.LENGTH,
    "ppm": units.PPM,
    "ppm/s": units.PPM_PER_S,
    "s": units.TIME,
}


def declared_keys(settings: Sequence[Mapping[str, Any]]) -> tuple[Key, ...]:
    return tuple(
        Key(each["key"], _kind(each), each["help"], _default(each), each["field"])
        for each in settings
        if each["key"]
    )


def _kind(setting: Mapping[str, Any]) -> Kind:
    low, high = setting["low"], setting["high"]
    if setting["choices"]:
        return Choice({name: name for name in setting["choices"][int(low) : int(high) + 1]})
    if isinstance(setting["usual"], bool):
        return FLAG
    if isinstance(setting["usual"], int):
        return Integer(int(low), int(high))
    return Quantity(
        _UNITS[setting["unit"]], low, high, -math.inf if setting["may_be_off"] else None
    )


def _default(setting: Mapping[str, Any]) -> Any:
    """None leaves the default to the struct."""
    usual = setting["usual"]
    return REQUIRED if isinstance(usual, float) and -math.inf < usual < setting["low"] else None
