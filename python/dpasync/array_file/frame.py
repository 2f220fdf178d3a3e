# SPDX-License-Identifier: GPL-3.0-or-later
"""The `frame` of a half-duplex array."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._core import ArraySettings
from ..units import TIME
from .document import Entry
from .schema import Key, Quantity, Section

_UPLINK_ROUNDS = 10


@dataclass(frozen=True)
class Frame:
    """In seconds. What is None is chosen to suit the other keys."""

    length: float | None = None
    uplink: float | None = None
    settling: float | None = None
    guard: float | None = None

    def fill(self, settings: ArraySettings) -> None:
        if settings.duplex != "half":
            return
        settings.slot_period_s = self.length or 0.0
        if self.uplink is not None:
            settings.uplink_s = self.uplink
        elif settings.receives or settings.beam == "reciprocity":
            settings.uplink_s = _UPLINK_ROUNDS * settings.interval_s
        if self.settling is not None:
            settings.settling_s = self.settling
        if self.guard is not None:
            settings.guard_s = self.guard


_PART = Quantity(TIME, 0, 1)

FRAME = Section(
    (
        Key(
            "length",
            Quantity(TIME, 1e-6, 100),
            "how long a frame lasts: 50 rounds, or up to 100 to leave the payload 40 % of it",
        ),
        Key(
            "uplink",
            _PART,
            "how long all nodes listen in each frame: 10 rounds to receive or for reciprocity, "
            "and otherwise 0",
        ),
        Key("settling", _PART, "how long a radio's switch takes to settle once it turns: 10 µs"),
        Key("guard", _PART, "twice the longest delay through two radios and the air between: 8 µs"),
    ),
    build=Frame,
)


def check_duplex(values: Mapping[str, Any], document: Entry) -> None:
    if values["duplex"] != "half":
        if values["frame"] != Frame():
            raise document.find("frame").error("needs `duplex: half`")
    elif values["listening"]:
        raise document.find("listening").error("is for full duplex; half duplex has a `frame`")
    elif not values["time_transfer"]:
        raise document.find("time_transfer").error("must be on in half duplex, to find the frame")
    elif values["receive"] and values["frame"].uplink == 0:
        raise document.find("frame", "uplink").error("must be more than 0, to receive in")
