# SPDX-License-Identifier: GPL-3.0-or-later
"""Searches an excerpt for the tones asked for, then follows them in one pass."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .. import _track  # type: ignore[attr-defined]
from ..errors import InputError
from .excerpt import EXCERPT_SAMPLES, Part
from .rounds import Rounds
from .search import Sighting, Survey, Wish
from .settings import choose_capture, choose_trial_rounds, choose_window
from .steps import find_steps, without_steps
from .tone import Tone

# As shares of the sample rate: with no span given, look this far, and favour what is nearest.
_DEFAULT_SPAN = 0.02
_SOFTNESS = 1e-4
# How a long recording is sampled: first for most tones, then for brief ones, then for weak ones.
_BLOCK_COUNTS = (8, 128, 1)
_STEADY_SHARE = 0.95
_LONG_STRETCH = 32  # rounds
_CHUNK_SAMPLES = 1 << 17


@dataclass(frozen=True)
class Result:
    tones: list[Tone | None]
    """One for each tone asked for, or one for the strongest. None where there is none."""
    has_dc_line: bool
    sightings: dict[int, Sighting]
    """What the search saw for each, even where that is no tone."""
    wishes: list[Wish]


class _Attempt(NamedTuple):
    settings: dict[str, Any]
    follower: Any
    rounds: Rounds


def follow_tones(
    part: Part,
    tones_hz: Sequence[float],
    span_hz: float | None,
    interval_s: float | None,
    on_progress: Callable[[int], object] = lambda count: None,
) -> Result:
    rate_hz = part.recording.sample_rate_hz
    span = None if span_hz is None else span_hz / rate_hz
    wishes = _wishes(part, tones_hz, span)
    window = None if interval_s is None else _window(part, interval_s)
    sightings, has_dc_line = _search(part, wishes)
    attempts = {
        index: _attempts(part, sighting, span, window)
        for index, sighting in sightings.items()
        if not (sighting.is_crowded and tones_hz)
    }
    sample_count = 0
    # Read even with no tone to follow: damage may be why, and a pipe's length is not known yet.
    for chunk in part.recording.chunks(_CHUNK_SAMPLES, part.start, part.stop):
        running = [attempt for tries in attempts.values() for attempt in tries]
        followers = [attempt.follower for attempt in running]
        heard = _track.follow(followers, chunk.samples, chunk.position, part.retune(chunk))
        for attempt, rounds in zip(running, heard, strict=True):
            attempt.rounds.append(rounds)
        sample_count += len(chunk.samples)
        for tries in attempts.values():
            if len(tries) > 1 and _is_steady(tries[0], sample_count):
                del tries[1:]
        on_progress(len(chunk.samples))
    tones: list[Tone | None] = [None] * len(wishes)
    for index, tries in attempts.items():
        if (attempt := _better(tries[0], tries[-1])).rounds.count:
            tone = _conclude(part, attempt, sample_count)
            # Scraps of some signal that lies elsewhere are not the tone that was asked for.
            is_stray = tone.is_fragmented and not wishes[index].holds(tone.freq_hz / rate_hz)
            tones[index] = None if is_stray else tone
        elif window:
            raise InputError(
                f"the tone near {sightings[index].frequency * rate_hz:.6g} Hz cannot be heard in "
                f"rounds of {interval_s:g} s: leave out --interval"
            )
    return Result(tones, has_dc_line, sightings, wishes)


def _is_steady(eager: _Attempt, sample_count: int) -> bool:
    rounds, stretch_count = eager.rounds.count, eager.rounds.stretch_count
    is_always_heard = rounds * eager.follower.window > _STEADY_SHARE * sample_count
    return is_always_heard and rounds > _LONG_STRETCH * max(stretch_count, 1)


def _better(eager: _Attempt, choosy: _Attempt) -> _Attempt:
    """What the choosy one passes over is other signals, unless that comes in long stretches."""
    more = eager.rounds.count - choosy.rounds.count
    more_stretches = max(eager.rounds.stretch_count - choosy.rounds.stretch_count, 1)
    is_loss = more > max(_LONG_STRETCH * more_stretches, (1 - _STEADY_SHARE) * eager.rounds.count)
    return eager if is_loss or not choosy.rounds.count else choosy


def _conclude(part: Part, attempt: _Attempt, sample_count: int) -> Tone:
    settings, follower, rounds = attempt
    steps = find_steps(rounds)
    if len(steps):  # The filter has learned them as noise, so it starts again.
        follower, rounds = _track.Follower(**settings, trial_rounds=1), Rounds()
        for batch in without_steps(attempt.rounds, steps):
            rounds.append(follower.retrace(batch).tobytes())
    noise = follower.noise()
    return Tone(part, rounds, follower.window, settings["frequency"], noise, sample_count, steps)


def _attempts(
    part: Part, sighting: Sighting, span: float | None, window: int | None
) -> list[_Attempt]:
    """An eager follower, and a choosy one for a tone that comes and goes among other signals."""
    window = window or choose_window(sighting, part.recording.sample_rate_hz)
    settings = {
        "first_position": part.start,
        "window": window,
        "frequency": sighting.frequency,
        "capture": choose_capture(sighting, span),
        "power": sighting.power,
        "noise_power": sighting.noise_power,
        "dc": sighting.dc,
    }
    return [
        _Attempt(settings, _track.Follower(**settings, trial_rounds=trial_rounds), Rounds())
        for trial_rounds in dict.fromkeys((1, choose_trial_rounds(sighting, window)))
    ]


def _search(part: Part, wishes: list[Wish]) -> tuple[dict[int, Sighting], bool]:
    sightings: dict[int, Sighting] = {}
    has_dc_line = False
    for block_count in _BLOCK_COUNTS:
        survey = Survey(part, block_count)
        has_dc_line |= survey.dc is not None
        for index, wish in enumerate(wishes):
            if index not in sightings and (sighting := _find(survey, wish)):
                sightings[index] = sighting
        if len(sightings) == len(wishes) or part.sample_count <= EXCERPT_SAMPLES:
            break
        del survey  # before the next is read
    return sightings, has_dc_line


def _find(survey: Survey, wish: Wish) -> Sighting | None:
    """Of a line and its mirror image, as in a real signal, the positive one."""
    sighting = survey.find(wish)
    if sighting and sighting.is_mirrored and sighting.frequency < 0 and not wish.is_asked:
        return survey.find(replace(wish, low=0.0)) or sighting
    return sighting


def _wishes(part: Part, tones_hz: Sequence[float], span: float | None) -> list[Wish]:
    if span is not None and span <= 0:
        raise InputError("--span must be above 0")
    if not tones_hz:
        reach = float("inf") if span is None else span
        return [Wish(0.0, -reach, reach)]
    frequencies = [_from_centre(part, tone_hz) for tone_hz in tones_hz]
    reach, softness = (_DEFAULT_SPAN, _SOFTNESS) if span is None else (span, None)
    wishes = []
    for frequency in frequencies:
        # No further than halfway to another, so that no two get the same line.
        halfway = [(frequency + other) / 2 for other in frequencies]
        low = max([frequency - reach, *(edge for edge in halfway if edge < frequency)])
        high = min([frequency + reach, *(edge for edge in halfway if edge > frequency)])
        wishes.append(Wish(frequency, low, high, softness, wants_dc=frequency == 0, is_asked=True))
    return wishes


def _from_centre(part: Part, tone_hz: float) -> float:
    rate_hz, first_hz = part.recording.sample_rate_hz, part.center_hz or 0.0
    centres_hz = {(segment.center_hz or 0.0) - first_hz for segment in part.segments}
    if any(abs(tone_hz - centre_hz) <= rate_hz / 2 for centre_hz in centres_hz):
        return tone_hz / rate_hz
    offset_hz = tone_hz - first_hz
    hint = f": pass --tone {offset_hz:.12g}" if abs(offset_hz) <= rate_hz / 2 else ""
    raise InputError(
        f"--tone {tone_hz:.12g} is outside the recording's ±{rate_hz / 2:.12g} Hz; "
        f"tones count from its centre{hint}"
    )


def _window(part: Part, interval_s: float) -> int:
    rate_hz = part.recording.sample_rate_hz
    longest = max(segment.sample_count for segment in part.segments) // 2
    if not 0.5 < interval_s * rate_hz <= longest:
        raise InputError(f"--interval must be from {1 / rate_hz:.6g} to {longest / rate_hz:.6g} s")
    return round(interval_s * rate_hz)
