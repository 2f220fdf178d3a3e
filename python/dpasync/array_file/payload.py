# SPDX-License-Identifier: GPL-3.0-or-later
"""The `payload` key."""

from dataclasses import dataclass, field
from typing import Any

from .._core import AimTarget, Programme
from .document import Entry
from .schema import FLAG, REQUIRED, Choice, Key, Section, Text


@dataclass(frozen=True)
class Sent:
    file: str
    repeat: bool


@dataclass(frozen=True)
class Payload:
    id: int = 0
    """Tells one payload from another, for hosts to compare."""
    programme: Programme | None = None
    """What each node holds in advance."""
    duration_s: float = 0.0
    """Of a file, once its packets have been placed."""
    packet_count: int = 0
    air_share: float = 0.0
    """Of that time, what its packets fill."""
    plays_once: bool = False
    repeats: bool = True
    """Its own samples. `plays_once` may speak for a target's."""
    samples: Any = field(default=None, repr=False, compare=False)
    """The programme's, as a NumPy array."""


@dataclass(frozen=True)
class Aim:
    """A target's files, once they have been read."""

    name: str
    is_avoided: bool
    payload: Payload | None = None
    preamble: Any = field(default=(), repr=False, compare=False)

    def config(self) -> AimTarget:
        own = self.payload or Payload()
        return AimTarget(self.name, self.is_avoided, own.programme, own.id, self.preamble)


NAMED = {
    "carrier": Payload(),
    "qpsk": Payload(1),
    "live": Payload(2, Programme.silence()),
    "none": Payload(3, Programme.silence()),
}
SENT = Section(
    (
        Key("file", Text(), "a recording", REQUIRED),
        Key("repeat", FLAG, "whether it repeats for as long as the run lasts", False),
    ),
    build=Sent,
)


class _PayloadKind:
    """A word, or a file."""

    keys = SENT.keys

    def read(self, entry: Entry) -> Sent | str:
        if entry.is_mapping:
            return SENT.read(entry)
        if "." in entry.text():
            raise entry.error(f"to send a recording, write {{file: {entry.text()}}}")
        return Choice({name: name for name in NAMED}).read(entry)


PAYLOAD = _PayloadKind()
