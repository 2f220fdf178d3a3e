# SPDX-License-Identifier: GPL-3.0-or-later
"""The four B2xx of examples/lab.yml by the wall clock, slowed until they hold a beam for a minute.

The room, the lead, the network's delay and the QPSK payload stay as they are, and the outages are
left out. Rounds and slots lengthen in proportion. One process runs the nodes, their radios, the air
and the probe. A rate gets its minute only if it holds for a few seconds. It needs an idle machine.
"""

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
_SLOWDOWNS = (1, 2, 4, 8)
_LENGTHS_S = (4.0, 60.0)
_LEAST_GAIN = 0.99


def _slowed_lab(slowdown: int) -> ArrayFile:
    lab = dpasync.load_array(_LAB)
    keys: dict[str, Any] = yaml.safe_load(_LAB.read_text())
    keys["sample_rate"] = lab.sample_rate_hz / slowdown
    keys["interval"] = lab.interval_s * slowdown
    keys["payload_bandwidth"] = lab.settings["payload_bandwidth"] / slowdown
    del keys["network"], keys["simulation"]["faults"]
    keys["nodes"] = {
        n: node for n, node in keys["nodes"].items() if "b2xx" in node["radio"]["args"]
    }
    for node in keys["nodes"].values():
        node["radio"]["args"] += ",pace=wall"
        node["radio"]["rx_frame"] //= slowdown
    return parse_array(json.dumps(keys), _LAB.name)


def _hold(array: ArrayFile, seconds: float) -> Row:
    cpu_s, wall_s = time.process_time(), time.monotonic()
    try:
        heard = dpasync.measure(array, seconds=seconds, warn=lambda _: None)
        gain, accuracy = (
            heard["coherent_gain_median"],
            f"{100 * heard['muted_fraction']:.1f} % muted",
        )
    except dpasync.BeamError as error:
        gain, accuracy = 0.0, str(error)
    cores = (time.process_time() - cpu_s) / (time.monotonic() - wall_s)
    rate_ksps = array.sample_rate_hz / 1e3
    return Row(
        f"lab_{rate_ksps:g}_ksps",
        f"Four radios in the lab by the wall clock, at {rate_ksps:,g} kS/s for {seconds:g} s",
        100 * gain,
        "% median gain",
        at_least=100 * _LEAST_GAIN,
        ours=f"{cores:.2f} cores",
        accuracy=accuracy,
    )


def measure(effort: Effort) -> Iterator[Row]:
    if effort.is_quick:
        yield _hold(_slowed_lab(_SLOWDOWNS[-1]), 0.5)
        return
    for array in map(_slowed_lab, _SLOWDOWNS):
        for seconds in _LENGTHS_S:
            if not (row := _hold(array, seconds)).met:
                break
        yield row
        if row.met:
            return
