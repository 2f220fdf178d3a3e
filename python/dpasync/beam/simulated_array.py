# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that sends packets through a simulated array. docs/payload.md describes it."""

import math
import threading
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._beam import Method, Verb
from ..array_file import load_array
from ..array_file.model import DEFAULT_SEED
from ..blocks import LENGTH_TAG, ArraySource, opened
from .calibrating import Keeper
from .rig import Samples
from .simulated import SimulatedRig

_STEP_S = 5e-3
_MOST_WAITING = 16


class simulated_array(gr.basic_block):
    """Tagged packets in, and what the probe receives out. Packets wait for lock and calibration."""

    def __init__(
        self,
        array_file: ArraySource,
        *,
        seed: int = DEFAULT_SEED,
        sync: bool = True,
        length_tag: str = LENGTH_TAG,
    ) -> None:
        super().__init__("simulated_array", [np.complex64], [np.complex64])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        with opened(array_file) as file:
            self._rig = SimulatedRig(load_array(file, overrides={"payload": "live"}), seed)
        self._lock, self._log = threading.Lock(), gr.logger("simulated_array")
        self._keeper = Keeper(self._rig, self._log.warn)
        self._length_key = pmt.intern(length_tag)
        self._parts: list[Samples] = []
        self._lacking = 0  # of the packet that they begin
        self._waiting: deque[Samples] = deque()
        self._is_ready = False
        self._told: set[str] = set()
        self.set_sync(sync)

    def set_sync(self, sync: bool) -> None:
        self._is_synced = sync
        if self._is_ready:
            method = Method.CONSENSUS if sync else Method.SYNC_OFF
            with self._lock:
                self._rig.command(Verb.SWITCH_METHOD, method=method, duration_s=math.inf)

    def packets_sent(self) -> int:
        """By the node that has sent most."""
        with self._lock:
            loop, nodes = self._rig.loop, self._rig.array.nodes
            return max(loop.payload_status(node.index)["packets"] for node in nodes)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0]

    def general_work(self, inputs: Any, outputs: Any) -> int:
        self.consume(0, self._cut(inputs[0]))
        rig = self._rig
        count = min(len(outputs[0]), round(_STEP_S * rig.array.sample_rate_hz))
        with self._lock:
            is_locking = not self._is_ready and rig.is_ready(rig.command(Verb.ASK))
            if is_locking:
                self._keeper.start()
            elif self._is_ready and self._is_synced:
                self._keeper.follow()
            while self._is_ready and self._waiting and self._offer(self._waiting[0]):
                self._waiting.popleft()
            outputs[0][:count] = rig.loop.listen(count)[0]
        if is_locking:
            self._is_ready = True
            self.set_sync(self._is_synced)
        return count

    def _cut(self, samples: Samples) -> int:
        """Returns how many it took."""
        first = self.nitems_read(0)
        tags = self.get_tags_in_window(0, 0, len(samples), self._length_key)
        lengths = {tag.offset - first: pmt.to_long(tag.value) for tag in tags}
        done = 0
        while done < len(samples) and len(self._waiting) < _MOST_WAITING:
            self._lacking = self._lacking or max(lengths.get(done, 0), 0)
            if not self._lacking:
                self._tell(f"samples under no tag `{self._length_key}` are not sent")
                done = min((start for start in lengths if start > done), default=len(samples))
                continue
            self._parts.append(samples[done : done + self._lacking].copy())
            done, self._lacking = done + len(self._parts[-1]), self._lacking - len(self._parts[-1])
            if not self._lacking:
                self._waiting.append(np.concatenate(self._parts))
                self._parts = []
        return done

    def _offer(self, packet: Samples) -> bool:
        """False if it must wait."""
        try:
            is_taken = self._rig.loop.offer(packet, self._rig.array.longest_packet_s)
        except ValueError as error:
            self._tell(f"a packet is not sent: {error}")
            return True
        self._tell(self._rig.loop.feed_problem())
        return is_taken

    def _tell(self, text: str) -> None:
        """Once for each kind, which is what comes before a colon."""
        if text and (kind := text.partition(":")[0]) not in self._told:
            self._told.add(kind)
            self._log.warn(text)
