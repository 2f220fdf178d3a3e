# SPDX-License-Identifier: GPL-3.0-or-later
"""A whole half-duplex station, and the combiner, as shares of a core.

They are timed inside a simulated `run`, by meter.c, from when they send or combine. The air and the
other stations run in between and empty the caches, as they are emptied for a node that is woken for
every round. Blocks, UHD and sockets are not counted. The busiest station also plans the beams.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dpasync_instruments
import numpy as np
from command import run_command
from report import Row, figure
from timing import Effort

_METER = Path(dpasync_instruments.__file__).with_name("libdpasync_meter.so")
_NODES = 8
_ROUND_S = 1e-4
_LEAST_SIR_DB = 20


def _array(rate_hz: float, **keys: Any) -> dict[str, Any]:
    places_m = np.random.default_rng(1).uniform(0, 10, (_NODES, 2)).round(2).tolist()
    return {
        "carrier": 915e6,
        "sample_rate": rate_hz,
        "interval": _ROUND_S,
        "lead": 10e-3,
        "message_interval": 5e-3,
        "duplex": "half",
        "receive": True,
        "payload": "qpsk",
        "payload_bandwidth": rate_hz / 5,
        "nodes": {f"n{index}": {"position": place} for index, place in enumerate(places_m)},
        **keys,
    }


def _metered(
    array: dict[str, Any], seconds: float, kind: str
) -> tuple[dict[str, Any], list[float]]:
    """What `run` printed, and the CPU seconds for a round or a sample of each of that kind."""
    with tempfile.NamedTemporaryFile("r") as file:
        environment = {"LD_PRELOAD": str(_METER), "DPASYNC_METER": file.name}
        printed = run_command("run", array, "--seconds", seconds, environment=environment).printed
        lines = [line.split() for line in file]
    costs_s = [
        float(cpu) / float(work) for each, cpu, work in lines if each == kind and float(work)
    ]
    return printed, costs_s or [np.nan]


def _station(rate_hz: float, seconds: float) -> Row:
    targets = {"phone": {"position": [30, 4]}, "tablet": {"position": [25, -9], "payload": "qpsk"}}
    array = _array(
        rate_hz, beam="reciprocity", targets=targets, simulation={"delay_mismatch": 300e-9}
    )
    printed, costs_s = _metered(array, seconds, "station")
    shares = 100 * np.array(costs_s) / _ROUND_S
    sir_db = min(target["sir_db"] or 0.0 for target in printed["targets"].values())
    return Row(
        "station",
        f"The busiest station of {_NODES} at {rate_hz / 1e6:g} MS/s: half duplex, receiving, "
        "two filtered beams",
        shares.max(),
        "% of a core",
        at_most=30,
        ours=f"the median one {figure(np.median(shares))} %",
        accuracy=f"each user {sir_db:.0f} dB above the other, or more",
        is_accurate=printed["locked"] and sir_db >= _LEAST_SIR_DB,
    )


def _combiner(seconds: float) -> Row:
    """In full duplex, since it then has every sample to combine."""
    rate_hz, count = 2e6, 1 << 15
    array = _array(rate_hz, duplex="full", time_transfer=False, payload_bandwidth=rate_hz / 2)
    del array["payload"]
    spectrum = np.exp(2j * np.pi * np.random.default_rng(1).random(count))
    noise = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(count, 1.0)) < 0.22))
    with tempfile.NamedTemporaryFile(suffix=".cf32") as file:
        (0.25 * noise / noise.std()).astype(np.complex64).tofile(file.name)
        sends = {"file": file.name, "repeat": True}
        array["targets"] = {"phone": {"position": [30, 4], "sends": sends}}
        printed, (cost_s,) = _metered(array, seconds, "combiner")
    combined = printed["combined"]
    used = min(node["used"] for node in combined["nodes"].values()) / max(combined["blocks"], 1)
    return Row(
        "combiner",
        f"The combiner, {_NODES} nodes at {rate_hz / 1e6:g} MS/s, without pause",
        100 * cost_s * rate_hz,
        "% of a core",
        at_most=25,
        accuracy=f"each node in {100 * used:.0f} % of the blocks, or more; "
        f"SNR {combined['snr_db'] or np.nan:.1f} dB by its own estimate",
        is_accurate=used > 0.9,
    )


def measure(effort: Effort) -> Iterator[Row]:
    yield _station(2e6, 0.7) if effort.is_quick else _station(10e6, 1.5)
    yield _combiner(0.3 if effort.is_quick else 1.5)
