# SPDX-License-Identifier: GPL-3.0-or-later
"""What the listening slots leave to the payload."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..array_file import ArrayFile
from ..units import TIME


@dataclass(frozen=True)
class AirTime:
    slot_period_s: float
    """0 without slots."""
    slot_length_s: float
    stream_share: float
    """Of the time, that in which a plain stream is on."""
    longest_packet_s: float


def air_time(array: ArrayFile) -> AirTime:
    settings = array.config().settings
    period_s, length_s = settings.slot_period_s, settings.slot_length_s
    share = 1 - length_s / period_s if period_s else 1.0
    return AirTime(period_s, length_s, share, array.longest_packet_s)


def blanking(array: ArrayFile) -> Iterator[str]:
    slots = air_time(array)
    is_stream = not (
        array.payload.packet_count or array.settings["payload"] in ("carrier", "live", "none")
    )
    if not (slots.slot_period_s and is_stream):
        return
    length, period = TIME.format(slots.slot_length_s, 4), TIME.format(slots.slot_period_s, 4)
    cause = "the other slots" if array.settings["duplex"] == "half" else "the listening slots"
    yield (
        f"a plain stream loses {length} in every {period} to {cause}, which breaks any "
        "frame that spans one; send data as packets, by SigMF annotations, PDUs or length tags"
    )
