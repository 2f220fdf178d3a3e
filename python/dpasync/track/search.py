# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds tones in an excerpt. Frequencies are in cycles a sample from the first centre.

Spectra are taken at many frame lengths, since a weak tone shows only in long frames, and a brief or
wandering one only in short ones.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _track  # type: ignore[attr-defined]
from .dc import find_dc_line
from .excerpt import Part

_FRAME_RATIO = 4
# Of two views of a tone, the longer frame wins unless it has lost much of the energy.
_LONG_FRAME_BONUS = 0.18
# Short frames blur frequency, which matters more where only nearness tells the tone from others.
_LONG_FRAME_BONUS_NEARBY = 0.3
# So near DC, drift of the offset makes peaks too, but equally on both sides.
_NEAR_DC_BINS = 16
_ONE_SIDED = 30.0
_MOST_NEIGHBOURS = 512
_SHORTEST_DRIFT_FRAMES = 12


@dataclass(frozen=True)
class Wish:
    """Where to look. With a `softness`, a line that far from `frequency` counts for half."""

    frequency: float
    low: float
    high: float
    softness: float | None = None
    wants_dc: bool = False


class Neighbour(NamedTuple):
    distance: float
    power: float
    is_sideband: bool  # one of a weaker pair about the tone, and so its own modulation


@dataclass(frozen=True)
class Sighting:
    frequency: float  # when first seen
    spread: float  # between its highest and lowest
    power: float
    noise_power: float
    frame: int  # the longest over which it stays on one frequency
    frame_count: int  # in which it was seen
    is_brief: bool  # it is missing from most frames
    neighbours: list[Neighbour]
    dc: complex  # the offset to take off


@dataclass(frozen=True)
class _View:
    """The peaks at one frame length, in order of time."""

    frame: int
    frame_count: int
    peaks: NDArray[Any]  # of dpa_peak; frequencies from the centre at that time
    frequency: NDArray[np.float64]
    frame_index: NDArray[np.int64]
    energy: NDArray[np.float64]


class Survey:
    def __init__(self, part: Part, block_count: int) -> None:
        self._part = part
        self._blocks = part.excerpt(block_count)
        self._views: dict[complex, list[_View]] = {}
        first_tuning = [block.samples for block in self._blocks if not part.retune(block)]
        self.dc = find_dc_line(first_tuning, part.recording.is_real) if first_tuning else None

    def find(self, wish: Wish) -> Sighting | None:
        line = self.dc if wish.low <= 0 <= wish.high else None
        if wish.wants_dc or (line and line.turns):
            return self._best(wish, 0j, allow_dc=True)
        # A line at DC that turns is a carrier, and taking its mean off would only add an offset.
        sighting = self._best(wish, self.dc.value if self.dc and not self.dc.turns else 0j, False)
        if sighting is None and line and line.jitters:
            return self._best(wish, 0j, allow_dc=True)
        return sighting

    def _best(self, wish: Wish, dc: complex, allow_dc: bool) -> Sighting | None:
        if dc not in self._views:
            self._views[dc] = [self._view(frame, dc) for frame in self._frames()]
        views = self._views[dc]
        lines = [(*self._best_line(view, wish, allow_dc), view) for view in views]
        if not any(score for score, _, _ in lines):
            return None
        _, members, view = max(lines, key=lambda line: line[0])
        sighting = _describe(view, members, dc)
        # Long frames take a tone's own keying and modulation for noise. Rounds are shorter.
        energy = view.energy[members].sum()
        shorter = (_noise_seen(v, sighting, energy) for v in views if v.frame < view.frame)
        return replace(sighting, noise_power=min([sighting.noise_power, *shorter]))

    def _frames(self) -> list[int]:
        frame = max((len(block.samples) for block in self._blocks), default=0)
        frames = []
        while frame >= _track.SHORTEST_FRAME:
            frames.append(_fast_length(frame))
            frame //= _FRAME_RATIO
        return frames

    def _view(self, frame: int, dc: complex) -> _View:
        searched = sum(len(block.samples) for block in self._blocks)
        columns = []
        frames_before = 0
        for block in self._blocks:
            samples = block.samples - np.complex64(dc)
            peaks, frame_index, frame_count = _track.find_peaks(samples, frame, searched)
            frequency = peaks["frequency"] + self._part.retune(block)
            energy = peaks["power"] * len(samples) / max(frame_count, 1)
            columns.append((peaks, frequency, frame_index + frames_before, energy))
            frames_before += frame_count
        joined: list[Any] = [np.concatenate(column) for column in zip(*columns, strict=True)]
        return _View(frame, frames_before, *joined)

    def _best_line(self, view: _View, wish: Wish, allow_dc: bool) -> tuple[float, NDArray[Any]]:
        """The score and peaks of the three adjacent bins with the most energy."""
        wanted = (wish.low <= view.frequency) & (view.frequency <= wish.high)
        if self._part.recording.is_real:
            wanted &= (
                view.peaks["frequency"] * (-1 if wish.frequency < 0 else 1) * view.frame > -0.5
            )
        (chosen,) = np.nonzero(wanted)
        if not len(chosen):
            return 0.0, chosen
        peaks, frequency = view.peaks[chosen], view.frequency[chosen]
        bins, cell = np.unique(np.rint(frequency * view.frame), return_inverse=True)

        def around(values: NDArray[Any]) -> NDArray[Any]:
            sums = np.pad(np.bincount(cell, values), 1)
            adjacent = np.pad(np.diff(bins) == 1, 1)
            return sums[1:-1] + sums[:-2] * adjacent[:-1] + sums[2:] * adjacent[1:]

        energy, bonus = view.energy[chosen], _LONG_FRAME_BONUS
        if wish.softness:
            bonus = _LONG_FRAME_BONUS_NEARBY
            energy = energy / (1 + ((frequency - wish.frequency) / wish.softness) ** 2)
        scores = around(energy) * view.frame**bonus
        if not allow_dc:
            near_dc = np.abs(peaks["frequency"]) * view.frame < _NEAR_DC_BINS
            mirrored = around(peaks["mirror_power"] * near_dc)
            scores[around(peaks["power"]) < _ONE_SIDED * mirrored] = 0.0
        best = np.argmax(scores)
        return float(scores[best]), chosen[np.abs(bins[cell] - bins[best]) <= 1]


