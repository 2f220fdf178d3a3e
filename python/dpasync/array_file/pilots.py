# SPDX-License-Identifier: GPL-3.0-or-later
"""Has the C library check the file's pilots and choose the rest, and puts its findings in words."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._core import FLAT_FRACTION, ArraySettings, PilotRoom
from ..units import FREQUENCY, SAMPLE_RATE
from .document import Entry


class _Finding(NamedTuple):
    trouble: str
    is_fatal: bool
    node: int
    other: int
    short_hz: float

    @property
    def is_gap(self) -> bool:
        return self.trouble in ("centre", "pilot", "image")


def place_pilots(
    nodes: Mapping[str, Any],
    hears: Sequence[Sequence[int]],
    settings: ArraySettings,
    room: PilotRoom,
    entry: Entry,
) -> tuple[list[float], tuple[str, ...]]:
    """Every node's pilot, and the warnings about them."""
    names = list(nodes)

    def locate(finding: _Finding, pilots_hz: Sequence[float]) -> tuple[Entry, str]:
        text = _in_words(finding, names, pilots_hz, settings, room)
        return entry.find(names[finding.node], "pilot"), text

    given_hz = [math.nan if node["pilot"] is None else node["pilot"] for node in nodes.values()]
    for finding in map(_Finding._make, room.check(given_hz)):
        if finding.is_fatal:
            place, text = locate(finding, given_hz)
            raise place.error(text)
    fits, pilots_hz = room.plan(given_hz, hears)
    if not fits:
        chosen = (abs(hz) for k, hz in enumerate(pilots_hz) if math.isnan(given_hz[k]))
        raise entry.error(f"no room for {len(names)} pilots; {_remedy(max(chosen), room)}")

    # A crowded array is tight everywhere, so each kind of finding is told once.
    findings, warnings = list(map(_Finding._make, room.check(pilots_hz))), []
    for is_gap, count in Counter(finding.is_gap for finding in findings).items():
        place, text = locate(next(each for each in findings if each.is_gap == is_gap), pilots_hz)
        more = f" (and {count - 1} more like it)" if count > 1 else ""
        warnings.append(place.locate(text + more))
    return pilots_hz, tuple(warnings)


def _remedy(needed_hz: float, room: PilotRoom) -> str:
    if needed_hz > room.band_reach_hz:
        first = (
            f"widen band beyond {_hz(needed_hz + room.carrier_error_hz)} either side of the carrier"
        )
    else:
        rate_hz = math.ceil((needed_hz + room.drift_hz) / FLAT_FRACTION)
        first = f"raise sample_rate to {SAMPLE_RATE.format(rate_hz, 3)}"
    return f"{first}, lower tolerance or lengthen interval"


def _in_words(
    finding: _Finding,
    names: Sequence[str],
    pilots_hz: Sequence[float],
    settings: ArraySettings,
    room: PilotRoom,
) -> str:
    pilot, move = _hz(pilots_hz[finding.node]), _hz(finding.short_hz)
    other = f"the pilot of '{names[finding.other]}' ({_hz(pilots_hz[finding.other])})"
    if finding.trouble == "sampled":
        limit = _hz(max(room.sampled_reach_hz, 0))
        return f"{pilot} may be heard outside what sample_rate covers; keep it within ±{limit}"
    if finding.trouble == "band":
        limit = _hz(room.band_reach_hz)
        return f"{pilot} or its image may be sent outside band; keep it within ±{limit}"
    if finding.trouble == "flat":
        return (
            f"{pilot} is near the edge of what sample_rate covers, where radios' filters roll off"
        )
    centre = "the payload" if settings.payload_bandwidth_hz else "DC"
    what = {"centre": centre, "pilot": other, "image": f"the image of {other}"}[finding.trouble]
    if finding.is_fatal:
        return f"{pilot} is too close to {what}; move it at least {move} further away"
    return f"{pilot} is tight against {what}; {move} more room would be comfortable"


def _hz(value: float) -> str:
    return FREQUENCY.format(value, 6)
