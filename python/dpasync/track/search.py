# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds tones in an excerpt. Frequencies are in cycles a sample from the first centre.

Spectra are taken at many frame lengths, since a weak tone shows only in long frames, and a brief or
wandering one only in short ones. Neither the lengths nor the frames' places depend on where the
part ends, so that a tone looks the same with any amount of noise after it.
"""

from bisect import bisect_right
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
_KEYED_SHARE = 0.2
_MOST_NEIGHBOURS = 512
_SHORTEST_DRIFT_FRAMES = 12
# In a shorter frame, any signal that is narrower than the band shows a line.
_SHORTEST_ASKED_FRAME = 128
# One frame of a whole block finds the weakest tones, but by luck it may also favour bursts.
_WHOLE_BLOCK_HANDICAP = 2.0
# A signal that repeats is a comb of lines, and no one of them is a tone.
_CROWD = 16
_CROWD_REACH = 0.04
_CROWD_SEARCHED_SAMPLES = 100.0


@dataclass(frozen=True)
class Wish:
    """Where to look. With a `softness`, a line that far from `frequency` counts for half."""

    frequency: float
    low: float
    high: float
    softness: float | None = None
    wants_dc: bool = False
    is_asked: bool = False  # for a tone at `frequency`, and not just the strongest

    def holds(self, frequency: float, margin: float = 0.0) -> bool:
        return self.low - margin <= frequency <= self.high + margin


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
    seen_samples: float  # in the whole part
    is_keyed: bool  # it is often missing between its first frame and its last
    neighbours: list[Neighbour]
    dc: complex  # the offset to take off
    may_hold_longer: bool = False  # than `frame`, which was about the longest searched
    is_crowded: bool = False  # one of many lines alike
    is_mirrored: bool = False  # as strong at minus its frequency
    dc_power: float = 0.0  # of a line at DC that was passed over


@dataclass(frozen=True)
class _View:
    """The peaks at one frame length, in order of time."""

    frame: int
    weight: float  # of its energies, against other views'
    samples_per_frame: float  # of the part, that each frame stands for
    first_frames: list[int]  # of each block
    peaks: NDArray[Any]  # of dpa_peak; frequencies from the centre at that time
    frequency: NDArray[np.float64]
    frame_index: NDArray[np.int64]
    energy: NDArray[np.float64]


class Survey:
    def __init__(self, part: Part, block_count: int) -> None:
        self._part = part
        self._blocks = part.excerpt(block_count)
        self._views: dict[complex, list[_View]] = {}
        self._faint_peaks: dict[tuple[int, int, int], NDArray[Any]] = {}
        first_tuning = [block.samples for block in self._blocks if not part.retune(block)]
        self.dc = find_dc_line(first_tuning, part.recording.is_real) if first_tuning else None

    def find(self, wish: Wish) -> Sighting | None:
        line = self.dc if wish.holds(0) else None
        if wish.wants_dc or (line and line.turns):
            return self._best(wish, 0j, allow_dc=True)
        # A line at DC that turns is a carrier, and taking its mean off would only add an offset.
        dc = self.dc.value if self.dc and not self.dc.turns else 0j
        sighting = self._best(wish, dc, allow_dc=False)
        if line and line.jitters and not (sighting and wish.is_asked):
            return self._best(wish, 0j, allow_dc=True)
        if sighting is None or wish.is_asked or self._part.recording.is_real:
            return sighting
        # A carrier that wanders to both sides of DC has no mean, and is passed over too.
        near_dc = self._best(wish, dc, allow_dc=True) or sighting
        is_other = abs(near_dc.frequency - sighting.frequency) * near_dc.frame > 2
        return replace(sighting, dc_power=max(abs(dc) ** 2, near_dc.power * is_other))

    def _best(self, wish: Wish, dc: complex, allow_dc: bool) -> Sighting | None:
        if dc not in self._views:
            self._views[dc] = self._look(dc)
        views = self._views[dc]
        shortest = min(_SHORTEST_ASKED_FRAME, views[-1].frame) if views and wish.is_asked else 0
        lines = [(*self._best_line(v, wish, allow_dc), v) for v in views if v.frame >= shortest]
        if not any(score for score, _, _ in lines):
            return None
        _, members, view = max(lines, key=lambda line: line[0])
        sighting = _describe(view, members, dc)
        # Long frames take a tone's own keying and modulation for noise. Rounds are shorter.
        energy = view.energy[members].sum()
        shorter = (_noise_seen(v, sighting, energy) for v in views if v.frame < view.frame)
        mirror = _energy_near(view, -sighting.frequency, 1.5 / view.frame)
        return replace(
            sighting,
            noise_power=min([sighting.noise_power, *shorter]),
            may_hold_longer=view.frame * _FRAME_RATIO > views[-1].frame,
            is_crowded=self._is_crowded(view, members, wish),
            is_mirrored=abs(sighting.frequency) * view.frame > 3 and mirror > energy / 2,
        )

    def _look(self, dc: complex) -> list[_View]:
        """The views, from the shortest frame to a whole block."""
        if not self._blocks:
            return []
        longest = max(len(block.samples) for block in self._blocks)
        frames = [_track.SHORTEST_FRAME]
        while frames[-1] * _FRAME_RATIO <= longest:
            frames.append(frames[-1] * _FRAME_RATIO)
        whole = self._view(dc, _fast_length(longest), is_padded=False)
        return [*(self._view(dc, frame, is_padded=True) for frame in frames), whole]

    def _view(self, dc: complex, frame: int, is_padded: bool) -> _View:
        """Padding gives the ends of a block as many frames as its middle."""
        searched, hop = sum(len(block.samples) for block in self._blocks), frame // 2
        finder = _track.PeakFinder(frame, searched)
        columns = []
        firsts = [0]
        for block in self._blocks:
            samples = block.samples - np.complex64(dc)
            if len(samples) < frame:
                firsts.append(firsts[-1])
                continue
            before, after = (hop, hop + -len(samples) % hop) if is_padded else (0, 0)
            peaks, frame_index, frame_count = finder.run(np.pad(samples, (before, after)))
            frequency = peaks["frequency"] + self._part.retune(block)
            energy = peaks["power"] * (hop if is_padded else len(samples))
            columns.append((peaks, frequency, frame_index + firsts[-1], energy))
            firsts.append(firsts[-1] + frame_count)
        joined: list[Any] = [np.concatenate(column) for column in zip(*columns, strict=True)]
        weight, stride = (1.0, hop) if is_padded else (1 / _WHOLE_BLOCK_HANDICAP, frame)
        return _View(frame, weight, stride * self._part.sample_count / searched, firsts, *joined)

    def _is_crowded(self, view: _View, members: NDArray[Any], wish: Wish) -> bool:
        """Whether lines like it spread out from it. A crowd off to one side is another signal."""
        powers = view.peaks["power"][members]
        clear = members[powers > powers.max() / 2]
        peak = clear[len(clear) // 2]
        number = bisect_right(view.first_frames, view.frame_index[peak]) - 1
        start = int(view.frame_index[peak] - view.first_frames[number] - 1) * (view.frame // 2)
        block = self._blocks[number]
        start = min(max(start, 0), len(block.samples) - view.frame)
        key = (view.frame, number, start)
        if key not in self._faint_peaks:
            finder = _track.PeakFinder(view.frame, _CROWD_SEARCHED_SAMPLES)
            self._faint_peaks[key] = finder.run(block.samples[start : start + view.frame])[0]
        faint = self._faint_peaks[key]
        others = faint["frequency"][faint["power"] > powers.max() / 10] + self._part.retune(block)
        distances = np.abs(
            others[(wish.low <= others) & (others <= wish.high)] - view.frequency[peak]
        )
        distances = np.sort(distances[(distances * view.frame > 2) & (distances < _CROWD_REACH)])
        return len(distances) >= _CROWD and bool(distances[0] < distances[_CROWD - 1] / 3)

    def _best_line(self, view: _View, wish: Wish, allow_dc: bool) -> tuple[float, NDArray[Any]]:
        """The score and peaks of the three adjacent bins with the most energy."""
        # A line just outside may scatter some of its peaks inside, so it is judged by all of them.
        margin = 1 / view.frame
        wanted = (wish.low - margin <= view.frequency) & (view.frequency <= wish.high + margin)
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
        centres = around(energy * frequency) / around(energy)
        is_inside = (wish.low <= frequency) & (frequency <= wish.high)
        energy = energy * is_inside
        if wish.softness:
            bonus = _LONG_FRAME_BONUS_NEARBY
            energy = energy / (1 + ((frequency - wish.frequency) / wish.softness) ** 2)
        scores = around(energy) * view.weight * view.frame**bonus
        scores[(centres < wish.low) | (centres > wish.high)] = 0.0
        if not allow_dc:
            near_dc = np.abs(peaks["frequency"]) * view.frame < _NEAR_DC_BINS
            mirrored = around(peaks["mirror_power"] * near_dc)
            scores[around(peaks["power"]) < _ONE_SIDED * mirrored] = 0.0
        best = np.argmax(scores)
        return float(scores[best]), chosen[is_inside & (np.abs(bins[cell] - bins[best]) <= 1)]


def _describe(view: _View, members: NDArray[Any], dc: complex) -> Sighting:
    powers = view.peaks["power"][members]
    # Frames that hold only the tone's start or end say little about it.
    power = float(np.average(powers, weights=powers))
    clear = members[powers >= power / 3]
    strongest = members[np.argmax(powers)]
    return Sighting(
        frequency=float(view.frequency[_trace_back(view, int(clear[0]))]),
        spread=float(np.ptp(view.frequency[clear])),
        power=power,
        noise_power=float(np.median(view.peaks["noise_power"][clear])),
        frame=view.frame,
        frame_count=len(clear),
        seen_samples=len(clear) * view.samples_per_frame,
        is_keyed=_is_keyed(view, view.frame_index[clear]),
        neighbours=_neighbours(view, int(strongest)),
        dc=dc,
    )


def _is_keyed(view: _View, frames: NDArray[np.int64]) -> bool:
    """A block's first and last frames are half empty, so a move to the next block is no gap."""
    is_one_block = np.diff(np.searchsorted(view.first_frames, frames, side="right")) == 0
    missing = np.maximum(np.diff(frames)[is_one_block] - 1, 0).sum()
    return bool(missing > _KEYED_SHARE * len(frames))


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


def _energy_near(view: _View, frequency: float, reach: float) -> float:
    return float(view.energy[np.abs(view.frequency - frequency) < reach].sum())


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
