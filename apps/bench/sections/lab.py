# SPDX-License-Identifier: GPL-3.0-or-later
"""examples/lab.yml paced by the wall clock, slowed until the machine keeps up with all of it."""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from gnuradio import dpasync
from gnuradio.dpasync.array_file import ArrayFile, parse_array
from report import Row
from timing import Effort

_LAB = Path(__file__).resolve().parents[3] / "examples/lab.yml"
_SLOWDOWNS = (1, 2, 4, 5)  # An X310 goes no lower than 391 kS/s.
_FAULTS = ("underflows", "late_packets", "overflows")


def _slowed_lab(slowdown: int) -> ArrayFile:
    """Fewer samples and rounds a second. The lead, the room and the network stay as they are."""
    lab = dpasync.load_array(_LAB)
    keys: dict[str, Any] = yaml.safe_load(_LAB.read_text())
    keys["sample_rate"] = lab.sample_rate_hz / slowdown
    keys["interval"] = lab.interval_s * slowdown
    keys["payload_bandwidth"] = lab.settings["payload_bandwidth"] / slowdown
    del keys["network"], keys["simulation"]["faults"]
    for node in keys["nodes"].values():
        node["radio"]["args"] += ",pace=wall"
        node["radio"]["rx_frame"] //= slowdown
    return parse_array(json.dumps(keys), _LAB.name)


def _run(array: ArrayFile, seconds: float) -> tuple[Row, bool]:
    cpu_s, wall_s = time.process_time(), time.monotonic()
    result = dpasync.run(array, seconds=seconds, warn=lambda _: None).as_dict()
    cores = (time.process_time() - cpu_s) / (time.monotonic() - wall_s)
    counts = {name: sum(radio[name] for radio in result["radios"].values()) for name in _FAULTS}
    gain = result.get("coherent_gain")
    row = Row(
        f"lab_{array.sample_rate_hz / 1e3:g}_ksps",
        f"`lab.yml` by the wall clock at {array.sample_rate_hz / 1e3:,g} kS/s: "
        "six nodes, their radios, the air and the probe",
        cores,
        "cores",
        ours=", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items()),
        accuracy=f"{100 * gain:.1f} % gain" if result["calibrated"] and gain else "no beam",
    )
    return row, result["calibrated"] and not any(counts.values())


def measure(effort: Effort) -> Iterator[Row]:
    for slowdown in _SLOWDOWNS[-1:] if effort.is_quick else _SLOWDOWNS:
        row, keeps_up = _run(_slowed_lab(slowdown), 0.2 if effort.is_quick else 8)
        yield row
        if keeps_up:
            return
