# SPDX-License-Identifier: GPL-3.0-or-later
"""Every key of the array file.

To add a section, define its `Section` in a module beside this one, as `simulation.py` does, and
give it a line in NODE or ARRAY. Its value is then in `Node.settings` or `ArrayFile.settings`.
"""

from types import MappingProxyType

from .._core import Learning
from ..units import DEGREES, FRACTION, FREQUENCY, PPM, SAMPLE_RATE, TIME
from .beam import PAYLOAD, POINT, PROBE, STEER, WEIGHT, Target, Weight
from .network import NETWORK, AddressKind, Network
from .radio import RADIO
from .room import LISTENING
from .schema import (
    FLAG,
    REQUIRED,
    Choice,
    Integer,
    Key,
    ListOf,
    NodeName,
    NodeTable,
    Quantity,
    Section,
)
from .simulation import SIMULATION

FORMAT_VERSION = 1

_RADIO_FREQUENCY = Quantity(FREQUENCY, 1e5, 1e12)
_LEARNING = Choice({"multi_lag": Learning.MULTI_LAG, "one_step": Learning.ONE_STEP})

NODE = Section(
    (
        Key("pilot", Quantity(FREQUENCY), "the node's tone, from the carrier"),
        Key("hears", ListOf(NodeName()), "the nodes that it follows"),
        Key("address", AddressKind(), "the host:port where it listens for state"),
        Key("radio", RADIO, "the USRP that it runs on"),
        Key("position", POINT, "of its antenna"),
        Key("weight", WEIGHT, "on top of calibration and steering", Weight()),
    )
)

ARRAY = Section(
    (
        Key("version", Integer(1, FORMAT_VERSION), "of the file's format", FORMAT_VERSION),
        Key(
            "carrier",
            _RADIO_FREQUENCY,
            "the frequency that the array sends on",
            REQUIRED,
            "carrier_hz",
        ),
        Key(
            "sample_rate",
            Quantity(SAMPLE_RATE, 1e3, 1e10),
            "of every radio",
            REQUIRED,
            "sample_rate_hz",
        ),
        Key("interval", Quantity(TIME, 1e-6, 1), "one round", field="interval_s"),
        Key(
            "lead",
            Quantity(TIME, 0, 10),
            "from a window's end to its correction going on air",
            field="lead_s",
        ),
        Key("tolerance", Quantity(PPM, 0, 1e-3), "of each oscillator", field="tolerance"),
        Key(
            "payload_bandwidth",
            Quantity(FREQUENCY, 0),
            "kept clear of pilots",
            0.0,
            "payload_bandwidth_hz",
        ),
        Key(
            "band",
            ListOf(_RADIO_FREQUENCY),
            "the lowest and highest frequency that may be occupied",
        ),
        Key("listening", LISTENING, "slots in which every payload is off"),
        Key("time_transfer", FLAG, "agree on array time over the air", field="time_transfer"),
        Key("cancel_paths", FLAG, "on two-way links", field="cancel_paths"),
        Key(
            "message_interval",
            Quantity(TIME, 0, 10),
            "between a node's messages",
            field="message_interval_s",
        ),
        Key(
            "max_error",
            Quantity(DEGREES, 0.01, 180),
            "a node mutes its payload beyond this",
            field="max_error_deg",
        ),
        Key(
            "pilot_amplitude", Quantity(FRACTION, 1e-6, 1), "of full scale", field="pilot_amplitude"
        ),
        Key(
            "payload_amplitude",
            Quantity(FRACTION, 0, 1),
            "of full scale",
            field="payload_amplitude",
        ),
        Key("learning", _LEARNING, "how links learn their noise", field="learning"),
        Key("payload", PAYLOAD, "what `run` sends", "carrier"),
        Key("nodes", NodeTable(NODE), "the radios, by name", REQUIRED),
        Key("probe", PROBE, "the receiver that calibrates and measures"),
        Key("steer", STEER, "where the beam points", Target()),
        Key("network", NETWORK, "how hosts exchange state", Network()),
        Key("simulation", SIMULATION, "the world of simulated nodes", MappingProxyType({})),
    )
)
