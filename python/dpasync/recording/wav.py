# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV, RF64 and KiwiSDR files. Pairs of channels are I and Q; an odd number are real."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from ..errors import InputError
from .encoding import MAX_CHANNELS, Encoding
from .layout import NS_PER_S, Layout
from .source import Source

MAX_OTHER_CHUNKS = 10_000
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WRAP = 1 << 32
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}")
_MAY_BE_CUT = (b"data", b"kiwi", b"LIST")


@dataclass(frozen=True)
class _Chunk:
    name: bytes
    offset: int
    size: int
    remark: str | None = None  # why `size` is not what the header says


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_wav(source: Source) -> Layout:
    riff = _Riff(source)
    fmt = next((chunk for chunk in riff.chunks() if chunk.name == b"fmt "), None)
    if fmt is None:
        raise InputError("the WAV file has no 'fmt ' chunk")
    encoding, rate_hz = _parse_format(riff.body(fmt, 40), riff.order)
    layout = Layout(source, encoding, rate_hz or None)
    kiwi = _KiwiClock(layout)
    center_hz = None
    gap = 0
    for chunk in riff.chunks():
        if chunk.name == b"kiwi":
            gap = kiwi.gap_before(riff.body(chunk, 10))
        elif chunk.name == b"auxi" and not layout.extents:
            center_hz = _auxi_center_hz(riff.body(chunk, 36))
        elif chunk.name == b"data":
            layout.add(chunk.offset, chunk.size, center_hz, gap)
            gap = 0
            if chunk.remark:
                layout.warn(chunk.remark, layout.end)
    return layout


class _Riff:
    def __init__(self, source: Source) -> None:
        self._source = source
        self.order = ">" if source.read_header(0, 4) == b"RIFX" else "<"

    def body(self, chunk: _Chunk, limit: int) -> bytes:
        return self._source.read_header(chunk.offset, min(chunk.size, limit))

    def chunks(self) -> Iterator[_Chunk]:
        offset, others = 12, 0
        long_size = None
        previous = b""
        while header := self._header(offset):
            name, size = header
            chunk = _Chunk(name, offset + 8, size)
            if name == b"ds64" and len(body := self.body(chunk, 16)) == 16:
                (long_size,) = struct.unpack("<8xQ", body)
            elif name == b"data":
                stated = long_size if long_size is not None and size == _WRAP - 1 else size
                chunk = self._data_chunk(chunk.offset, stated)
            holds_samples = name == b"data" and chunk.size
            others += not holds_samples and not (name == b"kiwi" and previous == b"data")
            if others > MAX_OTHER_CHUNKS:
                raise InputError(f"it has more than {MAX_OTHER_CHUNKS} chunks without samples")
            yield chunk
            previous = name
            offset = self._after(chunk.offset, chunk.size)

    def _header(self, offset: int) -> tuple[bytes, int] | None:
        header = self._source.read_header(offset, 8)
        if len(header) < 8:
            return None
        name, size = struct.unpack(self.order + "4sI", header)
        return name, size

    def _starts_chunk(self, offset: int) -> bool:
        header = self._header(offset)
        if not header or not _CHUNK_NAME.fullmatch(header[0]):
            return False
        return header[0] in _MAY_BE_CUT or offset + 8 + header[1] <= self._source.size

    def _after(self, offset: int, size: int) -> int:
        """Chunks of odd size are padded, though not by every writer."""
        end = offset + size
        unpadded = size % 2 and not self._starts_chunk(end + 1) and self._starts_chunk(end)
        return end if unpadded else end + size % 2

    def _data_chunk(self, offset: int, stated: int) -> _Chunk:
        available = self._source.size - offset
        if stated > available:
            unknown = self._source.is_open_ended or stated == _WRAP - 1
            return _Chunk(b"data", offset, available, None if unknown else "the file is cut short")
        wrapped = stated + (available - stated) // _WRAP * _WRAP
        for size in dict.fromkeys((stated, wrapped)):
            after = self._after(offset, size)
            at_end = self._source.size - after < 8 and size > 0
            tagged = self._source.size - after == 128 and self._source.read(after, 3) == b"TAG"
            if at_end or tagged or self._starts_chunk(after):
                remark = None if size == stated else "its length field has wrapped; the data ends"
                return _Chunk(b"data", offset, size, remark)
        return _Chunk(b"data", offset, available, "its length field is wrong; the data ends")


def _parse_format(body: bytes, order: str) -> tuple[Encoding, float]:
    if len(body) < 16:
        raise InputError("the WAV file's 'fmt ' chunk is cut short")
    tag, channels, rate_hz, _, frame_bytes, bits = struct.unpack_from(order + "HHIIHH", body)
    if tag == _EXTENSIBLE and len(body) >= 28:
        (tag,) = struct.unpack_from(order + "I", body, 24)
    if tag not in (_PCM, _FLOAT):
        raise InputError(f"WAV format {tag:#x} is not PCM or float: convert it to one of those")
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"the WAV file has {channels} channels, not 1 to {MAX_CHANNELS}")
    value_bytes = (bits + 7) // 8
    if frame_bytes % channels == 0:  # 24 bits may sit in 4 bytes
        value_bytes = max(value_bytes, frame_bytes // channels)
    if value_bytes not in ((4, 8) if tag == _FLOAT else (1, 2, 3, 4)):
        raise InputError(f"cannot read WAV samples of {8 * value_bytes} bits")
    kind = "float" if tag == _FLOAT else "offset" if value_bytes == 1 else "signed"
    paired = channels % 2 == 0
    count = channels // 2 if paired else channels
    return Encoding(kind, value_bytes, paired, order == ">", count), float(rate_hz)


def _auxi_center_hz(body: bytes) -> float | None:
    """SpectraVue's chunk, which HDSDR and SDRuno write too: two dates, then the frequency."""
    if len(body) < 36:
        return None
    year, center_hz = struct.unpack("<H30xI", body)
    return float(center_hz) if 1970 <= year < 2200 and center_hz else None  # others put XML here


class _KiwiClock:
    """Finds lost blocks from the GPS stamp before each one.

    The first stamps may be stale and the true rate is not the nominal one, so only a step of whole
    blocks that follows a regular step counts.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._time_ns = 0
        self._position = 0
        self._is_regular = False

    def gap_before(self, body: bytes) -> int:
        if len(body) < 10 or not self._layout.sample_rate_hz:
            return 0
        seconds, nanoseconds = struct.unpack("<2xII", body)
        time_ns = seconds * NS_PER_S + nanoseconds
        elapsed = (time_ns - self._time_ns) / NS_PER_S * self._layout.sample_rate_hz
        block = self._layout.end - self._position
        blocks = elapsed / block if block else 0.0
        is_whole = blocks > 0.5 and abs(blocks - round(blocks)) < 0.1
        gap = (round(blocks) - 1) * block if is_whole and self._is_regular else 0
        self._time_ns, self._position = time_ns, self._layout.end + gap
        self._is_regular = is_whole and (self._is_regular or round(blocks) == 1)
        return gap
