# SPDX-License-Identifier: GPL-3.0-or-later
"""The Corrector, beside the stock rotator and resampler. Ours also limits, and adds the pilot.

Ours waits for its payload, and its corrections are ready in its buffer. Drift at 12 kHz must be
under 0.001°, and the resampling error no worse than the peer's. That is `rotator_cc`, after
`mmse_resampler_cc` when resampling.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import stock
from dpasync_instruments import steady_corrections
from gnuradio import blocks, dpasync, gr
from numpy.typing import NDArray
from report import Row, microseconds
from scene import array_of, payload, payload_at
from timing import LARGE_BUFFER, RATE_HZ, ROUND_S, WINDOW, Effort, Graph, round_costs_s

_DRIFT_LIMIT_DEG = 0.001
_STOCK_DELAY = 3  # samples, of the stock resampler
_ARRAY = array_of(2)


def _ours(graph: Graph, source: Any, rounds: int, resample: bool) -> list[Any]:
    packed = steady_corrections(_ARRAY.config(), rounds, stock.SHIFT_HZ, stock.CLOCK_RATE)
    corrections = np.frombuffer(packed, f"V{dpasync.correction_dtype.itemsize}")
    block = dpasync.corrector(_ARRAY, "n0", resample=resample, wait_for_payload=True)
    # With room for them all, their source is done at once, and its wakings are not counted as ours.
    steering = graph.play(corrections, rounds)
    steering.set_min_output_buffer(1 << rounds.bit_length())
    graph.connect(steering, block)
    graph.connect(source, (block, 1))
    return [block]


def _last_payload(is_ours: bool, resample: bool, rounds: int, count: int) -> NDArray[Any]:
    """The last `count` samples of so many rounds, with the exact rotation and pilot taken out."""
    graph, first = Graph(LARGE_BUFFER), rounds * WINDOW - count
    source = graph.play(payload(), (rounds + 20) * WINDOW)
    chain = (
        _ours(graph, source, rounds, resample) if is_ours else [source, *stock.corrector(resample)]
    )
    read = graph.keep(np.complex64, *chain, blocks.skiphead(gr.sizeof_gr_complex, first))
    graph.run()
    sent, time_s = read()[:count].astype(complex), (first + np.arange(count)) / RATE_HZ
    if is_ours:
        settings = _ARRAY.config().settings
        sent -= settings.pilot_amplitude * np.exp(2j * np.pi * _ARRAY.nodes[0].pilot_hz * time_s)
        sent /= settings.payload_amplitude
    return sent * np.exp(-2j * np.pi * stock.SHIFT_HZ * time_s)


def _drift_deg(is_ours: bool, seconds: float) -> float:
    rounds = round(seconds / ROUND_S)
    expected = payload_at(np.arange((rounds - 1) * WINDOW, rounds * WINDOW))
    return abs(np.angle(np.vdot(expected, _last_payload(is_ours, False, rounds, WINDOW)), deg=True))


def _resampling_error_db(is_ours: bool) -> float:
    """Over 10 ms, and less any constant gain or phase, so that drift does not count again."""
    rounds, count = 101, 100 * WINDOW
    positions = np.arange(WINDOW, rounds * WINDOW) * (1 + stock.CLOCK_RATE)
    expected = payload_at(positions + (0 if is_ours else _STOCK_DELAY))
    sent = _last_payload(is_ours, True, rounds, count)
    expected *= np.vdot(expected, sent) / np.vdot(expected, expected)
    return 20 * np.log10(np.linalg.norm(sent - expected) / np.linalg.norm(expected))


def _accuracy(resample: bool, effort: Effort) -> tuple[str, bool]:
    if resample:
        ours_db, stock_db = _resampling_error_db(True), _resampling_error_db(False)
        return f"error {ours_db:.1f} dB; peer {stock_db:.1f} dB", ours_db <= stock_db
    seconds = 1 if effort.is_quick else 60
    ours_deg, stock_deg = _drift_deg(True, seconds), _drift_deg(False, seconds)
    text = f"{ours_deg:.1g}° of drift in {seconds} s; peer {stock_deg:.2g}°"
    return text, ours_deg < _DRIFT_LIMIT_DEG


def _compare(resample: bool, effort: Effort) -> Iterator[Row]:
    key, work, target = ("resample", "resampling", 3) if resample else ("rotate", "rotation", 0.8)
    accuracy, is_accurate = _accuracy(resample, effort)
    builders = {
        "ours": lambda graph, source: graph.discard(*_ours(graph, source, effort.rounds, resample)),
        "stock": lambda graph, source: graph.discard(source, *stock.corrector(resample)),
    }
    for name, buffer in (("default", 0), ("large", LARGE_BUFFER)):
        cost_s = round_costs_s(builders, payload(), effort, buffer)
        yield Row(
            f"{key}_{name}",
            f"Corrector, {work}, {name} buffers",
            cost_s["stock"] / cost_s["ours"],
            "× as fast",
            at_least=target,
            ours=microseconds(cost_s["ours"]),
            peer=microseconds(cost_s["stock"]),
            accuracy=accuracy,
            is_accurate=is_accurate,
        )


def measure(effort: Effort) -> Iterator[Row]:
    yield from _compare(False, effort)
    yield from _compare(True, effort)
