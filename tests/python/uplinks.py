# SPDX-License-Identifier: GPL-3.0-or-later
"""Targets that send to a receiving array, and how well it has heard them."""

import numpy as np
from packets import narrowed

RATE_HZ = 1e6
WIDTH = 0.2  # of the sample rate
PERIOD = 10007
PILOT_SNR_DB = 30
_STRETCH = 400


def noise_like(seed=1, count=PERIOD):
    random = np.random.default_rng(seed)
    samples = narrowed(random.normal(size=(count, 2)) @ [1, 1j], WIDTH)
    return samples / samples.std()


def write_uplink(path, samples, snr_db, width=WIDTH):
    """Samples of power 1 reach each node that far above the noise in that share of the band."""
    level = 10 ** ((snr_db - PILOT_SNR_DB) / 20) * np.sqrt(width) * 0.1 / 0.7
    (level * samples).astype(np.complex64).tofile(path)
    return {"file": str(path), "repeat": True}


def array_keys(count, targets, radio=None, **keys):
    return {
        "carrier": "915 MHz",
        "sample_rate": RATE_HZ,
        "payload_bandwidth": WIDTH * RATE_HZ,
        "receive": True,
        "nodes": {f"n{index}": {"radio": radio} if radio else {} for index in range(count)},
        "targets": targets,
        "simulation": {"snr": PILOT_SNR_DB, "gain_spread": 0},
    } | keys


def read(folder, name="combined"):
    return np.fromfile(folder / f"{name}.sigmf-data", np.complex64)


def _delayed(sent, delay, count):
    turns = np.fft.fftfreq(len(sent)) * delay
    return np.resize(np.fft.ifft(np.fft.fft(sent) * np.exp(-2j * np.pi * turns)), count)


def find(heard, sent):
    """The repeating `sent` as it is in `heard`, by its delay and its frequency."""
    count = len(heard) // len(sent) * len(sent)
    spectrum, own = np.fft.fft(heard[: len(sent)]), np.fft.fft(sent).conj()
    fits = np.abs([np.fft.ifft(np.roll(spectrum, -shift) * own) for shift in range(-60, 61)])
    whole = np.unravel_index(fits.argmax(), fits.shape)[1]
    product = heard[:count] * _delayed(sent, whole, count).conj()
    turns = np.fft.fftfreq(8 * count)[np.abs(np.fft.fft(product, 8 * count)).argmax()]
    return whole, turns


def snr_db(heard, sent, listened=None):
    """In the sender's band. Its oscillator wanders, so each short stretch has a phase of its own.

    `listened` marks the samples to judge.
    """
    whole, turns = find(heard, sent)
    count = len(heard)
    heard = narrowed(heard * np.exp(-2j * np.pi * turns * np.arange(count)), WIDTH)
    model = _delayed(sent, whole, count)
    slope = (_delayed(sent, whole + 0.01, count) - model) / 0.01
    signal = error = 0.0
    for at in range(500, count - len(sent), len(sent)):
        kept = np.arange(at, at + len(sent))
        kept = kept if listened is None else kept[listened[kept]]
        signal_here, error_here = _fit(heard[kept], model[kept], slope[kept], kept)
        signal, error = signal + signal_here, error + error_here
    return 10 * np.log10(signal / error)


def _fit(heard, model, slope, times):
    ramp = np.linspace(-1, 1, len(times))
    bend = np.gradient(slope)
    basis = np.stack([model, slope, bend, model * ramp, model * ramp**2, model * ramp**3], axis=1)
    fitted = basis @ np.linalg.lstsq(basis, heard, rcond=None)[0]
    free = WIDTH * len(times)
    noise = np.sum(np.abs(heard - fitted) ** 2) / (free - basis.shape[1])
    return np.sum(np.abs(fitted) ** 2) - basis.shape[1] * noise, free * noise
