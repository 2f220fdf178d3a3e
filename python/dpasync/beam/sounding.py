# SPDX-License-Identifier: GPL-3.0-or-later
"""Has the nodes send their codes, and solves what the probe hears of them."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._beam import LEAST_PERIODS, MAX_PERIOD, MIN_PERIOD, Solver, Verb, plan_codes
from ..array_file import ArrayFile
from ..array_file.weights import probe_of
from .rig import BeamError, NodeReport, Rig, Samples

# Long enough to tell apart clocks that are 0.8 ms apart, and short enough to search quickly.
_LONG_PERIOD_S = 1.6e-3
_LONG_PERIODS = (4096, 16384)
# A node's error changes over about one lead, and a longer code would smooth it away.
_LEADS_IN_SHORT_PERIOD = 0.25
# An instant is read from a period on either side.
_MARGIN_PERIODS = 1.1
_SLOT_PERIODS = 5
_PILOT_FRACTION = 0.5
_CODE_PEAK = 3.0
_MOST_SAMPLES = 1 << 22


@dataclass(frozen=True)
class Hearing:
    """What the probe made of one capture."""

    readings: NDArray[Any]
    """A dpa_reading for each node."""
    trace: NDArray[np.complex64]
    """A row for each period: each node's amplitude and phase, and then the noise."""
    times_s: NDArray[np.float64]
    """Of each row, from the capture's start."""


class Sounding:
    """One set of codes. The same array file always gives the same."""

    def __init__(self, array: ArrayFile, least_period: int) -> None:
        self.array = array
        self.codes = _plan(array, least_period)
        self.period_s = self.codes[0].period / array.sample_rate_hz
        settings = array.config().settings
        room = 1 - settings.pilot_amplitude - settings.payload_amplitude
        # Where the payload leaves no room, its peaks are limited a little.
        usual = _PILOT_FRACTION * settings.pilot_amplitude
        self.amplitude = min(usual, max(room / _CODE_PEAK, usual / 4))
        self._solvers: dict[tuple[Any, ...], Solver] = {}

    @classmethod
    def for_delay(cls, array: ArrayFile) -> "Sounding":
        period = 2 ** math.ceil(math.log2(_LONG_PERIOD_S * array.sample_rate_hz))
        return cls(array, min(max(period, _LONG_PERIODS[0]), _LONG_PERIODS[1]))

    @classmethod
    def for_jitter(cls, array: ArrayFile) -> "Sounding":
        ahead_s = max(array.lead_s, array.interval_s)
        period_s = min(
            1.1 * _LEADS_IN_SHORT_PERIOD * ahead_s, _payload_slot_s(array) / _SLOT_PERIODS
        )
        period = 2 ** math.floor(math.log2(period_s * array.sample_rate_hz))
        return cls(array, min(max(period, MIN_PERIOD), _LONG_PERIODS[0]))

    def capture_s(self, wanted_s: float) -> float:
        """The nearest length that the solver can take."""
        longest_s = _MOST_SAMPLES / self.array.sample_rate_hz
        return max(min(wanted_s, longest_s), (LEAST_PERIODS + 1) * self.period_s)

    def start(self, rig: Rig, verb: Verb, seconds: float) -> list[NodeReport]:
        codes = [{"code": code} for code in self.codes[:-1]]
        return rig.command(verb, codes, amplitude=self.amplitude, duration_s=seconds)

    def stop(self, rig: Rig) -> None:
        with suppress(BeamError):  # A node that misses this stops by itself soon.
            self.start(rig, Verb.SOUND_BEAM, 0.0)

    def listen(self, rig: Rig, seconds: float, is_locked: bool = True) -> Hearing:
        rate_hz = self.array.sample_rate_hz
        samples = rig.capture(round(seconds * rate_hz))
        return self.solve(samples, rate_hz, self.array.carrier_hz, is_locked)

    def solve(
        self, samples: Samples, rate_hz: float, center_hz: float, is_locked: bool = True
    ) -> Hearing:
        key = (rate_hz, center_hz, probe_of(self.array).tolerance, len(samples), is_locked)
        if key not in self._solvers:
            self._solvers = {key: Solver(self.array.config(), self.codes, *key)}
        readings, trace = self._solvers[key].solve(samples)
        times_s = self.period_s * (1 + np.arange(len(trace)))
        kept = self._within_payload_slots(trace, times_s)
        return Hearing(readings, trace[kept], times_s[kept])

    def _within_payload_slots(self, trace: Samples, times_s: NDArray[np.float64]) -> Any:
        """In half duplex the codes are off between them, which is no fault of the beam's."""
        room_s = _payload_slot_s(self.array) / 2 - _MARGIN_PERIODS * self.period_s
        if not 0 < room_s < math.inf or not len(trace):
            return slice(None)
        frame_s = self.array.config().settings.slot_period_s
        turns = np.exp(2j * np.pi * times_s / frame_s)
        levels = np.abs(trace[:, :-1]).sum(axis=1)
        middle = (levels - levels.mean()) @ turns
        return np.abs(np.angle(turns * middle.conj())) / math.tau * frame_s < room_s


def _payload_slot_s(array: ArrayFile) -> float:
    """How long a code can go on without a break."""
    settings = array.config().settings
    return (
        settings.slot_period_s - settings.slot_length_s if settings.duplex == "half" else math.inf
    )


def _plan(array: ArrayFile, period: int) -> list[Any]:
    spectrum = array.spectrum
    edges_hz = (
        array.settings["payload_bandwidth"] / 2,
        min(spectrum.flat_reach_hz, spectrum.band_reach_hz),
    )
    while period <= MAX_PERIOD:
        with suppress(ValueError):
            return plan_codes(array.config(), *edges_hz, period)
        period *= 2
    raise array.error(
        ("sample_rate",),
        "the payload and the pilots leave no room for the probe's codes; raise it, or widen band",
    )
