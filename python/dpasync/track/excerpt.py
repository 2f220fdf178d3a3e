# SPDX-License-Identifier: GPL-3.0-or-later
"""The part of a recording that is tracked, and the bounded excerpt of it that is searched."""

import math
from dataclasses import dataclass

import numpy as np

from .. import _track  # type: ignore[attr-defined]
from ..errors import InputError
from ..recording import Chunk, Recording, Segment

EXCERPT_SAMPLES = 1 << 21
_MOST_BLOCKS = 256


@dataclass(frozen=True)
class Part:
    recording: Recording
    segments: list[Segment]
    stop: int | None

    @property
    def start(self) -> int:
        return self.segments[0].position

    @property
    def center_hz(self) -> float | None:
        return self.segments[0].center_hz

    @property
    def sample_count(self) -> int:
        return sum(segment.sample_count for segment in self.segments)

    def retune(self, chunk: Chunk) -> float:
        """How far above the first centre the chunk was tuned, in cycles a sample."""
        if chunk.center_hz is None or self.center_hz is None:
            return 0.0
        return (chunk.center_hz - self.center_hz) / self.recording.sample_rate_hz

    def excerpt(self, block_count: int) -> list[Chunk]:
        """All of a short part. Of a long one, about that many blocks, spread evenly."""
        total = self.sample_count
        spans = [(segment.position, segment.sample_count) for segment in self.segments]
        if total > EXCERPT_SAMPLES or len(spans) > _MOST_BLOCKS:
            ends = np.cumsum([segment.sample_count for segment in self.segments])
            longest = max(count for _, count in spans)
            size = min(EXCERPT_SAMPLES // block_count, longest)
            block_count = min(EXCERPT_SAMPLES // size, _MOST_BLOCKS)
            spans = []
            for stored in np.linspace(0, total - size, block_count).astype(np.int64):
                which = int(np.searchsorted(ends, stored + size // 2, side="right"))
                segment = self.segments[which]
                count = min(size, segment.sample_count)
                first = segment.end - max(int(ends[which] - stored), count)
                spans.append((max(first, segment.position), count))
        return [
            self._read(position, count)
            for position, count in dict.fromkeys(spans)
            if count >= _track.SHORTEST_FRAME
        ]

    def _read(self, position: int, count: int) -> Chunk:
        chunks = list(self.recording.chunks(count, position, position + count, warn=False))
        if not chunks:
            raise InputError(f"{self.recording.name}: the file shrank while being read")
        return Chunk(position, np.concatenate([c.samples for c in chunks]), chunks[0].center_hz)


def select_part(recording: Recording, start_s: float, end_s: float | None) -> Part:
    if start_s < 0 or (end_s is not None and end_s <= start_s):
        raise InputError("--start must be 0 or more, and --end must come after it")
    last = recording.segments[-1].end
    start = _position(recording, start_s)
    stop = None if end_s is None else _position(recording, end_s)
    if start >= last:
        what = "a pipe is searched only up to" if recording.is_open_ended else "it ends at"
        seconds = last / recording.sample_rate_hz
        raise InputError(f"{recording.name}: {what} {seconds:.6g} s: pass an earlier --start")
    segments = []
    for segment in recording.segments:
        first, end = max(segment.position, start), min(segment.end, last if stop is None else stop)
        if first < end:
            segments.append(Segment(first, end - first, segment.center_hz))
    if not any(segment.sample_count >= _track.SHORTEST_FRAME for segment in segments):
        raise InputError(
            f"{recording.name}: too short to track: it takes {_track.SHORTEST_FRAME} unbroken "
            "samples between --start and --end"
        )
    return Part(recording, segments, stop)


def _position(recording: Recording, seconds: float) -> int:
    return math.floor(min(seconds * recording.sample_rate_hz + 0.5, 2.0**62))
