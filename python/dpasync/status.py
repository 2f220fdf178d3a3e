# SPDX-License-Identifier: GPL-3.0-or-later
"""What the fields of a node's status mean, wherever it is read."""

from collections.abc import Mapping

SENDING_STATES = ("locked", "holdover")
RADIO_FAULTS = ("overflows", "underflows", "late_packets", "lost_packets")


def describe_radio_faults(counts: Mapping[str, int]) -> list[str]:
    return [f"{key.replace('_', ' ')}: {counts[key]}" for key in RADIO_FAULTS if counts[key]]


def arrived_and_lost(messages: float, missed: float, stale: float) -> tuple[float, float]:
    """From a link's counts. A message that was overtaken left a gap, but then arrived."""
    return messages + stale, max(missed - stale, 0)
