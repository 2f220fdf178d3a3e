# SPDX-License-Identifier: GPL-3.0-or-later
"""SDRangel's .sdriq files: a header of 32 bytes, then I and Q as integers."""

import struct
import zlib

from .encoding import Encoding
from .layout import NS_PER_S, Layout, checked_frequency, checked_rate
from .source import Source

_HEADER = struct.Struct("<IQQI4xI")
_CHECKED_BYTES = 28
_ENCODINGS = {16: Encoding("signed", 2, True), 24: Encoding("signed", 4, True, spare_bits=8)}
# Before version 6.16.2 the time was in seconds. In milliseconds this is in 1973.
_LATEST_SECOND = 10**11


def is_sdriq(head: bytes) -> bool:
    """It has no magic number, but its checksum serves."""
    if len(head) < _HEADER.size:
        return False
    *_, bits, checksum = _HEADER.unpack_from(head)
    return bits in _ENCODINGS and checksum == zlib.crc32(head[:_CHECKED_BYTES])


def read_sdriq(source: Source) -> Layout:
    rate_hz, center_hz, time, bits, _ = _HEADER.unpack(source.read_header(0, _HEADER.size))
    layout = Layout(source, _ENCODINGS[bits])
    if rate_hz:
        layout.sample_rate_hz = checked_rate(rate_hz, "its sample rate")
    if time:
        layout.start_time_ns = time * (NS_PER_S if time < _LATEST_SECOND else NS_PER_S // 1000)
    center = checked_frequency(center_hz, "its centre frequency") if center_hz else None
    layout.add(_HEADER.size, source.size - _HEADER.size, center)
    return layout
