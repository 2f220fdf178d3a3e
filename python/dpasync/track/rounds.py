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


class Rounds:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.count = 0

    def append(self, rounds: NDArray[Any]) -> None:
        with naming_temporary_file():
            write_all(self._file.fileno(), rounds.tobytes(), self.count * _track.ROUND.itemsize)
        self.count += len(rounds)

    def batches(self, backwards: bool = False) -> Iterator[NDArray[Any]]:
        """Arrays of dpa_track_round."""
        size = _BATCH * _track.ROUND.itemsize
        step = -1 if backwards else 1
        for offset in range(0, self.count * _track.ROUND.itemsize, size)[::step]:
            yield np.frombuffer(os.pread(self._file.fileno(), size, offset), _track.ROUND)[::step]

    def thinned(self, most: int) -> NDArray[Any]:
        """About that many at most, evenly chosen."""
        step = -(-self.count // most)
        return np.concatenate([batch[::step].copy() for batch in self.batches()])
