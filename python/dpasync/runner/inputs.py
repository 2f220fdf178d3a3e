# SPDX-License-Identifier: GPL-3.0-or-later
"""A replay's recordings, checked against the array file and lined up in rounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..array_file import ArrayFile
from ..errors import InputError
from ..recording import Recording
from ..recording.layout import NS_PER_S
from ..recording.opening import open_at_rate
from ..recording.sigmf import META_SUFFIX
from ..units import FREQUENCY, SAMPLE_RATE, TIME
from .message_timing import load_waits, recorded_starts
from .options import Warn
from .pilot_checks import check_not_mirrored, true_origins

# Radios report the rate and frequency that they achieved, which may be a hair off those asked for.
_RELATIVE_MISMATCH = 1e-7
# Gaps get their rows too, so a wild time stamp could otherwise fill the disk.
_MAX_MISSING_S = 60.0
_NOTABLE_SURPLUS = 0.1


@dataclass(frozen=True)
class NodeInput:
    recording: Recording
    window: int
    origin: int
    """The node's own time at the recording's first sample."""
    first_round: int
    waits: NDArray[np.int64]
    """The array's rounds in which a simulated node waited for the others."""

    @property
    def end_round(self) -> int:
        own_rounds = self.recording.segments[-1].end // self.window
        waited = np.count_nonzero(self.waits - np.arange(len(self.waits)) < own_rounds)
        return self.first_round + own_rounds + int(waited)

    def read(self, first_round: int, windows: NDArray[np.complex64]) -> NDArray[np.bool_]:
        """Fills `windows[round][sample]`. Returns the rounds that are whole, and those it waits."""
        waits = np.isin(first_round + np.arange(len(windows)), self.waits)
        own_round = first_round - self.first_round - int(np.searchsorted(self.waits, first_round))
        whole = np.zeros_like(waits)
        edges = [0, *(np.flatnonzero(waits) + 1)]
        for begin, end in zip(edges, [*np.flatnonzero(waits), len(waits)], strict=True):
            whole[begin:end] = self._read(own_round * self.window, windows[begin:end])
            own_round += int(end - begin)
        return np.array([whole, waits])

    def _read(self, start: int, windows: NDArray[np.complex64]) -> NDArray[np.bool_]:
        samples = windows.reshape(-1)
        present = np.zeros(len(samples), bool)
        for chunk in self.recording.chunks(start=max(start, 0), stop=start + len(samples)):
            place = slice(chunk.position - start, chunk.end - start)
            samples[place], present[place] = chunk.samples, True
        return np.all(present.reshape(windows.shape), axis=1)


def open_inputs(array: ArrayFile, folder: Path, warn: Warn) -> list[NodeInput]:
    if not folder.exists():
        raise InputError(f"{folder}: there is no such folder")
    recordings = [
        open_node_recording(array, folder / f"{node.name}{META_SUFFIX}", warn)
        for node in array.nodes
    ]
    window = array.config().window
    for node, recording in zip(array.nodes, recordings, strict=True):
        check_recording(array, recording, window)
        check_not_mirrored(array, node, recording)
    if starts := recorded_starts(recordings):
        waits = load_waits(folder, array)
        inputs = [
            NodeInput(each, window, at, 0, np.array(own, np.int64))
            for each, at, own in zip(recordings, starts, waits, strict=True)
        ]
    else:
        dated = _dated_origins(recordings, array.sample_rate_hz, warn)
        origins = true_origins(array, recordings, dated, warn)
        inputs = [
            NodeInput(each, window, at, (at + window // 2) // window, np.array([], np.int64))
            for each, at in zip(recordings, origins, strict=True)
        ]

    shortest = min(inputs, key=lambda each: each.end_round)
    latest = max(inputs, key=lambda each: each.first_round)
    if shortest.end_round <= latest.first_round:
        apart = TIME.format((latest.origin - shortest.origin) / array.sample_rate_hz, 6)
        raise InputError(
            f"{latest.recording.name}: core:datetime is {apart} after that of "
            f"{shortest.recording.name}, which has ended by then"
        )
    if max(each.end_round for each in inputs) > shortest.end_round * (1 + _NOTABLE_SURPLUS):
        end = TIME.format(shortest.end_round * array.interval_s, 6)
        warn(f"{shortest.recording.name}: ends before the others, so the replay stops at {end}")
    return inputs


def open_node_recording(array: ArrayFile, path: Path, warn: Warn) -> Recording:
    archive = path.with_suffix(".sigmf")
    if archive.is_file() and not path.exists():
        path = archive
    return open_at_rate(path, array.sample_rate_hz, warn)


def check_recording(array: ArrayFile, recording: Recording, window: int) -> None:
    rate_hz = array.sample_rate_hz
    if not math.isclose(recording.sample_rate_hz, rate_hz, rel_tol=_RELATIVE_MISMATCH):
        stated = SAMPLE_RATE.format(recording.sample_rate_hz)
        raise InputError(
            f"{recording.name}: core:sample_rate is {stated}, "
            f"but {array.source} has sample_rate: {SAMPLE_RATE.format(rate_hz)}"
        )
    for segment in recording.segments:
        center_hz = segment.center_hz or array.carrier_hz  # Recorders write 0 for unknown.
        if not math.isclose(center_hz, array.carrier_hz, rel_tol=_RELATIVE_MISMATCH):
            since = f" from sample {segment.position}" if segment.position else ""
            raise InputError(
                f"{recording.name}: core:frequency is {FREQUENCY.format(center_hz)}{since}, "
                f"but {array.source} has carrier: {FREQUENCY.format(array.carrier_hz)}"
            )
    stored = recording.sample_count
    if stored < window:
        raise InputError(f"{recording.name}: holds {stored} samples, but one round takes {window}")
    missing = recording.segments[-1].end - stored
    if missing > max(stored, _MAX_MISSING_S * rate_hz):
        raise InputError(
            f"{recording.name}: the gaps between its captures come to "
            f"{TIME.format(missing / rate_hz, 6)}, too long to coast over; replay each part alone"
        )


def _dated_origins(recordings: Sequence[Recording], rate_hz: float, warn: Warn) -> list[int]:
    times_ns = [recording.start_time_ns for recording in recordings]
    earliest_ns = min((time for time in times_ns if time is not None), default=0)
    samples_per_ns = Fraction(rate_hz) / NS_PER_S
    origins = [
        0 if time is None else round((time - earliest_ns) * samples_per_ns) for time in times_ns
    ]
    if max(origins) <= 2 * max(each.date_jitter_s for each in recordings) * rate_hz:
        return [0] * len(origins)
    if None in times_ns:
        undated = recordings[times_ns.index(None)]
        warn(f"{undated.name}: has no core:datetime, so it starts with the earliest recording")
    return origins
