# SPDX-License-Identifier: GPL-3.0-or-later
"""The waveforms that the array file names."""

import math

import numpy as np
from numpy.typing import NDArray

from ._beam import QPSK_ROLL_OFF, qpsk_cycle
from .array_file import ArrayFile
from .array_file.programme import read_stream
from .errors import InputError

_SEED = 1  # Every host must send the same symbols.
_SYMBOLS = 4093  # A prime, so that the cycle shares no period with a code.
_MOST_SAMPLES = 1 << 21


def samples_per_symbol(array: ArrayFile) -> int:
    """The fewest that keep the signal within `payload_bandwidth`."""
    width = array.settings["payload_bandwidth"] / array.sample_rate_hz
    return math.ceil((1 + QPSK_ROLL_OFF) / width - 1e-9)


def payload_cycle(array: ArrayFile) -> NDArray[np.complex64] | None:
    """One period, whose sample k belongs at array sample k. None but for QPSK."""
    if array.settings["payload"] != "qpsk":
        return None
    step = samples_per_symbol(array)
    return qpsk_cycle(_SEED, min(_SYMBOLS, _MOST_SAMPLES // step), step)


def uplink(array: ArrayFile, target: str) -> NDArray[np.complex64]:
    """What a target `sends`. Gaps in the recording are silence."""
    sends = array.targets[target].sends
    assert sends
    try:
        return read_stream(array.beside(sends.file), array.sample_rate_hz)
    except InputError as error:
        raise array.error(("targets", target, "sends", "file"), str(error)) from None
