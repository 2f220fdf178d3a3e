# SPDX-License-Identifier: GPL-3.0-or-later
"""What the fields of a node's status mean, wherever it is read."""

import math
from collections.abc import Mapping
from typing import Any

SENDING_STATES = ("locked", "holdover")
RADIO_FAULTS = ("overflows", "underflows", "late_packets", "lost_packets")
# On a network that is fit for an array.
_LONGEST_MESSAGE_AGE_S = 0.05


def describe_radio_faults(counts: Mapping[str, int]) -> list[str]:
    return [f"{key.replace('_', ' ')}: {counts[key]}" for key in RADIO_FAULTS if counts[key]]


def describe_clock_gaps(status: Mapping[str, Any]) -> str:
    """Names the clocks that may be why a node has never locked."""
    gaps = [
        f"{name}'s is {link['clock_gap_s']:+.3f} s"
        for name, link in status["links"].items()
        if abs(link["clock_gap_s"]) > _LONGEST_MESSAGE_AGE_S
    ]
    if not gaps or status["state"] != "acquiring":
        return ""
    return (
        f"the radios' clocks disagree: from node {status['node']}'s, {' and '.join(gaps)}; "
        "set their times alike, or time_transfer: true"
    )


def arrived_and_lost(messages: float, missed: float, stale: float) -> tuple[float, float]:
    """From a link's counts. A message that was overtaken left a gap, but then arrived."""
    return messages + stale, max(missed - stale, 0)


def describe_payload_faults(counts: Mapping[str, Any]) -> list[str]:
    kinds = ("clipped", "late", "dropped")
    faults = [f"{counts[kind]} samples {kind}" for kind in kinds if counts.get(kind)]
    missed = counts.get("missed_packets")
    return faults + [f"{missed} packet{'s' * (missed != 1)} missed"] * bool(missed)


def describe_target(figures: Mapping[str, float]) -> str:
    """From a target's entry in a result."""
    layouts = {
        "power_db": ("{:+.1f} dB over one node", 1),
        "sir_db": ("signal to interference {:.1f} dB", 1),
        "coherent_gain": ("coherent gain {:.2f} %", 100),
    }
    known = [(key, figures[key]) for key in layouts if math.isfinite(figures.get(key, math.nan))]
    parts = [layouts[key][0].format(layouts[key][1] * value) for key, value in known]
    return ", ".join(parts) or "nothing known"
