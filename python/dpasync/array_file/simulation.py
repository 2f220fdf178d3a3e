# SPDX-License-Identifier: GPL-3.0-or-later
"""The `simulation` section: the world that simulated nodes live in."""

import math
from collections.abc import Mapping
from typing import Any

from .._core import World
from ..units import DECIBELS, FRACTION, FREQUENCY, NUMBER, PPM, TIME
from .faults import FaultList
from .schema import Integer, Key, Quantity, Section

_USUAL_START_OFFSET = 2e-6
_LEVEL = Quantity(DECIBELS, -200, 80, off=-math.inf)

SIMULATION = Section(
    (
        Key(
            "q1",
            Quantity(NUMBER, 0, 1e-12),
            "each oscillator's white frequency noise, in s",
            field="q1_s",
        ),
        Key(
            "q2",
            Quantity(NUMBER, 0, 1e-9),
            "its random-walk frequency noise, in 1/s",
            field="q2_per_s",
        ),
        Key(
            "start_offset",
            Quantity(PPM, 0, 1e-3),
            "oscillators start within ± this",
            field="start_offset",
        ),
        Key(
            "snr",
            Quantity(DECIBELS, -60, 120),
            "of a neighbour's pilot, per sample",
            field="snr_db",
        ),
        Key(
            "gain_spread",
            Quantity(DECIBELS, 0, 40),
            "links differ by up to ± this",
            field="gain_spread_db",
        ),
        Key(
            "stranger_level", _LEVEL, "pilots of nodes that are not neighbours", field="stranger_db"
        ),
        Key("own_pilot_level", _LEVEL, "a node's own pilot in its receiver", field="own_pilot_db"),
        Key("dc_level", _LEVEL, "the receiver's DC offset", field="dc_db"),
        Key(
            "image_level",
            Quantity(DECIBELS, -200, 0, off=-math.inf),
            "each IQ image against its tone",
            field="image_db",
        ),
        Key(
            "reflection_level",
            Quantity(DECIBELS, -200, 0, off=-math.inf),
            "one between each two nodes, against their direct path",
            field="reflection_db",
        ),
        Key(
            "reflection_doppler",
            Quantity(FREQUENCY, 0, 1e3),
            "each moves at up to this",
            field="reflection_doppler_hz",
        ),
        Key(
            "reflection_delay",
            Quantity(TIME, 0, 1e-6),
            "each is up to this much later",
            field="reflection_delay_s",
        ),
        Key(
            "regrowth",
            Quantity(DECIBELS, -200, -25, off=-math.inf),
            "each amplifier's power outside the payload's band",
            field="regrowth_db",
        ),
        Key("adc_bits", Integer(0, 24), "of each node's receiver", field="adc_bits"),
        Key("rx_gain", Quantity(DECIBELS, -100, 100), "ahead of that ADC", field="rx_gain_db"),
        Key(
            "tuning_error",
            Quantity(FREQUENCY, 0, 1e3),
            "between a node's transmitter and receiver",
            field="tuning_error_hz",
        ),
        Key("clock_spread", Quantity(TIME, 0, 1e3), "between the clocks at the start"),
        Key("group_delay", Quantity(TIME, 0, 1e-4), "each radio's is up to this, each way"),
        Key(
            "message_delay",
            Quantity(TIME, 0, 1),
            "the least age of a message",
            field="message_delay_s",
        ),
        Key(
            "message_jitter", Quantity(TIME, 0, 1), "up to this much more", field="message_jitter_s"
        ),
        Key(
            "message_loss",
            Quantity(FRACTION, 0, 1),
            "the share of messages lost",
            field="message_loss",
        ),
        Key("faults", FaultList(), "what goes wrong, where and when", ()),
    )
)


def make_world(values: Mapping[str, Any], carrier_hz: float, tolerance: float, seed: int) -> World:
    world = World()
    world.seed = seed
    # A file that allows for poor oscillators gets them.
    world.start_offset = min(tolerance, max(_USUAL_START_OFFSET, 0.8 * tolerance))
    world.faults = [fault.make(carrier_hz) for fault in values.get("faults", ())]
    SIMULATION.fill(world, values).check()
    return world
