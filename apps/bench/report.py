# SPDX-License-Identifier: GPL-3.0-or-later
"""The benchmark's rows, and their Markdown and JSON forms."""

import math
import os
import platform
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from gnuradio import gr


@dataclass(frozen=True)
class Row:
    """`value` is in `unit`, and is what any target applies to."""

    key: str
    work: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    ours: str = ""
    peer: str = ""
    accuracy: str = ""
    is_accurate: bool = True  # speed counts for nothing otherwise

    @property
    def met(self) -> bool | None:
        if self.at_least is not None:
            return bool(self.is_accurate and self.value >= self.at_least)
        if self.at_most is not None:
            return bool(self.is_accurate and self.value <= self.at_most)
        return None

    def as_dict(self) -> dict[str, Any]:
        value = float(self.value) if math.isfinite(self.value) else None
        return asdict(self) | {
            "value": value,
            "is_accurate": bool(self.is_accurate),
            "met": self.met,
        }

    def cells(self) -> list[str]:
        target = ""
        if self.met is not None:
            sign, limit = ("≤", self.at_most) if self.at_least is None else ("≥", self.at_least)
            target = f"{sign} {limit:,g}: {'met' if self.met else '**missed**'}"
        result = f"{figure(self.value)} {self.unit}"
        return [self.work, self.ours, self.peer, result, target, self.accuracy]


def figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def microseconds(seconds: float) -> str:
    return f"{figure(seconds * 1e6)} µs"


def table(rows: list[Row]) -> str:
    lines = [["Work", "Ours", "Peer", "Result", "Target", "Accuracy"]]
    lines += [row.cells() for row in rows]
    text = ["| " + " | ".join(line) + " |" for line in lines]
    return "\n".join([text[0], "|---" * len(lines[0]) + "|", *text[1:]])


def machine() -> dict[str, Any]:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = [line.split(":", 1)[1].strip() for line in lines if line.startswith("model name")]
    flags = " ".join(line for line in lines if line.startswith("flags")).split()
    return {
        "vectors": next((each for each in ("avx512f", "avx2") if each in flags), "no AVX2"),
        "cpu": models[0] if models else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "gnuradio": gr.version(),
        "load_average": os.getloadavg()[0],
    }
