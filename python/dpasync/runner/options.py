# SPDX-License-Identifier: GPL-3.0-or-later
"""What runs and replays take from their caller, and how much they do at a time."""

import os

from ..array_file import ArrayFile, load_array
from ..run_options import Progress, RunOptions, Warn, log_warning

__all__ = ["PathLike", "Progress", "RunOptions", "Warn", "as_array", "buffer_rounds", "log_warning"]

PathLike = str | os.PathLike[str]

# Samples of all nodes together, for each call into C: 16 MiB, and a fraction of a second's work.
_BUFFER_SAMPLES = 1 << 21


def as_array(array: ArrayFile | PathLike) -> ArrayFile:
    return array if isinstance(array, ArrayFile) else load_array(array)


def buffer_rounds(array: ArrayFile) -> int:
    samples_per_round = len(array.nodes) * array.interval_s * array.sample_rate_hz
    return max(int(_BUFFER_SAMPLES / samples_per_round), 1)
