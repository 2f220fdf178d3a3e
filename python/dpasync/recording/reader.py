# SPDX-License-Identifier: GPL-3.0-or-later
"""An open recording, read as a stream of chunks."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from .. import _recording  # type: ignore[attr-defined]
from .layout import MAX_POSITION, Extent, Layout

_MAX_READ_BYTES = 1 << 24


@dataclass(frozen=True)
class Chunk:
    """Unbroken samples. If `position` is past the end of the chunk before, samples are missing."""

    position: int
    samples: NDArray[np.complex64]
    center_hz: float | None

    @property
    def end(self) -> int:
        return self.position + len(self.samples)


class Recording:
    """One channel of a recording; see `open_recording`.

    Positions count samples from the first one, missing ones included, so position ÷ rate is time.

    name            the file, for messages
    files           every file that it is stored in
    sample_rate_hz
    center_hz       of the first segment, or None
    start_time_ns   of the first sample, since 1970 (or the radio's own zero), or None
    date_jitter_s   how far its time stamps are known to be out, as a PC's are
    is_real         the samples have no imaginary part
    segments        its stretches between gaps and retunes
    sample_count    samples stored; for a long pipe, those read so far
    is_open_ended   a long pipe, whose `segments` show only the head that can be read again
    metadata        SigMF's global object, or empty
    annotations     SigMF's, as the file has them, or None
    """

    def __init__(
        self, name: str, layout: Layout, channel: int, warn: Callable[[str], None]
    ) -> None:
        assert layout.sample_rate_hz is not None
        self.name = name
        self.files = (layout.source.path, *layout.files)
        self.sample_rate_hz = layout.sample_rate_hz
        self.start_time_ns = layout.start_time_ns
        self.date_jitter_s = layout.date_jitter_s
        self.is_real = not layout.encoding.is_complex
        self.segments = tuple(layout.segments())
        self.center_hz = self.segments[0].center_hz
        self.sample_count = sum(segment.sample_count for segment in self.segments)
        self.is_open_ended = layout.source.is_open_ended
        self.metadata = layout.metadata
        self.annotations = layout.annotations
        self._layout = layout
        self._encoding = layout.encoding.native(channel)
        self._decoder = _recording.Decoder(self._encoding)
        self._warn = warn
        self._extents = layout.extents
        if self.is_open_ended:
            self._extents = [replace(layout.extents[0], block_samples=MAX_POSITION)]

    def chunks(
        self, size: int = 1 << 16, start: int = 0, stop: int | None = None, warn: bool = True
    ) -> Iterator[Chunk]:
        """The samples at positions from `start` to before `stop`, at most `size` at a time.

        Each kind of damage is warned of once. `warn=False` leaves that to a later reading.
        """
        if size < 1:
            raise ValueError("a chunk holds at least one sample")
        frame_bytes = self._layout.encoding.frame_bytes
        size = min(size, _MAX_READ_BYTES // frame_bytes)
        stop = MAX_POSITION if stop is None else stop
        decoder = self._decoder if warn else _recording.Decoder(self._encoding)
        first = bisect_right(self._extents, start, key=lambda extent: extent.end)
        for extent in islice(self._extents, first, None):
            if extent.position >= stop:
                return
            for position in range(max(start, extent.position), min(stop, extent.end), size):
                count = min(size, stop - position, extent.end - position)
                frames = self._read(extent, position, count)
                chunk = Chunk(position, decoder.run(frames, position), extent.center_hz)
                for words, where in decoder.new_damage() if warn else ():
                    self._warn_at(words, where)
                if len(chunk.samples):
                    if self.is_open_ended:
                        self.sample_count = max(self.sample_count, chunk.end)
                    yield chunk
                if len(chunk.samples) < count:
                    if not self.is_open_ended:
                        self._warn_at("the file shrank while being read: it ends", chunk.end)
                    elif len(frames) % frame_bytes:
                        self._warn_at("ignoring a partial sample", chunk.end)
                    return

    def _read(self, extent: Extent, position: int, count: int) -> bytes:
        frame_bytes = self._layout.encoding.frame_bytes
        block, within = divmod(position - extent.position, extent.block_samples)
        pieces = []
        while count:
            taken = min(count, extent.block_samples - within)
            offset = extent.byte_offset + block * extent.stride + within * frame_bytes
            pieces.append(self._layout.source.read(offset, taken * frame_bytes))
            block, within, count = block + 1, 0, count - taken
        return b"".join(pieces)

    def _warn_at(self, words: str, position: int) -> None:
        seconds = position / self.sample_rate_hz
        self._warn(f"{self.name}: {words} at sample {position} ({seconds:.6g} s)")
