# SPDX-License-Identifier: GPL-3.0-or-later
"""The Tone Estimator and the EM Kalman Filter, beside the stock chain and beside one FFT.

Pilots are at 30 dB, the node's own is 30 dB stronger, and there are DC and IQ images. Accuracy is
the worst neighbour's phase or frequency over the Cramér-Rao bound. For each tone the peer has a
`freq_xlating_fir_filter` with one tap a sample and one output a round, then a PLL. It gets the best
of six tapers, and only its phase is scored, less any steady drift.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import stock
from dpasync_instruments import time_rounds, time_transform
from gnuradio import dpasync
from report import Row, microseconds
from scene import ROUNDS, Scene, scene_of
from timing import LARGE_BUFFER, WINDOW, Effort, Graph, round_costs_s

_TARGETS = {4: 2.0, 16: 4.0}
_MOST_FFTS = {16: 3.0}
_BOUND_MARGIN = 1.1
_SETTLING_ROUNDS = 400
_FFT_SIZE = 1024


def chain(scene: Scene) -> list[Any]:
    return [dpasync.tone_estimator(scene.array, "n0"), dpasync.em_kalman_filter(scene.array, "n0")]


def error_over_bound(scene: Scene) -> float:
    """The worst neighbour's, in phase or in frequency, over one whole loop of the recording."""
    graph = Graph()
    source = graph.play(scene.samples, (_SETTLING_ROUNDS + ROUNDS) * WINDOW)
    read = graph.keep(dpasync.tone_dtype, source, chain(scene)[0])
    graph.run()
    tones = read().reshape(-1, len(scene.snrs))[_SETTLING_ROUNDS:]
    errors_hz = np.sqrt(np.mean((tones["offset_hz"] - scene.offsets_hz) ** 2, axis=0))
    ratios = [scene.phase_errors(tones["phase_rad"]), errors_hz / scene.frequency_bounds_hz]
    return float(np.max(np.array(ratios)[:, 1:]))


def _as_blocks(tone_count: int, effort: Effort) -> Iterator[Row]:
    scene = scene_of(tone_count)
    error, stock_error = error_over_bound(scene), stock.best_taper(tone_count)[0]
    builders = {
        "ours": lambda graph, source: graph.discard(source, *chain(scene)),
        "stock": lambda graph, source: [
            graph.discard(source, *each) for each in stock.trackers(tone_count)
        ],
    }
    for name, buffer in (("default", 0), ("large", LARGE_BUFFER)):
        cost_s = round_costs_s(builders, scene.samples, effort, buffer)
        yield Row(
            f"estimator_{tone_count}_{name}",
            f"Estimator and filter, {tone_count} tones, {name} buffers",
            cost_s["stock"] / cost_s["ours"],
            "× as fast",
            at_least=_TARGETS[tone_count],
            ours=microseconds(cost_s["ours"]),
            peer=microseconds(cost_s["stock"]),
            accuracy=f"{error:.2f} × the bound; peer {stock_error:.2f}",
            is_accurate=error <= _BOUND_MARGIN,
        )


def _without_blocks(tone_count: int, effort: Effort) -> Iterator[Row]:
    """Each round does the same work in every repeat, so its least time is free of interruptions."""
    scene = scene_of(tone_count)
    config, rounds = scene.array.config(), min(effort.rounds, 5 * ROUNDS)
    spent_s = np.min([time_rounds(config, scene.samples, rounds) for _ in range(effort.repeats)], 0)
    transform_s = time_transform(_FFT_SIZE)
    yield Row(
        f"ffts_{tone_count}",
        f"The same in C alone, beside one {_FFT_SIZE:,}-point FFTW transform",
        spent_s.mean() / transform_s,
        "FFTs",
        at_most=_MOST_FFTS.get(tone_count),
        ours=microseconds(spent_s.mean()),
        peer=microseconds(transform_s),
    )
    yield Row(
        f"worst_round_{tone_count}",
        "Its worst round, once the pilots are found",
        spent_s[_SETTLING_ROUNDS:].max() * 1e6,
        "µs",
        ours=f"{microseconds(spent_s.max())} while finding them",
    )


def measure(effort: Effort) -> Iterator[Row]:
    for tone_count in [4] if effort.is_quick else _TARGETS:
        yield from _as_blocks(tone_count, effort)
        yield from _without_blocks(tone_count, effort)
