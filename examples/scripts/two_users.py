#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Sends stock GNU Radio OFDM packets to two users at once, on one frequency, and decodes them."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import dpasync, gr
from one_against_four import PACKET_BYTES, demodulate, modulate, write_packets

ARRAY_FILE = Path(__file__).resolve().parents[1] / "two_users.yml"
USERS = ("phone", "tablet")
# To lock and to find the users, before the packets start.
START_S = 2.0


def serve(count: int, seed: int, out: Path | None) -> dict[str, dict[str, int]]:
    """For each user: how many of its own packets it decoded, and how many of the other's."""
    random = np.random.default_rng(seed)
    messages = {user: [random.bytes(PACKET_BYTES) for _ in range(count)] for user in USERS}
    everyone = {message for own in messages.values() for message in own}
    counts = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        overrides: dict[str, Any] = {}
        for user in USERS:
            path = folder / f"to-{user}.sigmf-meta"
            write_packets(modulate(messages[user]), path)
            overrides[f"targets.{user}.payload"] = {"file": str(path)}
        array = dpasync.load_array(ARRAY_FILE, overrides=overrides)
        seconds = START_S + array.payload.duration_s
        dpasync.run(array, seconds=seconds, seed=seed, capture=folder, out=out)
        for user in USERS:
            decoded = set(demodulate(np.fromfile(folder / f"{user}.sigmf-data", np.complex64)))
            own = decoded & set(messages[user])
            counts[user] = {"own": len(own), "other": len(decoded & everyone - own)}
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=200, help="for each user")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, help="a folder for the plot of the field")
    arguments = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.warn)  # The receiver tells of every bad header.
    for user, counts in serve(arguments.packets, arguments.seed, arguments.out).items():
        print(
            f"{user:7}{counts['own']:5d} of its {arguments.packets} packets, "
            f"and {counts['other']} of the other's"
        )


if __name__ == "__main__":
    main()
