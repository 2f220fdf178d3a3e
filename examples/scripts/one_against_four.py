#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Sends stock GNU Radio OFDM packets from one simulated node, then from four, and decodes them."""

import argparse
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, dpasync, filter, gr
from numpy.typing import NDArray

Samples = NDArray[np.complex64]

ARRAY_FILE = Path(__file__).resolve().parents[1] / "ofdm_link.yml"
RATE_HZ = 1e6
# The usual 52 carriers, in a transform four times as long, so that they leave room for the pilots.
OFDM = {"fft_len": 256, "cp_len": 64, "bps_payload": 2, "packet_length_tag_key": "packet_len"}
ROLL_OFF = 16
LEVEL = 0.03  # ofdm_tx has an RMS of about 11, and 1 is full level
PACKET_BYTES = 48
OCCUPIED_SHARE = 52 / 256
ONE_NODE_SNR_DB = 11  # in that band; the stock receiver needs about 18
PASS_HZ, STOP_HZ = 115e3, 145e3


def modulate(messages: Sequence[bytes]) -> list[Samples]:
    starts = np.cumsum([0, *map(len, messages)]).tolist()
    tags = [
        gr.python_to_tag((start, pmt.intern("packet_len"), pmt.from_long(len(each)), pmt.PMT_F))
        for start, each in zip(starts, messages, strict=False)
    ]
    graph, sink = gr.top_block(), blocks.tsb_vector_sink_c(1, "packet_len")
    source = blocks.vector_source_b(list(b"".join(messages)), tags=tags)
    graph.connect(source, digital.ofdm_tx(rolloff=ROLL_OFF, **OFDM), sink)
    graph.run()
    return [LEVEL * np.array(packet, np.complex64) for packet in sink.data()]


def in_band(samples: Samples) -> Samples:
    """Without the nodes' pilots and the radio's DC offset, which would confuse a receiver."""
    taps = filter.firdes.low_pass(1, RATE_HZ, (PASS_HZ + STOP_HZ) / 2, STOP_HZ - PASS_HZ)
    return np.convolve(samples - samples.mean(), np.array(taps, np.float32), "same")


def demodulate(samples: Samples) -> list[bytes]:
    """The packets whose checksum is right."""
    graph, sink = gr.top_block(), blocks.tsb_vector_sink_b(1, "packet_len")
    graph.connect(blocks.vector_source_c(in_band(samples)), digital.ofdm_rx(**OFDM), sink)
    graph.run()
    return [bytes(packet) for packet in sink.data()]


def write_packets(packets: Sequence[Samples], path: Path) -> None:
    """As SigMF, with an annotation for each."""
    np.concatenate(packets).tofile(path.with_suffix(".sigmf-data"))
    starts = np.cumsum([0, *map(len, packets)]).tolist()
    about = {"core:datatype": "cf32_le", "core:sample_rate": RATE_HZ, "core:version": "1.2.0"}
    annotations = [
        {"core:sample_start": start, "core:sample_count": len(packet)}
        for start, packet in zip(starts, packets, strict=False)
    ]
    captures = [{"core:sample_start": 0}]
    path.write_text(json.dumps({"global": about, "captures": captures, "annotations": annotations}))


def send(path: Path, seed: int, duplex: str, silent: Sequence[str] = ()) -> Samples:
    """What the probe receives, while those nodes send only their pilots."""
    overrides: dict[str, Any] = {f"nodes.{name}.weight.gain": 0 for name in silent}
    overrides["payload"] = {"file": str(path)}
    if duplex == "half":
        overrides |= {"duplex": "half", "listening": False}
    array = dpasync.load_array(ARRAY_FILE, overrides=overrides)
    seconds = array.payload.duration_s + (1.5 if duplex == "half" else 0.8)
    dpasync.run(array, seconds=seconds, seed=seed, capture=path.parent, overwrite=True)
    return np.fromfile(path.parent / "probe.sigmf-data", np.complex64)


def power(samples: Samples) -> float:
    """While the packets are going, which is in the loudest stretches."""
    block = round(0.032 * RATE_HZ)
    powers = np.abs(in_band(samples)[: len(samples) // block * block]) ** 2
    powers = powers.reshape(-1, block).mean(axis=1)
    return float(np.median(powers[powers > powers.max() / 2]))


def with_noise(samples: Samples, noise_power: float, random: np.random.Generator) -> Samples:
    noise = random.normal(0, np.sqrt(noise_power / 2), (len(samples), 2)) @ [1, 1j]
    return (samples + noise).astype(np.complex64)


def compare(count: int, seed: int, duplex: str = "full") -> dict[str, float]:
    random = np.random.default_rng(seed)
    messages = [random.bytes(PACKET_BYTES) for _ in range(count)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "packets.sigmf-meta"
        write_packets(modulate(messages), path)
        one, four = send(path, seed, duplex, silent="bcd"), send(path, seed, duplex)
    noise_power = power(one) / OCCUPIED_SHARE / 10 ** (ONE_NODE_SNR_DB / 10)
    result = {"gain_db": 10 * np.log10(power(four) / power(one))}
    for name, heard in ("one", one), ("four", four):
        result[name] = len(set(demodulate(with_noise(heard, noise_power, random))) & set(messages))
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--duplex", choices=("full", "half"), default="full")
    arguments = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.warn)  # The receiver tells of every bad header.
    result = compare(arguments.packets, arguments.seed, arguments.duplex)
    print(f"one node    {result['one']:5d} of {arguments.packets} packets")
    print(f"four nodes  {result['four']:5d}, and {result['gain_db']:.2f} dB stronger")


if __name__ == "__main__":
    main()
