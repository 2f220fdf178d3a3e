# SPDX-License-Identifier: GPL-3.0-or-later
"""What a node hears and sends: steady tones at known frequencies, which loop seamlessly."""

import functools
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from gnuradio.dpasync.array_file import ArrayFile, parse_array
from numpy.typing import NDArray
from scipy import fft
from timing import RATE_HZ, WINDOW

ROUNDS = 2000
SNR = 1000.0  # of a neighbour's pilot, per sample
_LEVEL = 0.01
_OWN_PILOT_GAIN = 10 ** (30 / 20)
_IMAGE_GAIN = 10 ** (-40 / 20)
_OFFSET_HZ = 2000.0
_PAYLOAD_PERIOD = 100_000


def array_of(node_count: int, **keys: Any) -> ArrayFile:
    """Pilots are spread over the whole band, which suits the stock filters best."""
    places = np.arange(1, node_count + 1)
    pilots_hz = np.round((-1.0) ** places * places * 0.39 * RATE_HZ / node_count, -3)
    nodes = {f"n{i}": {"pilot": pilot_hz} for i, pilot_hz in enumerate(pilots_hz)}
    return parse_array(json.dumps({"carrier": 1e9, "sample_rate": RATE_HZ, **keys, "nodes": nodes}))


@dataclass(frozen=True)
class Scene:
    array: ArrayFile
    samples: NDArray[np.complex64]
    offsets_hz: NDArray[np.float64]  # of each pilot from its nominal frequency
    snrs: NDArray[np.float64]

    @property
    def phase_bounds_rad(self) -> NDArray[np.float64]:
        """Cramér-Rao, at the centre of one window."""
        return np.sqrt(1 / (2 * WINDOW * self.snrs))

    @property
    def frequency_bounds_hz(self) -> NDArray[np.float64]:
        return np.sqrt(6 / (self.snrs * WINDOW * (WINDOW**2 - 1))) * RATE_HZ / (2 * np.pi)

    def phase_errors(self, phases_rad: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each column's RMS error over its bound, less a constant, from a phase for each round."""
        rounds = np.arange(len(phases_rad))[:, None]
        errors = np.exp(1j * (phases_rad - 2 * np.pi * self.offsets_hz * rounds * WINDOW / RATE_HZ))
        return np.angle(errors * errors.mean(axis=0).conj()).std(axis=0) / self.phase_bounds_rad


@functools.cache
def scene_of(tone_count: int) -> Scene:
    """The node's own pilot is 30 dB above the rest. DC and IQ images are as in the simulator."""
    array, random = array_of(tone_count), np.random.default_rng(tone_count)
    count = ROUNDS * WINDOW
    bin_hz = RATE_HZ / count
    offsets_hz = np.round(random.uniform(-_OFFSET_HZ, _OFFSET_HZ, tone_count) / bin_hz) * bin_hz
    levels = np.full(tone_count, _LEVEL)
    offsets_hz[0], levels[0] = 0.0, _LEVEL * _OWN_PILOT_GAIN
    bins = np.rint(([node.pilot_hz for node in array.nodes] + offsets_hz) / bin_hz).astype(int)
    spectrum = np.zeros(count, complex)
    spectrum[bins] = levels * np.exp(2j * np.pi * random.random(tone_count))
    spectrum[-bins] = _IMAGE_GAIN * spectrum[bins].conj()
    spectrum[0] = _LEVEL
    noise = random.normal(0, _LEVEL / np.sqrt(2 * SNR), 2 * count).view(complex)
    samples = (fft.ifft(spectrum, norm="forward") + noise).astype(np.complex64)
    return Scene(array, samples, offsets_hz, SNR * (levels / _LEVEL) ** 2)


def payload_at(positions: NDArray[Any]) -> NDArray[np.complex128]:
    """Tones over the ±0.25 of the sample rate for which both interpolators are designed."""
    random = np.random.default_rng(1)
    cycles = random.integers(-_PAYLOAD_PERIOD // 4, _PAYLOAD_PERIOD // 4, 12) / _PAYLOAD_PERIOD
    turns = np.outer(positions, cycles) + random.random(len(cycles))
    return np.exp(2j * np.pi * turns).mean(axis=1)


@functools.cache
def payload() -> NDArray[np.complex64]:
    return payload_at(np.arange(_PAYLOAD_PERIOD)).astype(np.complex64)
