# SPDX-License-Identifier: GPL-3.0-or-later
"""A tone's rounds, kept in a temporary file so that memory does not grow with the recording."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _track  # type: ignore[attr-defined]
from ..errors import naming_temporary_file
from ..recording.writer import write_all

_BATCH = 1 << 14
_ROUND_BYTES: int = _track.ROUND.itemsize
_MOST_PENDING_BYTES = 1 << 16


class Rounds:
    def __init__(self) -> None:
        with naming_temporary_file():
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._pending = bytearray()
        self._stored_bytes = 0

    @property
    def count(self) -> int:
        return (self._stored_bytes + len(self._pending)) // _ROUND_BYTES

    @property
    def stretch_count(self) -> int:
        return int(self.between(self.count - 1, self.count)["stretch"][0]) + 1 if self.count else 0

    def append(self, rounds: bytes) -> None:
        self._pending += rounds
        if len(self._pending) > _MOST_PENDING_BYTES:
            self._store()

    def between(self, first: int, end: int) -> NDArray[Any]:
        """An array of dpa_track_round, from those places among the rounds that were heard."""
        self._store()
        data = os.pread(self._file.fileno(), (end - first) * _ROUND_BYTES, first * _ROUND_BYTES)
        return np.frombuffer(data, _track.ROUND)

    def batches(self, backwards: bool = False) -> Iterator[NDArray[Any]]:
        step = -1 if backwards else 1
        for first in range(0, self.count, _BATCH)[::step]:
            yield self.between(first, first + _BATCH)[::step]

    def thinned(self, most: int) -> NDArray[Any]:
        """About that many at most, evenly chosen."""
        step = -(-self.count // most)
        return np.concatenate([batch[::step].copy() for batch in self.batches()])

    def _store(self) -> None:
        with naming_temporary_file():
            write_all(self._file.fileno(), bytes(self._pending), self._stored_bytes)
        self._stored_bytes += len(self._pending)
        self._pending.clear()
