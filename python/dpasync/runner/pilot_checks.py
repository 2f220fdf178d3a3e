# SPDX-License-Identifier: GPL-3.0-or-later
"""What the pilots in a replay's recordings show: whether I and Q are swapped, and when each began.

Two nodes that hear each other see the same wander of phase, with opposite signs. Its lag from one
recording to the other is the true difference of their starts.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from statistics import median_low
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._runner import PilotMeter
from ..array_file import ArrayFile, Node
from ..errors import InputError
from ..recording import Recording
from ..units import TIME
from .options import Warn

Reals = NDArray[np.float64]
_MIRROR_ROUNDS = 512
_MIRROR_AMPLITUDE = 3.0
_COMPARED_ROUNDS = 4096
_FEWEST_ROUNDS = 256
_CHUNK_SAMPLES = 1 << 20
# Weak pilots show their wander only when averaged over so many rounds.
_SCALES = (1, 4, 16, 64)
_SIGMAS = 7.0
_RUNNER_UP = 0.6
# Of a scale: a start that is no further than this from its date agrees with it.
_AGREEMENT = 0.6


def check_not_mirrored(array: ArrayFile, node: Node, recording: Recording) -> None:
    pilots = [node.index, *node.hears]
    straight, mirrored = (
        _measure(array, recording, pilots, 0, _MIRROR_ROUNDS, sign)["amplitude"].mean(axis=0)
        for sign in (1, -1)
    )
    mirrored_count = np.count_nonzero(mirrored > _MIRROR_AMPLITUDE * straight)
    straight_count = np.count_nonzero(straight > _MIRROR_AMPLITUDE * mirrored)
    if mirrored_count >= min(2, len(node.hears)) and mirrored_count > straight_count:
        raise InputError(
            f"{recording.name}: its pilots are mirrored, at minus their frequencies: I and Q are "
            "swapped, or the spectrum is inverted; swap them back"
        )


def true_origins(
    array: ArrayFile, recordings: Sequence[Recording], dated: Sequence[int], warn: Warn
) -> list[int]:
    """Each recording's first sample in the array's time: as `dated`, unless the pilots say no."""
    window = array.config().window
    partners: list[set[int]] = [set(node.hears) for node in array.nodes]
    for listener in array.nodes:
        for other in listener.hears:
            partners[other].add(listener.index)

    @cache
    def wander(node: int, first_round: int) -> dict[int, Reals]:
        others = sorted(partners[node])
        tones = _measure(array, recordings[node], others, first_round, _COMPARED_ROUNDS)
        return {other: _turns(tones[:, place]) for place, other in enumerate(others)}

    def samples_later(node: int, other: int) -> int | None:
        """Looks where the dates have the two overlap, then as if they had begun together."""
        claimed = dated[other] - dated[node]
        overlap = tuple((max(dated) - dated[each]) // window for each in (node, other))
        for mine, theirs in dict.fromkeys((overlap, (0, 0))):
            if found := _lag(wander(node, mine)[other], -wander(other, theirs)[node]):
                later, scale = (mine - theirs - found[0]) * window, found[1]
                doubt = _AGREEMENT * scale * window
                return claimed if abs(later - claimed) <= doubt else later * (abs(later) > doubt)
        return None

    origins, unplaced, groups = list(dated), set(range(len(dated))), []
    while unplaced:
        group = [min(unplaced)]
        unplaced -= set(group)
        for node in group:
            for other in sorted(partners[node] & unplaced):
                if (later := samples_later(node, other)) is not None:
                    origins[other] = origins[node] + later
                    group.append(other)
                    unplaced.remove(other)
        # Most dates are right, and a PC's is late and not early.
        usual = median_low(dated[node] - origins[node] for node in group)
        for node in group:
            origins[node] += usual
        groups.append(group)
    for text in _remarks(array, recordings, dated, origins, groups):
        warn(text)
    return [origin - min(origins) for origin in origins]


def _remarks(
    array: ArrayFile,
    recordings: Sequence[Recording],
    dated: Sequence[int],
    origins: Sequence[int],
    groups: Sequence[Sequence[int]],
) -> Iterator[str]:
    def apart(samples: int, earlier: str, later: str) -> str:
        return (
            f"{TIME.format(abs(samples) / array.sample_rate_hz, 4)} {(earlier, later)[samples > 0]}"
        )

    window, largest = array.config().window, max(groups, key=len)
    for recording, claimed, origin in zip(recordings, dated, origins, strict=True):
        if abs(origin - claimed) > window / 2:
            date = "the others" if recording.start_time_ns is None else "its core:datetime"
            yield (
                f"{recording.name}: its pilots show that it began "
                f"{apart(origin - claimed, 'before', 'after')} {date}; the replay takes that time"
            )
    usual = median_low(origins[node] for node in largest)
    for node, *_ in groups:
        recording, offset = recordings[node], origins[node] - usual
        doubt = max(abs(offset), recording.date_jitter_s * array.sample_rate_hz)
        if node not in largest and doubt > window:
            yield (
                f"{recording.name}: its core:datetime has it begin "
                f"{apart(offset, 'before', 'after') if offset else 'with'} the others, which its "
                "pilots cannot confirm; if that time is wrong, so are the corrections"
            )


def _measure(
    array: ArrayFile,
    recording: Recording,
    pilots: Sequence[int],
    first_round: int,
    round_count: int,
    sign: int = 1,
) -> NDArray[Any]:
    """`[round][pilot]`, each with an amplitude and a phase, or with zeros where it is not heard."""
    window = array.config().window
    others = sorted(set(range(len(array.nodes))) - set(pilots))
    pilots_hz = [sign * array.nodes[index].pilot_hz for index in (*pilots, *others)]
    meter = PilotMeter(array.config(), pilots_hz, len(pilots))
    tones = np.zeros((round_count, len(pilots)), [("amplitude", float), ("phase_rad", float)])
    size, end = max(_CHUNK_SAMPLES // window, 1) * window, (first_round + round_count) * window
    for segment in recording.segments:
        start = max(-(-segment.position // window), first_round) * window
        for chunk in recording.chunks(size, start, min(segment.end, end), warn=False):
            skipped = -chunk.position % window
            heard = meter.run(chunk.samples[skipped:], chunk.position + skipped)
            row = (chunk.position + skipped) // window - first_round
            tones[row : row + len(heard)] = heard.view(tones.dtype)[..., 0]
    return tones


def _turns(tones: NDArray[Any]) -> Reals:
    """The phase's turn in each round, less the usual one. Zero where it is unknown or wild."""
    phasors = (tones["amplitude"] > 0) * np.exp(1j * tones["phase_rad"])
    turns = phasors[1:] * phasors[:-1].conj()
    is_known = turns != 0
    if np.count_nonzero(is_known) < _FEWEST_ROUNDS:
        return np.zeros(len(turns))
    turns_rad = np.angle(turns * turns.sum().conj())
    turns_rad -= np.median(turns_rad[is_known])
    return turns_rad * (is_known & (np.abs(turns_rad) < 8 * np.median(np.abs(turns_rad[is_known]))))


def _lag(mine: Reals, theirs: Reals) -> tuple[int, int] | None:
    """The rounds by which `theirs` trails, and the scale that shows it, if one lag stands out."""
    size = 2 * _COMPARED_ROUNDS
    product = np.fft.rfft(mine, size).conj() * np.fft.rfft(theirs, size)
    frequency = np.fft.rfftfreq(size, 1.0)
    lags = np.fft.fftfreq(size, 1 / size)
    for scale in _SCALES:
        # Slow wander matches at any lag, and the fastest is mostly the receivers' noise.
        band = np.sinc(frequency * scale) ** 4 / (1 + (1 / (1e-9 + 32 * scale * frequency)) ** 4)
        match = np.fft.irfft(product * band)
        best = int(np.argmax(match))
        others = match[np.abs(lags - lags[best]) > 4 * scale]
        if match[best] > max(_SIGMAS * others.std(), others.max() / _RUNNER_UP):
            return int(lags[best]), scale
    return None
