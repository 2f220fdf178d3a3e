# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps a virtual target to its turn in the uplink, as a client of the array would keep itself."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import gr

from ..array_file import ArrayFile

# Time may be running already, for nodes in other processes.
_START_S = 0.02
# Two clocks cannot be read at once, and a slower reading is passed over.
_LONGEST_READING_S = 2e-6
_FADE_S = 2e-6


class TurnGate(gr.sync_block):
    """Goes before the target's sink. It is shut until it has been told the array's time."""

    def __init__(self, array: ArrayFile, turn: tuple[int, int], sink: Any) -> None:
        super().__init__("turn_gate", [np.complex64], [np.complex64])
        config, self._rate_hz, self._sink = array.config(), array.sample_rate_hz, sink
        first, count = turn
        past = np.arange(round(config.settings.slot_period_s * self._rate_hz)) - first
        inside = np.minimum(past, count - past) / max(_FADE_S * self._rate_hz, 2)
        self._gains = np.clip(inside, 0, 1).astype(np.float32)
        self._start = sink.get_time_now() + _START_S
        self._first: int | None = None  # the array time of item 0
        sink.set_start_time(self._start)

    def follow(self, node_time: Callable[[], Any], array_offset_s: float) -> None:
        """`node_time` reads the clock of a node that is that far behind array time."""
        before, own, after = node_time(), self._sink.get_time_now(), node_time()
        if (after - before).get_real_secs() <= _LONGEST_READING_S:
            start_s = (before + (self._start - own)).get_real_secs()
            self._first = round((start_s + array_offset_s) * self._rate_hz)

    def work(self, inputs: Any, outputs: Any) -> int:
        count, first = len(outputs[0]), self._first
        if first is None:
            outputs[0][:] = 0
        else:
            places = np.arange(count) + (first + self.nitems_read(0)) % len(self._gains)
            outputs[0][:] = inputs[0][:count] * self._gains.take(places, mode="wrap")
        return count
