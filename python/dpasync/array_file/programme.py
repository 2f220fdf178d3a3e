# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns a recording into what is sent: a plain stream, or packets in their places."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._beam import QPSK_ROLL_OFF, qpsk_cycle
from .._core import Programme, guard_payload, lay_out
from ..errors import InputError
from ..recording import Recording
from ..recording.opening import open_at_rate
from ..recording.sigmf import TIME_KEY, read_annotations
from ..units import SAMPLE_RATE, TIME
from .model import ArrayFile
from .payload import NAMED, Payload, Sent

Samples = NDArray[np.complex64]

_MOST_SAMPLES = 1 << 26
_LARGEST_RATE_DIVISOR = 1000
# Of the file's samples, so that a packet's end does not ring into its start.
_PADDING = 32
_SYMBOLS = 4093  # A prime, so that the cycle shares no period with a code.
_MOST_CYCLE_SAMPLES = 1 << 21


@dataclass(frozen=True)
class Waveform:
    """At the array's rate."""

    name: str
    parts: list[Samples]
    """The packets, or else the one stream."""
    times_s: list[float | None]
    """For each packet. Empty for a stream."""
    digest: bytes


def read_stream(path: Path, rate_hz: float) -> Samples:
    """Annotations are passed over, and gaps are silence."""
    recording, ratio = _open(path, rate_hz, lambda text: None)
    return _interpolated(_whole(recording), ratio, 0)


def read_packets(path: Path, rate_hz: float) -> list[Samples]:
    """One for each annotation."""
    recording, ratio = _open(path, rate_hz, lambda text: None)
    return [_interpolated(part, ratio, _PADDING) for part, _ in _cut(recording)]


def samples_per_symbol(array: ArrayFile) -> int:
    """The fewest that keep the test signal within `payload_bandwidth`."""
    width = array.settings["payload_bandwidth"] / array.sample_rate_hz
    return math.ceil((1 + QPSK_ROLL_OFF) / width - 1e-9)


