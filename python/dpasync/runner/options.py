# SPDX-License-Identifier: GPL-3.0-or-later
"""What runs and replays take from their caller."""

import os

from ..run_options import Progress, RunOptions, Warn, buffer_rounds, log_warning

__all__ = ["PathLike", "Progress", "RunOptions", "Warn", "buffer_rounds", "log_warning"]

PathLike = str | os.PathLike[str]
