# SPDX-License-Identifier: GPL-3.0-or-later
"""What a user must know before trusting a tone's figures, or its absence."""

import math
from collections.abc import Iterator

from .follow import Result
from .search import Sighting, Wish
from .tone import Tone

_NAMED_STEPS = 3


def why_missing(result: Result, index: int, rate_hz: float) -> str:
    wish, sighting = result.wishes[index], result.sightings.get(index)
    if wish.is_asked:
        advice = "a wider --span looks further"
        if sighting and sighting.is_crowded:
            advice = "of the many lines alike there, a narrow --span singles one out"
        return f"no tone near {wish.frequency * rate_hz:+.12g} Hz; {advice}"
    if result.has_dc_line:
        return "no tone, only what looks like a DC offset; if that is a carrier, pass --tone 0"
    return "no tone stands above the noise"


def caveats(result: Result, rate_hz: float, is_real: bool) -> Iterator[str]:
    for index, tone in enumerate(result.tones):
        if tone:
            sighting, wish = result.sightings[index], result.wishes[index]
            yield from _on_the_phase(tone)
            yield from _on_the_choice(tone, sighting, wish, rate_hz, is_real)
    first = next(filter(None, result.tones), None)
    if first and first.carrier_is_assumed:
        yield "the carrier is unknown, so q1 and q2 are for one of 1 GHz: pass --center"


def _on_the_phase(tone: Tone) -> Iterator[str]:
    if tone.is_fragmented:
        yield (
            f"the signal near {tone.freq_hz:+.6g} Hz is not one steady tone: its phase breaks "
            f"{tone.stretch_count - 1} times; --tone, --start and --end can single one out"
        )
    elif tone.steps:
        named = [f"{s.phase_deg:+.0f}° at {s.time_s:.6g} s" for s in tone.steps[:_NAMED_STEPS]]
        others = len(tone.steps) - len(named)
        yield (
            f"the phase of the tone at {tone.freq_hz:+.6g} Hz steps by {', '.join(named)}"
            f"{f' and {others} times more' if others else ''}; its figures leave that out"
        )


def _on_the_choice(
    tone: Tone, sighting: Sighting, wish: Wish, rate_hz: float, is_real: bool
) -> Iterator[str]:
    name = f"{tone.freq_hz:+.6g} Hz"
    if not wish.holds(tone.freq_hz / rate_hz, margin=1 / sighting.frame):
        passed = f"{sighting.frequency * rate_hz:+.6g} Hz"
        yield f"the signal at {name} only passes through {passed}, where it was sought"
    if sighting.dc_power > sighting.power:
        above_db = 10 * math.log10(sighting.dc_power / sighting.power)
        yield (
            f"a line at DC, {above_db:.0f} dB stronger, was left out as the receiver's offset; "
            "if it is a carrier, pass --tone 0"
        )
    if sighting.is_crowded:
        yield f"the line at {name} is one of many alike, as in a signal that repeats"
    if sighting.is_mirrored and not (is_real or wish.is_asked):
        yield f"the line at {name} has a twin at minus that, as in audio or any real signal"
