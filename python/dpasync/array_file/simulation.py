# SPDX-License-Identifier: GPL-3.0-or-later
"""The `simulation` section: the world that simulated nodes live in."""

from collections.abc import Mapping
from typing import Any

from .._core import World
from ..units import DEGREES, FREQUENCY, TIME
from .declared import declared_keys
from .faults import FaultList
from .schema import REQUIRED, Key, Quantity, Section, Text

_OSCILLATOR = Section(
    (
        Key("file", Text(), "what `track --csv` wrote, or seconds and time error", REQUIRED),
        Key(
            "carrier",
            Quantity(FREQUENCY, 1, 1e15),
            "the frequency at which `track` saw it; by default, the array's",
        ),
    )
)

SIMULATION = Section(
    (
        *declared_keys(World.SETTINGS),
        Key("oscillator", _OSCILLATOR, "a measured oscillator, for every clock to follow"),
        Key(
            "fan",
            Quantity(DEGREES, 0, 360),
            "the peak of a 45 to 120 Hz sine on each carrier's phase",
        ),
        Key("clock_spread", Quantity(TIME, 0, 1e3), "the spread of the clocks at the start"),
        Key("group_delay", Quantity(TIME, 0, 1e-4), "the most delay in a radio, the same each way"),
        Key("faults", FaultList(), "a list of up to 32 faults", ()),
    )
)


def make_world(values: Mapping[str, Any], carrier_hz: float, tolerance: float, seed: int) -> World:
    world = World()
    world.seed = seed
    # A file that allows for poor oscillators gets them.
    world.start_offset = min(tolerance, max(world.start_offset, 0.8 * tolerance))
    world.fan_s = (values.get("fan") or 0.0) / 360 / carrier_hz
    if values.get("oscillator"):
        world.q2_per_s = 0.0  # The record has all that is slow.
    world.faults = [fault.make(carrier_hz) for fault in values.get("faults", ())]
    SIMULATION.fill(world, values).check()
    return world