def qpsk(array: ArrayFile, seed: int = 1) -> Samples:
    """One period of the test signal. Every host must use the same seed."""
    step = samples_per_symbol(array)
    return qpsk_cycle(seed, min(_SYMBOLS, _MOST_CYCLE_SAMPLES // step), step)


def read_waveform(array: ArrayFile, path: Path, warn: Callable[[str], None]) -> Waveform:
    recording, ratio = _open(path, array.sample_rate_hz, warn)
    try:
        cuts = list(_cut(recording))
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
    check_length(recording.name, sum(len(part) for part, _ in cuts) * ratio)
    parts = [part for part, _ in cuts] or [_whole(recording)]
    times_s = [time_s for _, time_s in cuts]
    digest = hashlib.blake2b(repr((ratio, times_s, list(map(len, parts)))).encode())
    for part in parts:
        digest.update(part.data)
    if not any(part.any() for part in parts):
        raise InputError(f"{recording.name}: all that would be sent of it is zeros")
    parts = [_interpolated(part, ratio, _PADDING if cuts else 0) for part in parts]
    return Waveform(recording.name, parts, times_s, digest.digest())


def read_payload(array: ArrayFile, given: Sent) -> tuple[Payload, list[str]]:
    """With warnings."""
    warnings: list[str] = []
    waveform = read_waveform(array, array.beside(given.file), warnings.append)
    if waveform.times_s and array.config().settings.slot_period_s:
        check_packets(array, waveform)
    samples, spans = _placed(array, waveform) if waveform.times_s else (waveform.parts[0], [])
    gain, problem = guard_payload(array.config(), samples)
    samples = samples * np.float32(gain)
    digest = hashlib.blake2b(waveform.digest + bytes([given.repeat]), digest_size=4).digest()
    payload = Payload(
        id=max(int.from_bytes(digest, "little"), len(NAMED)),
        programme=Programme(samples, given.repeat, spans),
        duration_s=len(samples) / array.sample_rate_hz,
        packet_count=len(spans),
        air_share=sum(count for _, count in spans) / len(samples),
        plays_once=not given.repeat,
        repeats=given.repeat,
        samples=samples if array.aims else None,
    )
    return payload, warnings + [problem] * bool(problem)


def check_packets(array: ArrayFile, waveform: Waveform) -> None:
    for number, part in enumerate(waveform.parts, 1):
        if len(part) > round(array.longest_packet_s * array.sample_rate_hz):
            length = TIME.format(len(part) / array.sample_rate_hz, 4)
            raise InputError(
                f"{waveform.name}: packet {number} lasts {length}, and the longest that this array "
                f"can send is {TIME.format(array.longest_packet_s, 4)}; split it, or take out the "
                "annotations to send a plain stream"
            )


def _open(path: Path, rate_hz: float, warn: Callable[[str], None]) -> tuple[Recording, Fraction]:
    """With the factor that its rate must rise by."""
    recording = open_at_rate(path, rate_hz, warn)
    ratio = Fraction(rate_hz / recording.sample_rate_hz).limit_denominator(_LARGEST_RATE_DIVISOR)
    if ratio < 1 or not math.isclose(ratio * recording.sample_rate_hz, rate_hz, rel_tol=1e-7):
        rates = map(SAMPLE_RATE.format, (recording.sample_rate_hz, rate_hz))
        raise InputError("{} is at {}, but the array is at {}".format(recording.name, *rates))
    check_length(recording.name, recording.segments[-1].end * ratio)
    return recording, ratio


def check_length(name: str, count: Fraction | int) -> None:
    if count > _MOST_SAMPLES:
        raise InputError(f"{name} is over {_MOST_SAMPLES} samples long, as the array would send it")


def _whole(recording: Recording) -> Samples:
    samples = np.zeros(recording.segments[-1].end, np.complex64)
    for chunk in recording.chunks(stop=len(samples)):
        samples[chunk.position : chunk.end] = chunk.samples
    return samples


def _cut(recording: Recording) -> Iterator[tuple[Samples, float | None]]:
    annotations = read_annotations(recording.annotations, recording.metadata)
    if not annotations:
        return
    stored = np.concatenate([chunk.samples for chunk in recording.chunks()])
    next_starts = [each.start for each in annotations[1:]] + [len(stored)]
    for number, (each, next_start) in enumerate(zip(annotations, next_starts, strict=True), 1):
        end = next_start if each.count is None else each.start + each.count
        if not each.start < end <= len(stored):
            raise InputError(
                f"annotation {number}, from sample {each.start} to {end}, is empty or goes past "
                f"the {len(stored)} that there are"
            )
        if not 0 <= (each.time_s or 0) * recording.sample_rate_hz <= _MOST_SAMPLES:
            raise InputError(f"annotation {number}: {TIME_KEY} counts from the payload's start")
        yield stored[each.start : end], each.time_s


def _interpolated(samples: Samples, ratio: Fraction, padding: int) -> Samples:
    """A stream with no padding is taken to repeat."""
    if ratio == 1:
        return samples
    from scipy.signal import resample  # It is slow to load.

    size = -(-(len(samples) + padding) // ratio.denominator) * ratio.denominator
    longer = resample(np.pad(samples, (0, size - len(samples))), int(size * ratio))
    return longer[: math.ceil(len(samples) * ratio)].astype(np.complex64)


def _placed(array: ArrayFile, waveform: Waveform) -> tuple[Samples, list[tuple[int, int]]]:
    counts = list(map(len, waveform.parts))
    wanted = [
        -1 if at_s is None else round(at_s * array.sample_rate_hz) for at_s in waveform.times_s
    ]
    try:
        length, firsts = lay_out(array.config(), list(zip(wanted, counts, strict=True)))
    except ValueError as error:
        raise InputError(f"{waveform.name}: {error}") from None
    check_length(waveform.name, length)
    samples = np.zeros(length, np.complex64)
    for first, part in zip(firsts, waveform.parts, strict=True):
        samples[first : first + len(part)] = part
    return samples, list(zip(firsts, counts, strict=True))
