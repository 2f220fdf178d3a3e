# SPDX-License-Identifier: GPL-3.0-or-later
"""What runs and replays take from their caller."""

import os

from ..array_file import ArrayFile, load_array
from ..run_options import Progress, RunOptions, Warn, buffer_rounds, log_warning

__all__ = ["PathLike", "Progress", "RunOptions", "Warn", "as_array", "buffer_rounds", "log_warning"]

PathLike = str | os.PathLike[str]


def as_array(array: ArrayFile | PathLike) -> ArrayFile:
    return array if isinstance(array, ArrayFile) else load_array(array)
