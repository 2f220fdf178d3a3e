# SPDX-License-Identifier: GPL-3.0-or-later
"""What a caller asks of a run, whether it is simulated or on radios."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .array_file import Node
from .array_file.model import DEFAULT_SEED

Progress = Callable[[float], None]
"""Takes the fraction that is done."""
Warn = Callable[[str], None]
log_warning = logging.getLogger("dpasync").warning


@dataclass(frozen=True)
class RunOptions:
    node: Node | None = None
    seconds: float | None = None
    seed: int = DEFAULT_SEED
    record: Path | None = None
    out: Path | None = None
    overwrite: bool = False
    progress: Progress = lambda fraction: None
    warn: Warn = log_warning