def _describe(view: _View, members: NDArray[Any], dc: complex) -> Sighting:
    powers = view.peaks["power"][members]
    # Frames that hold only the tone's start or end say little about it.
    power = float(np.average(powers, weights=powers))
    clear = members[powers >= power / 4]
    strongest = members[np.argmax(powers)]
    return Sighting(
        frequency=float(view.frequency[_trace_back(view, int(clear[0]))]),
        spread=float(np.ptp(view.frequency[clear])),
        power=power,
        noise_power=float(np.median(view.peaks["noise_power"][clear])),
        frame=view.frame,
        frame_count=len(clear),
        is_brief=2 * len(clear) < view.frame_count,
        neighbours=_neighbours(view, int(strongest)),
        dc=dc,
    )


def _trace_back(view: _View, peak: int) -> int:
    """Where a drifting tone came from. A short trail is more likely a neighbour's."""
    current, frames = peak, view.frame_index
    while True:
        # From the last four frames, which overlap, so that one or two may miss it.
        first, end = np.searchsorted(frames, (frames[current] - 4, frames[current]))
        moved = np.abs(view.frequency[first:end] - view.frequency[current]) * view.frame
        powers = view.peaks["power"][first:end]
        near = moved < 1.5 * (frames[current] - frames[first:end])
        (linked,) = np.nonzero(near & (powers > view.peaks["power"][peak] / 4))
        if not len(linked):
            return current if frames[peak] - frames[current] >= _SHORTEST_DRIFT_FRAMES else peak
        current = int(first + linked[-1])


def _noise_seen(view: _View, sighting: Sighting, energy: float) -> float:
    """The noise around the tone in another view, if that shows most of the tone."""
    near = np.abs(view.frequency - sighting.frequency) < sighting.spread + 0.5 / view.frame
    if not energy / 2 < view.energy[near].sum() < energy * 4:
        return np.inf
    return float(np.median(view.peaks["noise_power"][near]))


def _neighbours(view: _View, peak: int) -> list[Neighbour]:
    (others,) = np.nonzero(view.frame_index == view.frame_index[peak])
    others = others[others != peak]
    others = others[np.argsort(view.peaks["power"][others])[-_MOST_NEIGHBOURS:]]
    offsets = (view.frequency[others] - view.frequency[peak] + 0.5) % 1 - 0.5
    powers = view.peaks["power"][others]
    opposite = np.abs(offsets[:, None] + offsets) * view.frame < 1.5
    alike = (powers[:, None] < 10 * powers) & (powers < 10 * powers[:, None])
    own = np.any(opposite & alike, axis=1) & (powers < view.peaks["power"][peak] / 2)
    return list(map(Neighbour, np.abs(offsets).tolist(), powers.tolist(), own.tolist()))


def _fast_length(most: int) -> int:
    """The longest frame up to `most` with only small factors, which FFTW likes."""
    return max(odd << (most // odd).bit_length() - 1 for odd in (1, 3, 5, 7, 9, 15))
