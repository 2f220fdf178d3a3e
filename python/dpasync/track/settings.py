# SPDX-License-Identifier: GPL-3.0-or-later
"""Chooses how to follow a tone from how it looked in the search."""

import math

from .. import _track  # type: ignore[attr-defined]
from .search import Neighbour, Sighting

_HANN_NOISE_BINS = 1.5
_ROUND_SNR = 50.0  # 17 dB, so that shallow fades lose nothing
_ROUNDS = 16_384  # about what the filter remembers
_ROUNDS_PER_FRAME = 16
_MOST_ROUNDS_PER_FRAME = 256  # shorter ones tell nothing new, and keying upsets them
_NOISE_BINS = 14
_NOISE_WINDOW = 32  # the shortest round that measures its own noise
_NARROWBAND_HZ = 1e3  # a slower record was already filtered down to its tone
_DEFAULT_CAPTURE = 2e-3


def choose_window(sighting: Sighting, sample_rate_hz: float) -> int:
    """Samples in a round: few enough for the phase to hold still, and enough to hear it clearly."""
    window = sighting.seen_samples / _ROUNDS
    if sample_rate_hz > _NARROWBAND_HZ:
        # Long rounds make a keyed tone's silences few enough to bridge.
        most = _ROUNDS_PER_FRAME if sighting.is_keyed else _MOST_ROUNDS_PER_FRAME
        window = max(window, _NOISE_WINDOW, sighting.frame / most)
    window = min(window, sighting.frame / (4 if sighting.may_hold_longer else _ROUNDS_PER_FRAME))
    snr = sighting.power / sighting.noise_power
    longest = sighting.frame / (1 if sighting.frame_count > 8 else 4)
    window = max(window, min(_ROUND_SNR * _HANN_NOISE_BINS / snr, longest), 1)
    return _round_number(
        max([window, *(_window_beside(n, sighting, window, longest) for n in sighting.neighbours)])
    )


def _window_beside(other: Neighbour, sighting: Sighting, window: float, longest: float) -> float:
    """The round that keeps another line out, if that is worth its length, or else 0."""
    needed = _window_to_shut_out(other.distance, other.power, sighting.noise_power)
    if other.is_sideband:
        return needed if needed <= min(4 * window, longest) else 0.0
    if other.power < sighting.power / 10:
        return needed if needed <= sighting.frame / _MOST_ROUNDS_PER_FRAME else 0.0
    roomy = needed + _NOISE_BINS / other.distance  # then it does not count as noise either
    if roomy <= sighting.frame / _ROUNDS_PER_FRAME:
        return roomy
    return min(needed, longest) if other.distance * longest > 2 else 0.0


def _window_to_shut_out(distance: float, power: float, noise_power: float) -> float:
    """From here on a line's leak through the taper, power ÷ (π·bins³)², is under the noise."""
    if power * 2 / distance < noise_power:  # it is, even in the main lobe
        return 0.0
    bins = (min(power / (distance * noise_power), 1e10) / math.pi**2) ** (1 / 5)
    return max(bins, 3.0, 8 * distance) / distance


def choose_capture(sighting: Sighting, span: float | None) -> float:
    """How far the tone may move while it is not heard: never as far as a line like it."""
    capture = max(_DEFAULT_CAPTURE if span is None else span, sighting.spread)
    rivals = (
        other.distance
        for other in sighting.neighbours
        if other.power > sighting.power / 100 and not other.is_sideband
    )
    return min(capture, min(rivals, default=1.0) / 2)


def choose_trial_rounds(sighting: Sighting, window: int) -> int:
    """While a tone is away, other signals may cross its frequency; they do not stay."""
    rounds = sighting.frame // window
    if rounds < 2:
        return 1
    return min(max(rounds // 3, 4), rounds, _track.LONGEST_TRIAL)


def _round_number(window: float) -> int:
    """The next of 1, 2, 3, 4, 6, 8, 12...: the choice then seldom hangs on a format's rounding."""
    octave = 1 << max(math.floor(math.log2(window)), 0)
    return next(size for size in (octave, octave * 3 // 2, octave * 2) if size >= window)
