# SPDX-License-Identifier: GPL-3.0-or-later
"""Targets that send to a receiving array, and how well it has heard them."""

import numpy as np
from packets import narrowed

RATE_HZ = 1e6
WIDTH = 0.2  # of the sample rate
PERIOD = 10007
PILOT_SNR_DB = 30
_STRETCH = 800
_EDGE = 60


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
    if keys.get("duplex") != "half" and keys.get("time_transfer", True):
        keys["listening"] = {"length": "0.4 ms"}  # so that a timing burst fits in this band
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


def _stretches(heard):
    """Where they start. They keep clear of the silence between uplinks."""
    power = np.convolve(np.abs(heard) ** 2, np.ones(_EDGE), "same")
    is_on = np.concatenate([[False], power > 0.02 * np.percentile(power, 90), [False]])
    edges = np.flatnonzero(np.diff(is_on)).reshape(-1, 2)
    return [at for on, off in edges for at in range(on + _EDGE, off - _EDGE - _STRETCH, _STRETCH)]


def _find(heard, sent):
    """The delay of the repeating `sent` in `heard`, and its frequency in turns a sample."""
    periods = np.fft.fft(heard[: 4 * len(sent)].reshape(4, -1))
    own = np.fft.fft(sent).conj()
    fits = [
        (np.abs(np.fft.ifft(np.roll(periods, -shift, axis=1) * own)) ** 2).sum(axis=0)
        for shift in range(-50, 51)
    ]
    delay = np.argmax(fits) % len(sent)
    product = heard * np.resize(np.roll(sent, delay), len(heard)).conj()
    return delay, np.fft.fftfreq(len(heard))[np.abs(np.fft.fft(product)).argmax()]


def snr_db(heard, sent):
    """In the sender's band. Each stretch has its own phase, frequency and delay."""
    delay, turns = _find(heard, sent)
    slope = 2j * np.pi * np.fft.fftfreq(len(sent))
    shapes = np.fft.ifft(np.fft.fft(np.roll(sent, delay)) * slope ** np.arange(4)[:, None]).T
    in_band = np.abs(np.fft.fftfreq(_STRETCH)) < 0.45 * WIDTH
    fitted, left = [], []
    for at in _stretches(heard):
        times = np.arange(at, at + _STRETCH)
        own = shapes[times % len(sent)]
        basis = np.linalg.qr(np.column_stack([own, own[:, 0] * (times - at)]))[0]
        stretch = heard[times] * np.exp(-2j * np.pi * turns * times)
        parts = basis.conj().T @ stretch
        fitted.append(np.sum(np.abs(parts) ** 2))
        # What the fit has taken of the noise is put back.
        kept = (
            1 - np.sum(np.abs(np.fft.fft(basis, axis=0)[in_band]) ** 2) / _STRETCH / in_band.sum()
        )
        left.append(np.mean(np.abs(np.fft.fft(stretch - basis @ parts)[in_band]) ** 2) / kept)
    density = np.mean(left) / _STRETCH
    return 10 * np.log10(
        (np.mean(fitted) - basis.shape[1] * density) / (_STRETCH * WIDTH * density)
    )
