# SPDX-License-Identifier: GPL-3.0-or-later
"""The waveforms that the array file names."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .array_file import ArrayFile
from .array_file.payload import Sent
from .array_file.programme import check_length, qpsk, read_packets, read_stream, samples_per_symbol
from .errors import InputError
from .run_options import log_warning
from .units import TIME

__all__ = ["payload_cycle", "samples_per_symbol", "sending_of", "turn_of", "uplink"]

# A prime number of samples, so that it shares no period with a frame.
_NOISE_SAMPLES = 65537
_NOISE_RMS = 0.3


def payload_cycle(array: ArrayFile) -> NDArray[np.complex64] | None:
    """One period, whose sample k belongs at array sample k. None but for QPSK."""
    return qpsk(array) if array.settings["payload"] == "qpsk" else None


def sending_of(array: ArrayFile, target: str) -> Sent | None:
    """What a simulated or virtual target sends. One with no file sends noise."""
    noise = Sent("", repeat=True) if array.settings["beam"] == "reciprocity" else None
    return array.targets[target].sends or noise


def turn_of(array: ArrayFile, target: str) -> tuple[int, int]:
    """The first sample and the count of its turn in a frame. With a count of 0 it takes none."""
    if array.settings["beam"] == "reciprocity":
        return array.config().turn(list(array.targets).index(target))
    takers = [name for name, each in array.targets.items() if each.sends and not each.preamble]
    if target not in takers:
        return 0, 0
    first, count = replace(array, aims=()).config().turn(0)
    return first + count // len(takers) * takers.index(target), count // len(takers)


def uplink(array: ArrayFile, target: str) -> NDArray[np.complex64]:
    """The samples of that. Gaps in a recording are silence. Packets are placed in its turns."""
    sends = array.targets[target].sends
    if not sends:
        return _made_up(array, list(array.targets).index(target))
    try:
        path, turn = array.beside(sends.file), turn_of(array, target)
        packets = read_packets(path, array.sample_rate_hz) if turn[1] else []
        placed = _in_turns(array, target, packets, *turn) if packets else None
        return read_stream(path, array.sample_rate_hz) if placed is None else placed
    except InputError as error:
        raise array.error(("targets", target, "sends", "file"), str(error)) from None


def _in_turns(
    array: ArrayFile, target: str, packets: list[NDArray[np.complex64]], first: int, count: int
) -> NDArray[np.complex64] | None:
    """Whole frames, with as many packets in each turn as fit. None if one is too long."""
    settings, rate_hz = array.config().settings, array.sample_rate_hz
    frame = round(settings.slot_period_s * rate_hz)
    guard = max(math.ceil(settings.guard_s * rate_hz), 2)
    head = guard + math.ceil(settings.settling_s * rate_hz)
    if (longest := max(map(len, packets))) > count - head - guard:
        needed, given = (TIME.format(n / rate_hz, 4) for n in (longest + head + guard, count))
        log_warning(
            f"{target}'s packets need a turn of {needed} and have {given}, so they are cut; "
            "lengthen frame.uplink"
        )
        return None
    starts, number, past = [], 0, head
    for packet in packets:
        if past + len(packet) > count - guard:
            number, past = number + 1, head
        starts.append(number * frame + first + past)
        past += len(packet) + guard
    check_length(f"{target}'s uplink", (number + 1) * frame)
    samples = np.zeros((number + 1) * frame, np.complex64)
    for start, packet in zip(starts, packets, strict=True):
        samples[start : start + len(packet)] = packet
    return samples


def _made_up(array: ArrayFile, index: int) -> NDArray[np.complex64]:
    """Noise that fills the payload's band, or a packet of it after the target's preamble."""
    random = np.random.default_rng(index)
    frequencies_hz = np.fft.fftfreq(_NOISE_SAMPLES, 1 / array.sample_rate_hz)
    in_band = np.abs(frequencies_hz) <= array.settings["payload_bandwidth"] / 2
    noise = np.fft.ifft(random.normal(size=(_NOISE_SAMPLES, 2)).view(complex)[:, 0] * in_band)
    noise *= _NOISE_RMS / noise.std()
    preamble = array.aims[index].preamble
    if len(preamble):
        noise = np.concatenate([preamble, noise[: len(preamble)], np.zeros(_NOISE_SAMPLES)])
    return noise.astype(np.complex64)
