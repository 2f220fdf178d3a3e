# SPDX-License-Identifier: GPL-3.0-or-later
"""Midas BLUE files of type 1000: a header of 512 bytes, the samples, and keywords."""

import math
import struct
from collections.abc import Iterator
from fractions import Fraction

from ..errors import InputError
from .encoding import Encoding
from .layout import MAX_METADATA_BYTES, NS_PER_S, Layout, checked_frequency, checked_rate
from .source import Source

_BLOCK_BYTES = 512
_ORDERS = {b"EEEI": "<", b"IEEE": ">"}
_FIXED = "12xi8xiidd i2s2xd 96xi92s ddi"
_VALUES = {"B": ("signed", 1), "O": ("offset", 1), "I": ("signed", 2), "L": ("signed", 4)}
_VALUES |= {"F": ("float", 4), "D": ("float", 8)}
_NUMBERS = {b"I": "h", b"L": "i", b"X": "q", b"F": "f", b"D": "d"}
_NO_UNIT, _SECONDS = 0, 1
# The channel's own centre comes before that of the collector that it was cut from.
_CENTRE_KEYWORDS = (b"CHAN_RF", b"RF_FREQ", b"COL_RF")
_SECONDS_FROM_1950_TO_1970 = 631_152_000
_DETACHED_SUFFIX = ".det"


def is_blue(head: bytes) -> bool:
    return head[:4] == b"BLUE" and head[4:8] in _ORDERS


def read_blue(source: Source) -> Layout:
    header = source.read_header(0, _BLOCK_BYTES)
    if len(header) < _BLOCK_BYTES or header[8:12] not in _ORDERS:
        raise InputError("its BLUE header is cut short or damaged")
    order = _ORDERS[header[4:8]]
    fields = struct.unpack_from(order + _FIXED, header)
    is_detached, keywords_block, keywords_bytes, start, size, kind, letters, timecode = fields[:8]
    short_length, short_keywords, first_s, step_s, unit = fields[8:]
    if kind // 1000 != 1 or unit not in (_NO_UNIT, _SECONDS):
        raise InputError(f"it is BLUE of type {kind} and unit {unit}, not samples over time")
    if not (0 <= start < 2**62 and 0 <= size < 2**62 and step_s > 0):
        raise InputError("its BLUE header has a wrong data_start, data_size or xdelta")
    if keywords_bytes > MAX_METADATA_BYTES:
        raise InputError(f"its keywords are larger than {MAX_METADATA_BYTES >> 20} MiB")
    keywords = dict(
        pair.partition(b"=")[::2] for pair in short_keywords[:short_length].split(b"\0")
    )
    keywords_offset = max(keywords_block, 0) * _BLOCK_BYTES
    keywords |= _keywords(source.read_header(keywords_offset, keywords_bytes), order)

    data = Source(source.path.with_suffix(_DETACHED_SUFFIX)) if is_detached else source
    encoding = _encoding(letters.decode("latin-1"), header[8:12] == b"IEEE")
    # Rates are round numbers more often than their reciprocals are.
    rate_hz = checked_rate(float(f"{1 / step_s:.14g}"), "1 ÷ xdelta")
    layout = Layout(data, encoding, rate_hz, files=[source.path] if is_detached else [])
    times_s = (timecode, first_s, _number(keywords, b"TC_PREC") or 0.0)
    if timecode and all(abs(part) < 1e12 for part in times_s):
        since_1970_s = sum(map(Fraction, times_s)) - _SECONDS_FROM_1950_TO_1970
        layout.start_time_ns = round(since_1970_s * NS_PER_S)
    centres_hz = (_number(keywords, name) for name in _CENTRE_KEYWORDS)
    center_hz = next((checked_frequency(hz, "its centre") for hz in centres_hz if hz), None)
    # A recorder that was killed has not written the size.
    available = data.size - int(start)
    is_unclosed = not size and keywords_bytes <= 0
    layout.add(int(start), available if is_unclosed else min(int(size), available), center_hz)
    if is_unclosed or size > available:
        layout.warn("its data_size is wrong; the data ends", layout.end)
    return layout


def _encoding(letters: str, big_endian: bool) -> Encoding:
    shape, value = letters[0], letters[1]
    if shape not in "SC" or value not in _VALUES:
        raise InputError(f"cannot read BLUE samples of format {letters!a}")
    kind, value_bytes = _VALUES[value]
    return Encoding(kind, value_bytes, shape == "C", big_endian and value_bytes > 1)


def _keywords(block: bytes, order: str) -> Iterator[tuple[bytes, bytes | float]]:
    """Each record holds its lengths and type, the value, the name, and padding."""
    offset = 0
    while offset + 8 <= len(block):
        length, other_bytes, name_bytes, kind = struct.unpack_from(order + "ihBc", block, offset)
        if not 8 <= other_bytes <= length:
            return
        end = offset + 8 + length - other_bytes
        value, name = block[offset + 8 : end], block[end : end + name_bytes].upper()
        if kind == b"A":
            yield name, value
        elif kind in _NUMBERS and len(value) == struct.calcsize(order + _NUMBERS[kind]):
            yield name, struct.unpack(order + _NUMBERS[kind], value)[0]
        offset += length


def _number(keywords: dict[bytes, bytes | float], name: bytes) -> float | None:
    value = keywords.get(name, b"")
    try:
        number = float(value.strip(b"\0 ") if isinstance(value, bytes) else value)
    except ValueError:
        return None
    return number if math.isfinite(number) else None
