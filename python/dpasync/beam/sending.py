# SPDX-License-Identifier: GPL-3.0-or-later
"""Has running nodes send a recording."""

import os
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks as stock
from gnuradio import gr

from ..array_file import ArrayFile, load_array
from ..array_file.load import ArraySource
from ..array_file.programme import Waveform, check_packets, read_waveform
from ..blocks import LENGTH_TAG, packet_feeder
from ..errors import InputError
from ..run_options import Warn, log_warning
from .attached import POLL_S, AttachedRig
from .console import STEERING_CONSOLE
from .playing import play
from .rig import BeamError
from .tasks import name_missing

_PATIENCE_S = 5.0


def send(
    array: ArraySource,
    recording: str | os.PathLike[str] | None = None,
    *,
    partial: bool = False,
    warn: Warn = log_warning,
) -> dict[str, Any]:
    """Feeds a recording to the nodes, or else starts their own file. Returns once it is sent."""
    array = load_array(array)
    if recording is None and not array.payload.plays_once:
        raise InputError(
            f"{array.source}: its payload is no file that waits to be sent; name a recording"
        )
    waveform = None if recording is None else read_waveform(array, Path(recording), warn)
    if waveform and waveform.times_s:
        check_packets(array, waveform)
    with closing(AttachedRig(array, STEERING_CONSOLE, partial)) as rig:
        reports = rig.await_lock()
        rig.warn_of_uncalibrated(reports, warn)
        if waveform is None:
            at_s = play(rig) or 0.0
            rig.wait_until(at_s + array.payload.duration_s + array.config().settings.slot_period_s)
            return {"packets": array.payload.packet_count, **name_missing(rig, warn)}
    return {"packets": _feed(array, waveform), **name_missing(rig, warn)}


def _feed(array: ArrayFile, waveform: Waveform) -> int:
    if any(time_s is not None for time_s in waveform.times_s):
        raise InputError(f"{waveform.name}: packets with times must be the array file's payload")
    starts = np.cumsum([0, *map(len, waveform.parts)])
    tags = [
        gr.python_to_tag((int(start), pmt.intern(LENGTH_TAG), pmt.from_long(len(part)), pmt.PMT_F))
        for start, part, _ in zip(starts, waveform.parts, waveform.times_s, strict=False)
    ]
    graph, feeder = gr.top_block("send"), packet_feeder(array)
    graph.connect(stock.vector_source_c(np.concatenate(waveform.parts), tags=tags), feeder)
    graph.start()
    try:
        heard_s = time.monotonic()
        while not (status := feeder.status())["has_ended"]:
            heard_s = time.monotonic() if status["sending"] else heard_s
            if time.monotonic() - heard_s > _PATIENCE_S:
                raise BeamError(f"no node is sending any more, after {status['packets']} packets")
            time.sleep(POLL_S)
    finally:
        graph.stop()
        graph.wait()
    if status["refused"] or status["discarded"]:
        raise BeamError("; ".join(status["problems"]))
    return status["packets"]
