# SPDX-License-Identifier: GPL-3.0-or-later
"""What a caller asks of a run, whether it is simulated or on radios."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .array_file import ArrayFile, Node
from .array_file.model import DEFAULT_SEED

Progress = Callable[[float], object]
"""Takes the fraction that is done."""
Warn = Callable[[str], None]
log_warning = logging.getLogger("dpasync").warning
# Samples of all nodes together, for each call into C: 16 MiB, and a fraction of a second's work.
_BUFFER_SAMPLES = 1 << 21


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
    capture: Path | None = None


def buffer_rounds(array: ArrayFile) -> int:
    samples_per_round = len(array.nodes) * array.interval_s * array.sample_rate_hz
    return max(int(_BUFFER_SAMPLES / samples_per_round), 1)
