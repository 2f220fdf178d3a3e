# SPDX-License-Identifier: GPL-3.0-or-later
"""The Recording Source block."""

import os
from dataclasses import astuple

from .._blocks_recording import Extent, Layout, RecordingSource
from ..errors import InputError
from .layout import NS_PER_S
from .opening import open_recording
from .source import PIPE_HEAD_BYTES


class recording_source(RecordingSource):
    """Plays any recording that `open_recording` can open, which is its `recording`."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        sample_rate_hz: float | None = None,
        center_hz: float | None = None,
        format: str | None = None,
        channel: int | None = None,
        repeat: bool = False,
        fill_gaps: bool = False,
    ) -> None:
        if path == "":
            raise InputError("the block needs a recording")
        recording = open_recording(
            path, sample_rate_hz=sample_rate_hz, center_hz=center_hz, format=format, channel=channel
        )
        if recording.is_open_ended:
            limit_mib = PIPE_HEAD_BYTES >> 20
            raise InputError(f"{recording.name}: the block takes pipes of under {limit_mib} MiB")
        # rx_time is unsigned.
        start_s, start_ns = divmod(min(max(recording.start_time_ns or 0, 0), 1 << 90), NS_PER_S)
        layout = Layout(
            os.fsencode(recording.name),
            recording._layout.source.fileno(),
            recording._encoding,
            recording.sample_rate_hz,
            start_s,
            start_ns / NS_PER_S,
            [Extent(*astuple(extent)) for extent in recording._layout.extents],
        )
        super().__init__(layout, repeat, fill_gaps)
        self.recording = recording
