# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets of noise, which can be found again in what a target received."""

import json

import numpy as np

RATE_HZ = 1e6
WIDTH = 0.2  # of the sample rate


def array_keys(**keys):
    return {
        "carrier": "915 MHz",
        "sample_rate": RATE_HZ,
        "payload_bandwidth": "280 kHz",
        "listening": True,
        "nodes": {name: {} for name in "abcd"},
        "probe": {},
        "simulation": {"snr": 30},
    } | keys


def narrowed(samples, width):
    spectrum = np.fft.fft(samples)
    return np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(len(samples))) <= width / 2))


def noise_packets(lengths, level=0.3, width=WIDTH, seed=1):
    random = np.random.default_rng(seed)
    packets = [narrowed(random.normal(size=(count, 2)) @ [1, 1j], width) for count in lengths]
    return [(level * each / each.std()).astype(np.complex64) for each in packets]


def write_sigmf(path, packets, rate_hz=RATE_HZ, times_s=()):
    """With loud samples between the packets, which must not be sent."""
    filler, annotations, start = np.full(50, 5, np.complex64), [], 0
    for packet in packets:
        annotations.append({"core:sample_start": start, "core:sample_count": len(packet)})
        start += len(packet) + len(filler)
    for annotation, time_s in zip(annotations, times_s, strict=False):
        annotation["dpasync:time_s"] = time_s
    parts = [part for packet in packets for part in (packet, filler)][:-1]
    np.concatenate(parts).tofile(path.with_suffix(".sigmf-data"))
    about = {"core:datatype": "cf32_le", "core:sample_rate": rate_hz}
    path.write_text(json.dumps({"global": about, "annotations": annotations[::-1]}))


def find_packets(heard, packets):
    """Where each starts, and how like it the samples are there, from 0 to 1."""
    heard = narrowed(heard[: len(heard) // 1024 * 1024], 1.3 * WIDTH)
    # These products have no trace of the target's frequency offset.
    lag = 3
    turns = np.fft.fft(heard[lag:] * heard[:-lag].conj(), len(heard))
    starts, likeness = [], []
    for packet in packets:
        own = packet[lag:] * packet[:-lag].conj()
        fit = np.fft.ifft(turns * np.fft.fft(own - own.mean(), len(heard)).conj())
        candidates = np.argsort(np.abs(fit[: -len(packet)]))[-30:]
        best = max((_likeness(heard[at : at + len(packet)], packet), at) for at in candidates)
        likeness.append(best[0])
        starts.append(best[1])
    return starts, likeness


def _likeness(stretch, packet):
    spectrum = np.abs(np.fft.fft(stretch * packet.conj(), 16 * len(packet)))
    return spectrum.max() / np.linalg.norm(stretch) / np.linalg.norm(packet)
