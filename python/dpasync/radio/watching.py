# SPDX-License-Identifier: GPL-3.0-or-later
"""The truth about an array on virtual radios: its score, and what its targets receive and send."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

from gnuradio import blocks, gr, uhd

from .._blocks_radio import Observer
from ..array_file import ArrayFile
from ..array_file.weights import unsteering
from ..errors import file_and_cause
from ..outputs import open_recordings
from ..payload import sending_of, turn_of, uplink
from ..result import Score, make_score
from ..run_options import RunOptions
from . import virtual
from .turns import TurnTaker

# For a command to reach every node, beyond the lead.
_SETTLE_S = 0.05
# Whether the array is calibrated, and how often it was steered.
_UNAIMED = (False, 0)


class Watcher:
    def __init__(self, array: ArrayFile, options: RunOptions, args: Mapping[str, str]) -> None:
        self.observer = Observer(args, array.config())
        self._array, self._options = array, options
        self._aim = _UNAIMED
        self._looked_s = self._scored_from_s = self.observer.time_s
        self._is_carrier = array.settings["payload"] == "carrier" and not array.aims
        self._stack = ExitStack()
        self._captures = []
        if options.capture:
            about = {name: {"core:description": f"What {name} received"} for name in array.targets}
            self._captures = open_recordings(self._stack, array, options.capture, about)
            self.observer.capture(len(about))
        self.files = tuple(capture.meta_path for capture in self._captures)
        self._senders = gr.top_block("targets")
        self._is_sending = False
        self._takers: list[TurnTaker] = []
        for name in virtual.senders(array, options.node):
            self._add_sender(name, args["air"])

    def start(self) -> None:
        if virtual.senders(self._array, self._options.node) and not self._is_sending:
            self._senders.start()
            self._is_sending = True

    def follow(self, status: Mapping[str, Any], node_time: Callable[[], Any]) -> None:
        """Takes any node's status and clock. A beam that is turned on purpose is scored anew."""
        for taker in self._takers if math.isfinite(status["lock_time_s"]) else ():
            taker.follow(node_time, status["array_offset_s"])
        self._is_carrier &= not status["payload"]["is_fed"]
        aim = (status["calibration"] != "none", status["steerings"])
        if aim != self._aim:
            self._aim = aim
            self.observer.note_aiming(self._array.node(status["node"]).index, self._looked_s)
        self._looked_s = self.observer.time_s
        # Each process tells the others, since on a busy host a command reaches them far apart.
        unsettled_s = self._scored_from_s - self._array.lead_s - _SETTLE_S
        turns_s = [since for since, until in self.observer.aimings() if until > unsettled_s]
        if turns_s and aim != _UNAIMED:
            self._scored_from_s = self.observer.time_s
            self.observer.excuse(min(turns_s))
            self.observer.score_at_target(self.observer.paths() * unsteering(self._array))
            if aim != (True, 0):  # Where a command points the beam is not known here.
                self.observer.restart_score()
        self._write_captures()

    def close(self) -> None:
        if self._is_sending:
            self._senders.stop()
            self._senders.wait()
            self._senders.disconnect_all()
            self._is_sending = False
        self._write_captures()
        self._captures = []
        self._stack.close()

    def score(self) -> Score | None:
        if not self._is_carrier:
            return None  # The observer reads only a plain carrier.
        return make_score(self._array, self.observer.world, self.observer.score())

    def _write_captures(self) -> None:
        for target, capture in enumerate(self._captures):
            if not capture.write(self.observer.take_heard(target)) and capture.error:
                self._options.warn(f"the capture ends here: {file_and_cause(capture.error)}")
                self._captures = []
                self.observer.capture(0)
                return

    def _add_sender(self, name: str, air: str) -> None:
        array, sends = self._array, sending_of(self._array, name)
        assert sends
        samples = uplink(array, name) * array.config().settings.payload_amplitude
        args = {"type": "virtual", **virtual.target_arguments(array, name, air)}
        address = ",".join(f"{key}={value}" for key, value in args.items())
        sink = uhd.usrp_sink(address, uhd.stream_args("fc32", channels=[0]))
        sink.set_samp_rate(array.sample_rate_hz)
        sink.set_center_freq(array.carrier_hz)
        turn = turn_of(array, name)
        if turn[1]:
            self._takers.append(TurnTaker(array, turn, samples, sends.repeat, sink))
            self._senders.connect(self._takers[-1], sink)
        else:
            self._senders.connect(blocks.vector_source_c(samples, repeat=sends.repeat), sink)
