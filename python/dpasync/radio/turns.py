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
_LATE_NODES_S = 0.1


class TurnTaker(gr.sync_block):
    """Feeds the target's sink, as dpa_closed_loop_set_turn says, once it knows the array's time."""

    def __init__(
        self, array: ArrayFile, turn: tuple[int, int], samples: Any, repeats: bool, sink: Any
    ) -> None:
        super().__init__("turn_taker", None, [np.complex64])
        self._samples, self._repeats = samples, repeats
        config, self._rate_hz, self._sink = array.config(), array.sample_rate_hz, sink
        first, count = turn
        past = np.arange(round(config.settings.slot_period_s * self._rate_hz)) - first
        inside = np.minimum(past, count - past) / max(_FADE_S * self._rate_hz, 2)
        self._gains = np.clip(inside, 0, 1).astype(np.float32)
        self._start = sink.get_time_now() + _START_S
        self._first: int | None = None  # the array time of item 0
        self._next: int | None = None  # and of the next
        self._origin: int | None = None  # and of the first of `samples`, unless they repeat
        sink.set_start_time(self._start)

    def follow(self, node_time: Callable[[], Any], array_offset_s: float) -> None:
        """`node_time` reads the clock of a node that is that far behind array time."""
        before, own, after = node_time(), self._sink.get_time_now(), node_time()
        if (after - before).get_real_secs() <= _LONGEST_READING_S:
            start_s = (before + (self._start - own)).get_real_secs()
            self._first = round((start_s + array_offset_s) * self._rate_hz)

    def work(self, _: Any, outputs: Any) -> int:
        frame, count = len(self._gains), len(outputs[0])
        outputs[0][:] = 0
        if self._first is None:
            return count
        if self._next is None or self._next % frame == 0:  # Its clock is never set within a turn.
            self._next = self._first + int(self.nitems_written(0))
        if self._origin is None:
            self._origin = -(-(self._next + round(_LATE_NODES_S * self._rate_hz)) // frame) * frame
        times = self._next + np.arange(min(count, frame - self._next % frame))
        places = times % len(self._samples) if self._repeats else times - self._origin
        gains = self._gains[times % frame] * ((places >= 0) & (places < len(self._samples)))
        outputs[0][: len(times)] = gains * self._samples.take(places, mode="clip")
        self._next += len(times)
        return len(times)
