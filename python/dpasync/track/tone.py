# SPDX-License-Identifier: GPL-3.0-or-later
"""What a tone's rounds add up to, in the units of the array file."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _track  # type: ignore[attr-defined]
from .excerpt import Part
from .rounds import Rounds

# q1 and q2 are fractions of the carrier. Given with this one, they reproduce the phase noise seen.
ASSUMED_CARRIER_HZ = 1e9
_FEWEST_TO_LEARN = 64
_FEW_BREAKS = 8
_LONGEST_LEARNED_LAG = 256
_FEWEST_DIFFERENCES = 16


@dataclass(frozen=True)
class AllanPoint:
    tau_s: float
    deviation: float
    differences: int


@dataclass(frozen=True)
class Step:
    time_s: float
    phase_deg: float


class Tone:
    """One followed tone. `noise` is the filter's r, q1 and q2, in radians and rounds."""

    def __init__(
        self,
        part: Part,
        rounds: Rounds,
        window: int,
        expected: float,
        noise: tuple[float, float, float],
        followed_samples: int,
        steps: NDArray[Any],
    ) -> None:
        rate_hz = part.recording.sample_rate_hz
        self.rounds = rounds
        self.interval_s = window / rate_hz
        self._first_centre_s = (part.start + (window - 1) / 2) / rate_hz
        self._centre_rounds = (window - 1) / (2 * window)
        self._expected_hz = expected * rate_hz
        # A real tone's other half lies at the negative frequency.
        self._snr_scale = 2.0 if part.recording.is_real else 1.0
        self._mean_rate_rad = _mean_rate(rounds, noise)
        self.freq_hz = float(self._hertz(self._mean_rate_rad))
        self.heard_share = rounds.count / max(followed_samples // window, rounds.count)
        self.stretch_count = rounds.stretch_count
        self.steps = [
            Step(self._first_centre_s + (before + after) / 2 * self.interval_s, math.degrees(rad))
            for before, after, rad in steps.tolist()
            if not math.isnan(rad)
        ]
        self.snr_db = float(np.median(self.snr_db_of(rounds.thinned(1 << 16))))

        carrier_hz = abs(part.center_hz + self.freq_hz) if part.center_hz else 0.0
        self.carrier_is_assumed = not carrier_hz
        self.carrier_hz = carrier_hz or ASSUMED_CARRIER_HZ
        rad_per_s = 2 * math.pi * self.carrier_hz
        self.q1 = noise[1] / (rad_per_s**2 * self.interval_s)
        self.q2 = noise[2] / (rad_per_s**2 * self.interval_s**3)

        lags = [1 << octave for octave in range(_track.LONGEST_ALLAN_LAG.bit_length())]
        measured = [point for point in _allan(rounds, lags) if point[2] >= max(point[0] // 2, 1)]
        self.allan = [
            AllanPoint(lag * self.interval_s, rad / (rad_per_s * self.interval_s), differences)
            for lag, rad, differences in measured
        ]
        self.is_fragmented = rounds.count < _FEWEST_TO_LEARN * (self.stretch_count - _FEW_BREAKS)
        learned_from = [] if self.is_fragmented else measured
        self.q1_is_resolved, self.q2_is_resolved = _resolved(noise, learned_from)

    def time_s_of(self, rounds: NDArray[Any]) -> NDArray[np.float64]:
        return self._first_centre_s + rounds["index"] * self.interval_s

    def freq_hz_of(self, rounds: NDArray[Any]) -> NDArray[np.float64]:
        return self._hertz(rounds["rate_rad"])

    def phase_rad_of(self, rounds: NDArray[Any]) -> NDArray[np.float64]:
        """Less that of a steady tone at `freq_hz` that is at zero phase at the start."""
        return rounds["phase_rad"] - self._mean_rate_rad * (rounds["index"] + self._centre_rounds)

    def snr_db_of(self, rounds: NDArray[Any]) -> NDArray[np.float64]:
        return 10 * np.log10(rounds["snr"] * self._snr_scale)

    def _hertz(self, rate_rad: Any) -> Any:
        return self._expected_hz + rate_rad / (2 * math.pi * self.interval_s)


def _mean_rate(rounds: Rounds, noise: tuple[float, float, float]) -> float:
    if rounds.count < _FEWEST_TO_LEARN:
        noise = (0.0, 0.0, 0.0)
    sums = []
    for backwards in (False, True):
        ends = _track.StretchEnds(*noise)
        for batch in rounds.batches(backwards):
            ends.add(batch)
        sums.append(ends.finish())
    (last_rad, length), (first_rad, _) = sums
    if not length:  # never heard twice in a row
        return float(np.mean(rounds.thinned(1 << 16)["rate_rad"]))
    return (last_rad - first_rad) / length


def _allan(rounds: Rounds, lags: list[int]) -> list[tuple[int, float, int]]:
    allan = _track.Allan(lags)
    for batch in rounds.batches():
        allan.add(batch)
    return [(lag, rad, count) for lag, (rad, count) in zip(lags, allan.deviations(), strict=True)]


def _resolved(
    noise: tuple[float, float, float], measured: list[tuple[int, float, int]]
) -> tuple[bool, bool]:
    """Whether q1, and q2, is the largest noise at some lag that the filter saw often enough."""
    r, q1, q2 = noise
    largest = {
        int(np.argmax([6 * r, 2 * q1 * lag, 2 / 3 * q2 * lag**3]))
        for lag, _, differences in measured
        if lag <= _LONGEST_LEARNED_LAG and differences >= max(_FEWEST_DIFFERENCES * lag, 200)
    }
    return 1 in largest, 2 in largest
