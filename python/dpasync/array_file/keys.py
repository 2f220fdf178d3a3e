# SPDX-License-Identifier: GPL-3.0-or-later
"""Every key of the array file.

A setting of the C library gets its key from its row in that library's table. To add a section,
define its `Section` in a module beside this one, as `targets.py` does, and give it a line in NODE
or ARRAY. Its value is then in `Node.settings` or `ArrayFile.settings`.
"""

from types import MappingProxyType

from .._core import ArraySettings
from ..units import FREQUENCY
from .beam import POINT, PROBE, STEER, WEIGHT, Target, Weight
from .channels import CHANNELS, ForEachChannel
from .declared import declared_keys
from .frame import FRAME, Frame
from .methods import MethodKind
from .network import NETWORK, AddressKind, Network
from .payload import PAYLOAD
from .radio import RADIO
from .room import LISTENING
from .schema import (
    REQUIRED,
    Integer,
    Key,
    ListOf,
    NodeName,
    NodeTable,
    Quantity,
    Section,
)
from .simulation import SIMULATION
from .targets import TARGETS

FORMAT_VERSION = 1

_RADIO_FREQUENCY = Quantity(FREQUENCY, 1e5, 1e12)

NODE = Section(
    (
        Key(
            "channels",
            CHANNELS,
            "its radio's antennas, named as the node and then with .1, .2 or .3; `pilot`, "
            "`position` and `weight` then take a list, and each takes the next port",
            1,
        ),
        Key(
            "pilot",
            ForEachChannel(Quantity(FREQUENCY)),
            "its tone's offset from the carrier; by default, chosen",
        ),
        Key("hears", ListOf(NodeName()), "the nodes that it follows; by default, all"),
        Key("address", AddressKind(), "the host:port where it listens for messages (port 47800)"),
        Key("radio", RADIO, "its USRP: these keys, or `args` alone; without one, it is simulated"),
        Key(
            "position",
            ForEachChannel(POINT, is_list=True),
            "its antenna's [x, y] or [x, y, z], in metres",
        ),
        Key(
            "weight", ForEachChannel(WEIGHT), "applied on top of calibration and steering", Weight()
        ),
    )
)

ARRAY = Section(
    (
        Key(
            "version",
            Integer(1, FORMAT_VERSION),
            "the version of the file's format",
            FORMAT_VERSION,
        ),
        *declared_keys(ArraySettings.SETTINGS),
        Key(
            "band",
            ListOf(_RADIO_FREQUENCY),
            "the [lowest, highest] frequency that may be occupied",
        ),
        Key(
            "listening",
            LISTENING,
            "slots with every payload off: `true`, or their times; on with `time_transfer`",
        ),
        Key(
            "payload",
            PAYLOAD,
            "`carrier`, `none`, `qpsk`, `live` or a file; the last three need a "
            "`payload_bandwidth`. A full-duplex array that receives has `none` by default",
            "carrier",
        ),
        Key("frame", FRAME, "the times of the frame, in half duplex", Frame()),
        Key("clock_model", MethodKind(), "a file with a clock model of your own"),
        Key("mixing", MethodKind(), "a file with a mixing rule of your own"),
        Key("nodes", NodeTable(NODE), "the array's 2 to 1,024 radios, by name", REQUIRED),
        Key("probe", PROBE, "the receiver that calibrates and measures"),
        Key("targets", TARGETS, "radios outside the array, by name", MappingProxyType({})),
        Key("steer", STEER, "where the beam points; by default, at the probe", Target()),
        Key("network", NETWORK, "how hosts reach each other", Network()),
        Key(
            "simulation",
            SIMULATION,
            "the scene of simulated and virtual nodes",
            MappingProxyType({}),
        ),
    )
)
