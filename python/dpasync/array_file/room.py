# SPDX-License-Identifier: GPL-3.0-or-later
"""Listening slots, and the defaults that follow from other keys."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from .._core import ArraySettings
from ..units import TIME
from .document import Entry
from .schema import FLAG, Key, Quantity, Section

# What USB and Wi-Fi allow. The loop's gains follow the messages' measured age.
REAL_RADIO_DEFAULTS = {"lead": 10e-3, "message_interval": 5e-3}
# The shortest slot that always holds a window, as often as leaves the payload 80 % of the time.
_LENGTH_ROUNDS = 3
_PERIOD_PER_LENGTH = 16 / 3


@dataclass(frozen=True)
class Listening:
    every: float | None = None
    length: float | None = None

    def fill(self, settings: ArraySettings) -> None:
        settings.slot_length_s = self.length or _LENGTH_ROUNDS * settings.interval_s
        settings.slot_period_s = self.every or _PERIOD_PER_LENGTH * settings.slot_length_s


_SLOTS = Section(
    (
        Key(
            "every",
            Quantity(TIME, 1e-6, 100),
            "from one slot to the next; by default, 16/3 of `length`",
        ),
        Key("length", Quantity(TIME, 1e-6, 100), "each slot's length; by default, 3 rounds"),
    ),
    build=Listening,
)


class _ListeningKind:
    """The slots' times, or just yes or no."""

    keys = _SLOTS.keys

    def read(self, entry: Entry) -> Listening | bool:
        if entry.is_mapping:
            return _SLOTS.read(entry)
        return FLAG.read(entry) and Listening()


LISTENING = _ListeningKind()


def has_real_radios(values: Mapping[str, Any]) -> bool:
    return any(node["radio"] and not node["radio"].is_virtual for node in values["nodes"].values())


def with_defaults(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """The file's values, and those that they imply for keys that were left out."""
    implied: dict[str, Any] = dict(REAL_RADIO_DEFAULTS) if has_real_radios(values) else {}
    implied["payload_bandwidth"] = 0.0
    if values["duplex"] == "half" or values["receive"]:
        implied["time_transfer"] = True
    given = values["time_transfer"]
    if values["duplex"] != "half" and (values["receive"] if given is None else given):
        implied["listening"] = Listening()
    left_out = {key: value for key, value in implied.items() if values[key] is None}
    return MappingProxyType({**values, **left_out})
