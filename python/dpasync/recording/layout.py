# SPDX-License-Identifier: GPL-3.0-or-later
"""What every format's parser yields: where the samples lie, in the file and in time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _recording  # type: ignore[attr-defined]
from ..errors import InputError
from .encoding import Encoding
from .source import Source

MAX_METADATA_BYTES = 1 << 24
MAX_METADATA_DEPTH = 32
MAX_EXTENTS = 200_000
MAX_POSITION = 1 << 62
NS_PER_S = 10**9


@dataclass(frozen=True)
class Segment:
    """Samples with no gap or retune among them. `position` counts samples, missing ones too."""

    position: int
    sample_count: int
    center_hz: float | None

    @property
    def end(self) -> int:
        return self.position + self.sample_count


@dataclass(frozen=True, slots=True)
class Extent:
    """Equal blocks of samples, `stride` bytes apart in the file and unbroken in time."""

    position: int
    center_hz: float | None
    byte_offset: int
    block_samples: int
    block_count: int = 1
    stride: int = 0

    @property
    def end(self) -> int:
        return self.position + self.block_samples * self.block_count


@dataclass
class Layout:
    source: Source
    encoding: Encoding
    sample_rate_hz: float | None = None
    start_time_ns: int | None = None
    extents: list[Extent] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)  # besides the source's
    metadata: dict[str, Any] = field(default_factory=dict)
    date_jitter_s: float = 0.0
    usual_channel: int | None = None  # to read unasked, if it is not simply the first
    annotations: Any = None  # SigMF's, unchecked
    _warnings: dict[str, str] = field(default_factory=dict)
    _set_back_ns: int = 0

    @property
    def end(self) -> int:
        return self.extents[-1].end if self.extents else 0

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings.values())

    def warn(self, text: str, position: int | None = None) -> None:
        """Each text is kept once, with the first position."""
        self._warnings.setdefault(
            text, text if position is None else f"{text} at sample {position}"
        )

    def add(self, byte_offset: int, byte_count: int, center_hz: float | None, gap: int = 0) -> None:
        """Appends the samples in those bytes, `gap` missing samples after the last ones."""
        position = self.end + (gap if self.extents else 0)
        count, left_over = divmod(max(byte_count, 0), self.encoding.frame_bytes)
        if left_over and not self.source.is_open_ended:
            self.warn("ignoring a partial sample", position + count)
        if position + count > MAX_POSITION:
            raise InputError(f"the gap after sample {self.end} is too long to be true")
        if count and not self._repeat_last(Extent(position, center_hz, byte_offset, count)):
            if len(self.extents) == MAX_EXTENTS:
                raise InputError(f"it is in more than {MAX_EXTENTS} pieces")
            self.extents.append(Extent(position, center_hz, byte_offset, count))

    def peek(self, byte_offset: int, count: int) -> NDArray[np.complex64]:
        """That many samples of the first channel, with no word of damage."""
        frames = self.source.read_header(byte_offset, count * self.encoding.frame_bytes)
        return _recording.Decoder(self.encoding.native(0)).run(frames, 0)

    def _repeat_last(self, new: Extent) -> bool:
        if not self.extents:
            return False
        last = self.extents[-1]
        stride = last.stride or new.byte_offset - last.byte_offset
        due = (last.end, last.center_hz, last.byte_offset + stride * last.block_count)
        if new != Extent(*due, last.block_samples):
            return False
        self.extents[-1] = replace(last, block_count=last.block_count + 1, stride=stride)
        return True

    def gap_before(self, time_ns: int, tolerance_ns: int = 0) -> int:
        """The samples missing if the next one was taken at `time_ns`. The first stamp dates all."""
        if self.sample_rate_hz is None:
            return 0
        samples_per_ns = Fraction(self.sample_rate_hz) / NS_PER_S
        if self.start_time_ns is None or not self.extents:
            self.start_time_ns = time_ns - round(self.end / samples_per_ns)
            return 0
        gap = (time_ns + self._set_back_ns - self.start_time_ns) * samples_per_ns - self.end
        if abs(gap) < tolerance_ns * samples_per_ns:
            return 0
        if round(gap) < 0:
            self.warn("reading on with no gap where time runs backwards", self.end)
            self._set_back_ns -= round(gap / samples_per_ns)
        return max(round(gap), 0)

    def segments(self) -> Iterator[Segment]:
        current = None
        for extent in self.extents:
            if current and (current.end, current.center_hz) == (extent.position, extent.center_hz):
                current = replace(current, sample_count=extent.end - current.position)
                continue
            if current:
                yield current
            current = Segment(extent.position, extent.end - extent.position, extent.center_hz)
        if current:
            yield current


def checked_rate(value: float, name: str) -> float:
    if not 1e-6 <= value <= 1e12:
        raise InputError(f"{name} is {value:g}, which is no sample rate")
    return float(value)


def checked_frequency(value: float, name: str) -> float:
    if not abs(value) <= 1e15:
        raise InputError(f"{name} is {value:g}, which is no frequency")
    return float(value)
