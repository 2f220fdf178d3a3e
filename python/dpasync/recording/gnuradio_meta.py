# SPDX-License-Identifier: GPL-3.0-or-later
"""Files from GNU Radio's File Meta Sink, with headers attached or in a .hdr file."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .encoding import Encoding
from .layout import NS_PER_S, Layout, checked_frequency, checked_rate
from .pmt_header import PmtParser
from .source import Source

HEADER_BYTES = 149
MAX_HEADER_BYTES = 1 << 20
_MAX_EMPTY_HEADERS = 10_000
# By gr_file_types. LONG is stored as 4 bytes.
_VALUES = {0: ("signed", 1), 1: ("signed", 2), 2: ("signed", 4), 3: ("signed", 4)}
_VALUES |= {5: ("float", 4), 6: ("float", 8)}
_ROUNDING_NS = 2
_YEAR_NS = 365 * 86_400 * NS_PER_S


@dataclass(frozen=True)
class _Header:
    size: int
    data_bytes: int
    encoding: Encoding
    rate_hz: float
    time_ns: int
    center_hz: float | None


def is_header(head: bytes) -> bool:
    keys = (b"\x02\x00\x07rx_rate", b"\x02\x00\x04strt")
    return head[:2] in (b"\x07\x07", b"\x09\x07") and all(k in head[:HEADER_BYTES] for k in keys)


def read_gnuradio_meta(data: Source, detached: Source | None) -> Layout:
    headers = detached or data
    header = first = _read_header(headers, 0)
    layout = Layout(data, first.encoding, first.rate_hz, files=[headers.path] if detached else [])
    header_offset = data_offset = empty = 0
    counted_ns: tuple[int, ...] = ()
    while True:
        header_offset += header.size
        if not detached:
            data_offset = header_offset
            header_offset += header.data_bytes
        following = _read_following(headers, header_offset)
        # A recorder that was killed leaves its last header saying that no bytes follow.
        runs_to_end = not following and (detached or not header.data_bytes)
        available = data.size - data_offset
        size = available if runs_to_end else min(header.data_bytes, available)
        if size > 0:
            gap = _gap_before(layout, header.time_ns, counted_ns)
            layout.add(data_offset, size, header.center_hz, gap)
            duration_ns = size // first.encoding.frame_bytes * NS_PER_S / first.rate_hz
            counted_ns = (header.time_ns, header.time_ns + round(duration_ns))
        data_offset += size
        empty += size <= 0
        if empty > _MAX_EMPTY_HEADERS:
            raise InputError(f"it has more than {_MAX_EMPTY_HEADERS} headers without samples")
        if size < header.data_bytes:
            layout.warn("the file is cut short", layout.end)
        elif size > header.data_bytes:
            layout.warn("its last header was never closed; the data ends", layout.end)
        elif not following and data_offset < data.size:
            layout.warn("ignoring everything after a damaged header", layout.end)
        elif following and (following.rate_hz, following.encoding) != (
            first.rate_hz,
            first.encoding,
        ):
            layout.warn("ignoring everything after a change of rate or type", layout.end)
        elif following:
            header = following
            continue
        layout.start_time_ns = layout.start_time_ns or None
        return layout


def _gap_before(layout: Layout, time_ns: int, counted_ns: tuple[int, ...]) -> int:
    # Only an rx_time tag is news. After a full segment the sink adds its length to the last time,
    # and at any other tag it repeats that time, so its own count falls behind.
    if any(abs(time_ns - counted) <= _ROUNDING_NS for counted in counted_ns):
        return 0
    # The sink counts from zero until the first rx_time tag reaches it.
    if layout.start_time_ns == 0 and time_ns > _YEAR_NS:
        layout.start_time_ns = None
    return layout.gap_before(time_ns)


def _read_following(source: Source, offset: int) -> _Header | None:
    if not is_header(source.read_header(offset, HEADER_BYTES)):
        return None
    try:
        return _read_header(source, offset)
    except InputError:
        return None


def _read_header(source: Source, offset: int) -> _Header:
    try:
        parser = PmtParser(source.read_header(offset, 2 * HEADER_BYTES))
        fields = parser.dictionary()
        size = _field(fields, "strt", int)
        if not parser.offset <= size <= MAX_HEADER_BYTES:
            raise InputError(f"'strt' is {size}, not {parser.offset} to {MAX_HEADER_BYTES} bytes")
        extra_bytes = source.read_header(offset + parser.offset, size - parser.offset)
        extras = PmtParser(extra_bytes).dictionary() if extra_bytes else {}
        center_hz = None
        if isinstance(extras.get("rx_freq"), int | float):
            center_hz = checked_frequency(extras["rx_freq"], "rx_freq")
        rate_hz = checked_rate(_field(fields, "rx_rate", int | float), "rx_rate")
        data_bytes = _field(fields, "bytes", int)
        return _Header(size, data_bytes, _encoding(fields), rate_hz, _time_ns(fields), center_hz)
    except InputError as error:
        raise InputError(f"cannot use its GNU Radio header: {error}") from None


def _field(fields: dict[str, Any], key: str, kind: Any) -> Any:
    value = fields.get(key)
    if not isinstance(value, kind) or (kind is int and value < 0):
        raise InputError(f"'{key}' is missing or wrong")
    return value


def _time_ns(fields: dict[str, Any]) -> int:
    time = _field(fields, "rx_time", tuple)
    if [type(part) for part in time] == [int, float] and abs(time[1]) < 1e12:
        return time[0] * NS_PER_S + round(time[1] * NS_PER_S)
    raise InputError("'rx_time' is missing or wrong")


def _encoding(fields: dict[str, Any]) -> Encoding:
    file_type, item_bytes = _field(fields, "type", int), _field(fields, "size", int)
    if file_type not in _VALUES:
        raise InputError(f"cannot read items of 'type' {file_type}")
    encoding = Encoding(*_VALUES[file_type], is_complex=_field(fields, "cplx", bool))
    if item_bytes != encoding.frame_bytes:
        raise InputError(f"its items are {item_bytes} bytes, not one {encoding.name} sample each")
    return encoding
