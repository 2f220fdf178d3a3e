# SPDX-License-Identifier: GPL-3.0-or-later
"""Splits what a target receives into the payloads that the array sent, by least squares."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.complex128]

# A payload arrives within this of when it was sent, or within so many of its symbols.
_LATEST_S = 3e-6
_LATEST_SYMBOLS = 8
_TAPS_PER_SYMBOL = 1.5
_MOST_TAPS = 48
_FINE_BINS = 16
_RIDGE = 1e-9


@dataclass(frozen=True)
class Stream:
    samples: NDArray[np.complex64]
    repeats: bool
    start: int = 0
    """The array time of its first sample."""

    def read(self, first: int, count: int) -> Values:
        places = np.arange(count) + (first - self.start)
        is_inside = self.repeats or (places >= 0) & (places < len(self.samples))
        return self.samples[places % len(self.samples)].astype(complex) * is_inside


class Splitter:
    def __init__(self, rate_hz: float, bandwidth_hz: float, more_delay_s: float) -> None:
        symbol = rate_hz / max(bandwidth_hz, rate_hz / 1000)
        latest = max(_LATEST_S * rate_hz, _LATEST_SYMBOLS * symbol) + more_delay_s * rate_hz
        step = max(int(symbol / _TAPS_PER_SYMBOL), 1)
        self._lags = np.arange(-math.ceil(_LATEST_SYMBOLS * symbol / 2), math.ceil(latest), step)

    def split(self, shares: Values, first: int, streams: Sequence[Stream]) -> Values:
        """As [stream][node][sample], from each node's share of samples from array time `first`."""
        count = shares.shape[1]
        bases = [
            np.array([each.read(first - lag, count) for lag in self._lags]) for each in streams
        ]
        shares = shares * self._detuning(shares, bases).conj()
        bases = [self._nearest(basis, shares) for basis in bases]
        whole = np.concatenate(bases)
        gram = whole.conj() @ whole.T
        gram += np.eye(len(gram)) * (_RIDGE * gram.trace().real + 1e-300)
        taps = np.split(np.linalg.solve(gram, whole.conj() @ shares.T), len(bases))
        return np.array([own.T @ basis for own, basis in zip(taps, bases, strict=True)])

    @staticmethod
    def _detuning(shares: Values, bases: Sequence[Values]) -> Values:
        """The target's oscillator against the array's, by the strongest ray of the loudest node."""
        loudest = shares[np.linalg.norm(shares, axis=1).argmax()]
        products = np.concatenate(bases).conj() * loudest
        product = products[np.abs(np.fft.fft(products)).max(axis=1).argmax()]
        spectrum = np.abs(np.fft.fft(product, _FINE_BINS * len(product)))
        peak = int(spectrum.argmax())
        before, at, after = spectrum.take([peak - 1, peak, peak + 1], mode="wrap")
        between = 0.5 * (before - after) / min(before - 2 * at + after, -1e-300)
        return np.exp(2j * np.pi * (peak + between) / len(spectrum) * np.arange(len(product)))

    @staticmethod
    def _nearest(basis: Values, shares: Values) -> Values:
        """The taps around the strongest, where there are too many."""
        middle = int(np.linalg.norm(basis.conj() @ shares.T, axis=1).argmax())
        first = np.clip(middle - _MOST_TAPS // 2, 0, max(len(basis) - _MOST_TAPS, 0))
        return basis[first : first + _MOST_TAPS]
