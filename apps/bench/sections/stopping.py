# SPDX-License-Identifier: GPL-3.0-or-later
"""From Ctrl-C until a command has gone, in its own CPU time: the worst of several moments."""

import os
import signal
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from command import run_command, sparse_array
from gnuradio import dpasync
from report import Row
from timing import Effort

_MOMENTS_CPU_S = (1.5, 2.0, 2.5, 3.0, 6.0)
_INTERRUPTED = 130


def _cpu_s(pid: int) -> float:
    """Infinite once it has ended."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    ticks = int(fields[11]) + int(fields[12])
    return float("inf") if fields[0] == "Z" else ticks / os.sysconf("SC_CLK_TCK")


def _delay_s(moment_s: float, name: str, array: Mapping[str, Any], *arguments: object) -> float:
    def interrupt(pid: int) -> None:
        while _cpu_s(pid) < moment_s:
            time.sleep(0.005)
        os.kill(pid, signal.SIGINT)

    outcome = run_command(name, array, *arguments, meanwhile=interrupt)
    return outcome.cpu_s - moment_s if outcome.exit_code == _INTERRUPTED else float("inf")


def _recording(moment_s: float) -> tuple[float, int, int]:
    """The delay, how many recordings were left, and how many of those open with a warning."""
    with tempfile.TemporaryDirectory() as folder:
        delay_s = _delay_s(moment_s, "run", sparse_array(300, 20e6), "--record", folder)
        paths, warnings = list(Path(folder).glob("*.sigmf-data")), list[str]()
        for path in paths:
            dpasync.open_recording(path, warn=warnings.append)
    return delay_s, len(paths), len(warnings)


def measure(effort: Effort) -> Iterator[Row]:
    moments_s = _MOMENTS_CPU_S[: 1 if effort.is_quick else None]
    delays_s, counts, faults = zip(*map(_recording, moments_s), strict=True)
    yield Row(
        "stop_run",
        "Ctrl-C in `run --record`, 300 nodes",
        max(delays_s),
        "s",
        at_most=1,
        accuracy=f"{sum(faults)} of {sum(counts):,} recordings damaged",
        is_accurate=not any(faults),
    )
    # The later moments fall within the probe's captures.
    array = sparse_array(40, 10e6, probe={})
    delay_s = max(_delay_s(3 * moment_s, "measure", array) for moment_s in moments_s)
    yield Row("stop_measure", "Ctrl-C in `measure`, 40 nodes", delay_s, "s", at_most=1)
