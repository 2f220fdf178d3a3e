# SPDX-License-Identifier: GPL-3.0-or-later
"""A node's `radio`: which USRP it runs on, and how that is set up."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..units import DECIBELS, FREQUENCY, TIME
from .document import Entry
from .schema import FLAG, REQUIRED, Choice, Integer, Key, Quantity, Section, Text


@dataclass(frozen=True)
class Radio:
    """Where a setting is None, the radio keeps its own."""

    args: Mapping[str, str]
    subdev: str | None = None
    rx_antenna: str | None = None
    tx_antenna: str | None = None
    rx_gain: float | None = None
    tx_gain: float | None = None
    rx_frame: int | None = None
    tx_frame: int | None = None
    clock_source: str | None = None
    time_source: str | None = None
    lo_offset: float = 0.0
    actuator: str = "host"
    command_interval: float = 0.0
    retune_lo: bool = False

    @property
    def is_virtual(self) -> bool:
        return self.args.get("type") == "virtual"


class _DeviceArguments:
    def read(self, entry: Entry) -> dict[str, str]:
        arguments: dict[str, str] = {}
        for item in filter(str.strip, entry.text().split(",")):
            key, _, value = (part.strip() for part in item.partition("="))
            if not key or "=" in value or not item.strip().isprintable():
                raise entry.error(f"{item.strip()!r} is not key=value")
            if key in arguments:
                raise entry.error(f"gives {key} more than once")
            arguments[key] = value
        # With nothing to go by, UHD would search every network and take any radio that answered.
        if not any(arguments.values()):
            raise entry.error("must name a radio, as in type=b200,serial=31A2B3C or type=virtual")
        return arguments


_GAIN = Quantity(DECIBELS, -100, 100)
_FRAME = Integer(16, 16384)

_SETTINGS = Section(
    (
        Key(
            "args",
            _DeviceArguments(),
            "UHD's device arguments; a network radio without `addr=` makes UHD broadcast",
            REQUIRED,
        ),
        Key("subdev", Text(), "the front end, such as A:B"),
        Key("rx_antenna", Text(), "the receiving port, such as RX2"),
        Key("tx_antenna", Text(), "the sending port, such as TX/RX"),
        Key("rx_gain", _GAIN, "the receiver's gain; one that it lacks is refused"),
        Key("tx_gain", _GAIN, "the transmitter's gain, likewise"),
        Key("rx_frame", _FRAME, "samples in a received UHD packet; by default a round, up to 360"),
        Key(
            "tx_frame",
            _FRAME,
            "the most in a sent one; a B2xx or N2xx takes `send_frame_size` in `args`",
        ),
        Key("clock_source", Text(), "such as internal, external or gpsdo"),
        Key("time_source", Text(), "internal for the host's clock, or where the PPS comes from"),
        Key(
            "lo_offset",
            Quantity(FREQUENCY, -1e8, 1e8),
            "moves the TX LO, and its leakage, off the carrier",
            0.0,
        ),
        Key("actuator", Choice({"host": "host", "uhd": "uhd"}), "what turns the payload", "host"),
        Key("command_interval", Quantity(TIME, 0, 1), "the least time between timed commands", 0.0),
        Key("retune_lo", FLAG, "moves the TX LO once, by the first correction", False),
    ),
    build=Radio,
)


class _RadioKind:
    """The settings, or the device arguments alone."""

    keys = _SETTINGS.keys

    def read(self, entry: Entry) -> Radio:
        if entry.is_mapping:
            return _SETTINGS.read(entry)
        return Radio(_DeviceArguments().read(entry))


RADIO = _RadioKind()


def check_radios(values: Mapping[str, Any], document: Entry) -> None:
    """Where bursts come and go, only the host may turn the samples."""
    entries = document.find("nodes").named()
    for name, node in values["nodes"].items():
        radio, is_half = node["radio"], values["duplex"] == "half"
        if not radio or not (is_half or node["channels"] > 1):
            continue
        entry = entries[name].find("radio")
        cause = (
            "in half duplex, since each burst zeroes the radio's digital oscillator"
            if is_half
            else "with several channels, since a burst of any one zeroes every digital oscillator"
        )
        if radio.actuator != "host":
            raise entry.find("actuator").error(f"must be host {cause}")
        if radio.lo_offset:
            raise entry.find("lo_offset").error(f"must be 0 {cause}")
