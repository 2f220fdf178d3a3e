#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Has a phone send stock OFDM packets to eight simulated nodes, and decodes them.

Once from what one node heard, and once from what the array did. Another node dies halfway.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import dpasync, filter, gr
from one_against_four import (
    OCCUPIED_SHARE,
    PACKET_BYTES,
    RATE_HZ,
    Samples,
    demodulate,
    modulate,
    write_packets,
)

ARRAY_FILE = Path(__file__).resolve().parents[1] / "uplink.yml"
ONE_NODE_SNR_DB = 11.5  # in the packets' band; the stock receiver needs about 18
LOCK_S = 1.0
FRAME_S = 5e-3


def write_uplink(array: Any, messages: list[bytes], path: Path) -> None:
    """At the level that gives one node that signal-to-noise ratio."""
    packets = modulate(messages)
    settings = array.config().settings
    noise = OCCUPIED_SHARE * settings.pilot_amplitude**2 / 10 ** (array.world().snr_db / 10)
    level = np.sqrt(noise * 10 ** (ONE_NODE_SNR_DB / 10)) / settings.payload_amplitude
    scale = np.float32(level / np.concatenate(packets).std())
    write_packets([scale * packet for packet in packets], path)


def without_pilots(samples: Samples) -> Samples:
    """A node's own pilot is 60 dB above the noise."""
    taps = filter.firdes.low_pass_2(1, RATE_HZ, 120e3, 20e3, 120, 5)  # Blackman-Harris
    return np.convolve(samples, np.array(taps, np.float32), "same")


def compare(count: int, seed: int, overrides: dict[str, Any] | None = None) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    messages = [random.bytes(PACKET_BYTES) for _ in range(count)]
    seconds = LOCK_S + count * FRAME_S
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        packets = folder / "packets.sigmf-meta"
        changes = {
            "targets.phone.sends": {"file": str(packets), "repeat": True},
            "simulation.faults": [{"kind": "dead", "nodes": "h", "at": (LOCK_S + seconds) / 2}],
        }
        array = dpasync.load_array(ARRAY_FILE, overrides=changes | (overrides or {}))
        write_uplink(array, messages, packets)
        result = dpasync.run(
            array, seconds=seconds, seed=seed, record=folder, capture=folder, warn=lambda _: None
        )
        one, eight = (
            np.fromfile(folder / f"{n}.sigmf-data", np.complex64) for n in ("a", "combined")
        )
    # From then on, each packet is sent whole once, or twice at the ends.
    start = round((LOCK_S - 2 * FRAME_S) * RATE_HZ)
    heard = {"one": without_pilots(one[start:]), "eight": eight[start:]}
    counts = {key: len(set(demodulate(each)) & set(messages)) for key, each in heard.items()}
    return counts | {"combined": result.combined}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.warn)  # The receiver tells of every bad header.
    result = compare(arguments.packets, arguments.seed)
    missing = result["combined"]["nodes"]["h"]["missing"]
    print(f"one node     {result['one']:5d} of {arguments.packets} packets")
    print(f"the array    {result['eight']:5d}, though {missing} of node h's blocks never came")


if __name__ == "__main__":
    main()
