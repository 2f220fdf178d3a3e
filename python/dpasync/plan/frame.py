# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame of a half-duplex array, as a list and as a picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from .. import _frame
from ..array_file import ArrayFile
from ..units import TIME

_COLUMNS = 64
_MOST_NAMES = 8
_LETTERS = {"pilot": "P", "burst": "B", "sounding": "S", "uplink": "U", "payload": "="}
_USES = {
    "burst": "one node sends, for time transfer",
    "sounding": "one node sends, for reciprocity",
    "uplink": "every node listens",
    "payload": "every locked node sends",
}


@dataclass(frozen=True)
class Slot:
    kind: str
    start_s: float
    length_s: float
    pilots: tuple[str, ...]
    """The nodes that send their pilots in it."""


def frame_slots(array: ArrayFile) -> list[Slot]:
    """In order. There are none in full duplex."""
    rate_hz = array.sample_rate_hz
    return [
        Slot(kind, start / rate_hz, (end - start) / rate_hz, tuple(pilots))
        for kind, start, end, pilots in _frame.slots(array.config())
    ]


def draw(slots: Sequence[Slot]) -> str:
    """To scale, but that no slot is too short to see."""
    column_s = sum(slot.length_s for slot in slots) / _COLUMNS
    parts = (
        _LETTERS[kind] * sum(max(round(slot.length_s / column_s), 1) for slot in same)
        for kind, same in groupby(slots, lambda slot: slot.kind)
    )
    return f"|{'|'.join(parts)}|"


def describe(slot: Slot) -> tuple[str, str, str, str]:
    senders = (
        ", ".join(slot.pilots) if len(slot.pilots) <= _MOST_NAMES else f"{len(slot.pilots)} nodes"
    )
    return (
        f"{_LETTERS[slot.kind]} {slot.kind}",
        TIME.format(slot.start_s, 4),
        TIME.format(slot.length_s, 4),
        _USES.get(slot.kind) or (f"from {senders}" if senders else "unused"),
    )
