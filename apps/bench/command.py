# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs `dpasync` on an array in a process of its own, and takes what that cost."""

import json
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Outcome:
    exit_code: int
    printed: dict[str, Any]
    cpu_s: float
    peak_mb: float


def sparse_array(node_count: int, sample_rate_hz: float, **keys: Any) -> dict[str, Any]:
    """Each node hears the next, and two others at random."""
    random, nodes = np.random.default_rng(node_count), {}
    for node in range(node_count):
        steps = [1, *random.choice(np.arange(2, node_count), 2, replace=False)]
        nodes[f"n{node}"] = {"hears": [f"n{(node + step) % node_count}" for step in steps]}
    return {"carrier": 1e9, "sample_rate": sample_rate_hz, **keys, "nodes": nodes}


def _watch_peak_mb(pid: int) -> float:
    """Until it ends. Its `ru_maxrss` would start from our own, which it had until exec."""
    peak_kb, status = 0, Path(f"/proc/{pid}/status")
    while found := re.search(r"VmHWM:\s*(\d+)", status.read_text()):
        peak_kb = int(found[1])
        time.sleep(0.01)
    return peak_kb / 1024


def run_command(
    name: str,
    array: Mapping[str, Any],
    *arguments: object,
    environment: Mapping[str, str] | None = None,
    meanwhile: Callable[[int], None] = lambda pid: None,
) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        path, out, errors = (Path(folder) / each for each in ("array.yml", "out", "errors"))
        path.write_text(json.dumps(array, indent=1))
        with out.open("w") as stdout, errors.open("w") as stderr:
            process = subprocess.Popen(
                ["dpasync", name, str(path), *map(str, arguments), "--json"],
                stdout=stdout,
                stderr=stderr,
                env={**os.environ, **(environment or {})},
            )
        meanwhile(process.pid)
        peak_mb = _watch_peak_mb(process.pid)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode not in (0, 1, 130):
            raise RuntimeError(errors.read_text())
        printed = json.loads(out.read_text() or "{}")
    cpu_s = usage.ru_utime + usage.ru_stime
    return Outcome(process.returncode, printed, cpu_s, peak_mb)
