# SPDX-License-Identifier: GPL-3.0-or-later
"""Serialised PMT dictionaries. GNU Radio's own parser trusts the lengths and depth in a file."""

import struct
from typing import Any

from ..errors import InputError
from .layout import MAX_METADATA_DEPTH

_TRUE, _FALSE, _SYMBOL, _NULL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0, 1, 2, 6, 7, 8, 9, 10, 12
_NUMBERS = {3: ">i", 4: ">d", 5: ">16s", 11: ">Q", 13: ">q"}
_UNIFORM_ITEM_BYTES = dict(enumerate((1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)))


class PmtParser:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.offset = 0

    def dictionary(self) -> dict[str, Any]:
        entries = self._value(0) or []
        if not isinstance(entries, list):
            raise InputError("it is not a dictionary")
        pairs = (entry for entry in entries if isinstance(entry, list) and entry)
        # A pair whose value is itself a list was parsed as one longer list.
        return {p[0]: p[1] if len(p) == 2 else p[1:] for p in pairs if isinstance(p[0], str)}

    def _take(self, count: int) -> bytes:
        if self.offset + count > len(self._data):
            raise InputError("it is cut short")
        self.offset += count
        return self._data[self.offset - count : self.offset]

    def _unpack(self, layout: str) -> Any:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))[0]

    def _value(self, depth: int) -> Any:
        if depth > MAX_METADATA_DEPTH:
            raise InputError(f"it is nested more than {MAX_METADATA_DEPTH} deep")
        tag = self._unpack("B")
        if tag in (_TRUE, _FALSE, _NULL):
            return None if tag == _NULL else tag == _TRUE
        if tag in _NUMBERS:
            return self._unpack(_NUMBERS[tag])
        if tag == _SYMBOL:
            return self._take(self._unpack(">H")).decode(errors="replace")
        if tag in (_VECTOR, _TUPLE):
            return tuple(self._value(depth + 1) for _ in range(self._unpack(">I")))
        if tag in (_PAIR, _DICT):
            return self._list(depth + 1)
        if tag == _UNIFORM and (item_bytes := _UNIFORM_ITEM_BYTES.get(self._unpack("B") & 0x7F)):
            count = self._unpack(">I")
            return self._take(self._unpack("B") + count * item_bytes)
        raise InputError(f"it holds an unknown type, {tag}")

    def _list(self, depth: int) -> list[Any]:
        """A chain of pairs, in a loop so that length does not count as depth."""
        items = [self._value(depth)]
        while self._data[self.offset : self.offset + 1] in (bytes([_PAIR]), bytes([_DICT])):
            self.offset += 1
            items.append(self._value(depth))
        tail = self._value(depth)
        return items if tail is None else [*items, tail]
