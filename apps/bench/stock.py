# SPDX-License-Identifier: GPL-3.0-or-later
"""What a user would build from GNU Radio's own blocks."""

import functools
from typing import Any

import numpy as np
from gnuradio import analog, blocks, filter
from scene import ROUNDS, Scene, scene_of
from scipy.signal import detrend, windows
from timing import RATE_HZ, WINDOW, Graph

SHIFT_HZ = 12e3
CLOCK_RATE = 2.0**-19  # 1.9 ppm, and exact in the stock resampler's floats
_TAPERS = (0.0, 0.1, 0.2, 0.35, 0.5, 1.0)
_LOOP_BANDWIDTH = 0.5


def _filters(scene: Scene, taper: float) -> list[Any]:
    """One tap a sample and one output a round: the least work that uses every sample."""
    taps = windows.tukey(WINDOW, taper)
    return [
        filter.freq_xlating_fir_filter_ccf(WINDOW, taps / taps.sum(), node.pilot_hz, RATE_HZ)
        for node in scene.array.nodes
    ]


@functools.cache
def best_taper(tone_count: int) -> tuple[float, float]:
    """The least error of the worst tone's phase, over its bound, and the taper that gives it."""
    scene, tried = scene_of(tone_count), []
    for taper in _TAPERS:
        graph = Graph()
        source = graph.play(scene.samples, ROUNDS * WINDOW)
        outputs = [graph.keep(np.complex64, source, each) for each in _filters(scene, taper)]
        graph.run()
        phases_rad = np.angle(np.column_stack([read()[2:] for read in outputs]).astype(complex))
        # The filter's single-precision rotator is a little off frequency, which is forgiven.
        errors_rad = detrend(np.unwrap(phases_rad, axis=0), axis=0).std(axis=0)
        tried.append(((errors_rad / scene.phase_bounds_rad)[1:].max(), taper))
    return min(tried)


def trackers(tone_count: int) -> list[list[Any]]:
    """The stock chain: a decimating filter and a PLL for each tone."""
    filters = _filters(scene_of(tone_count), best_taper(tone_count)[1])
    return [[each, analog.pll_refout_cc(_LOOP_BANDWIDTH, np.pi, -np.pi)] for each in filters]


def corrector(resample: bool) -> list[Any]:
    rotator = blocks.rotator_cc(2 * np.pi * SHIFT_HZ / RATE_HZ)
    return [filter.mmse_resampler_cc(0.0, 1 + CLOCK_RATE), rotator] if resample else [rotator]
