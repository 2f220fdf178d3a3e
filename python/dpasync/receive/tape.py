# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes what the array receives as one. A full disk ends the file, and the run goes on."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..array_file import ArrayFile
from ..errors import file_and_cause
from ..outputs import open_recordings
from ..recording.sigmf import DATA_SUFFIX, META_SUFFIX
from ..run_options import Warn
from .combining import describe, troubles

NAME = "combined"
_ZEROS = np.zeros(1 << 16, np.complex64)
# No run is this far ahead of its own length, so such a gap is a jump in array time.
_LONGEST_LEAP_S = 10.0


def captured_names(array: ArrayFile) -> list[str]:
    return [*array.targets, *[NAME] * bool(array.settings["receive"])]


def combined_paths(array: ArrayFile, folder: Path) -> list[Path]:
    suffixes = (META_SUFFIX, DATA_SUFFIX) if array.settings["receive"] else ()
    return [folder / f"{NAME}{suffix}" for suffix in suffixes]


class CombinedTape:
    """Sample k is from k samples into the run. Zeros stand where nothing was combined."""

    def __init__(
        self,
        stack: ExitStack,
        array: ArrayFile,
        combiner: Any,
        folder: Path | None,
        warn: Warn,
        start: int | None = None,
    ) -> None:
        """`start` is the array time of sample 0, if not when the first node to lock started."""
        self._array, self._combiner, self._warn, self._start = array, combiner, warn, start
        metadata = {NAME: {"core:description": "What the array received as one"}}
        self._writer = open_recordings(stack, array, folder, metadata)[0] if folder else None
        self.files = (self._writer.meta_path,) if self._writer else ()

    def write(self, elapsed_s: float) -> None:
        """All that has been combined since the last call."""
        self._write_runs(self._combiner.take(False), elapsed_s)

    def finish(self, elapsed_s: float) -> dict[str, Any]:
        """Makes the recording that long, and returns the combiner's report."""
        length = round(elapsed_s * self._array.sample_rate_hz)
        self._write_runs(self._combiner.take(True), elapsed_s, length)
        self._pad(length)
        combined = describe(self._array, self._combiner.report())
        for text in troubles(self._array, combined):
            self._warn(text)
        return combined

    def _write_runs(self, runs: list[Any], elapsed_s: float, end: int | None = None) -> None:
        rate_hz = self._array.sample_rate_hz
        for run in runs:
            if not self._writer:
                return
            if self._start is None:
                self._start = self._combiner.report().start
            position = run.first - self._start
            if abs(position / rate_hz - elapsed_s) > elapsed_s + _LONGEST_LEAP_S:
                position = self._writer.sample_count
                self._start = run.first - position
                self._warn(f"array time jumped at {position / rate_hz:g} s of the combined samples")
            self._pad(position if end is None else min(position, end))
            if self._writer:
                written = self._writer.sample_count - position
                stop = None if end is None else max(end - position, 0)
                self._append(run.samples[max(written, 0) : stop])

    def _pad(self, end: int) -> None:
        while self._writer and (count := end - self._writer.sample_count) > 0:
            self._append(_ZEROS[:count])

    def _append(self, samples: Any) -> None:
        writer = self._writer
        if writer and not writer.write(samples) and writer.error:
            stored_s = writer.sample_count / self._array.sample_rate_hz
            self._warn(
                f"the combined samples end at {stored_s:g} s: {file_and_cause(writer.error)}"
            )
            self._writer = None
