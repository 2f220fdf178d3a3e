# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks what a file's name or header says of its samples against the samples themselves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .encoding import Encoding, parse_encoding
from .layout import Layout

_LOOKS = 16
_LOOK_FRAMES = 2048
_FEWEST_BYTES = 512
_LARGEST_VALUE, _SMALLEST_VALUE = 1e15, 1e-30
_USUAL_VALUES = (1e-12, 1e7)
_FEWEST_FLOATS = 16
_WILD_SHARE = 0.05
_RIVALS = ("cs16", "cu8", "cs8", "cf32", "ci16_be", "cf32_be", "cf64")
# Samples read wrongly look like noise. The right reading packs them tighter by this much, at least.
_CLEAR_BITS_PER_BYTE = 0.8
_GAUSSIAN_BITS = 2.05
_SAME_SIGNAL = 1e-4


@np.errstate(invalid="ignore")
def holds_no_floats(layout: Layout, is_raw: bool) -> bool:
    """Other bytes, read as floats, are often huge or NaN; small integers are next to zero."""
    if layout.encoding.kind != "float":
        return False
    verdicts = []
    for data in _looks(layout):
        values = _values(data, layout.encoding)
        # A program that fails writes the same NaN throughout, and that is only damage.
        codes = values.view(f"u{values.itemsize}")[~(np.abs(values) <= _LARGEST_VALUE)]
        is_wild = len(codes) > _WILD_SHARE * len(values) and len(np.unique(codes)) > 3
        if values.any():
            verdicts.append(is_wild or (is_raw and np.abs(values).max() < _SMALLEST_VALUE))
    return 2 * sum(verdicts) > len(verdicts)


@np.errstate(invalid="ignore")
def likelier_format(layout: Layout) -> str | None:
    """The --format that fits the bytes clearly better than their own, if there is one."""
    data = b"".join(look[: len(look) // 8 * 8] for look in _looks(layout))
    if len(data) < _FEWEST_BYTES:
        return None
    costs = {name: _bits_per_byte(data, parse_encoding(name)) for name in _RIVALS}
    best = min(costs, key=lambda name: costs[name])
    return (
        best
        if costs[best] < min(_bits_per_byte(data, layout.encoding), 8) - _CLEAR_BITS_PER_BYTE
        else None
    )


def as_audio(layout: Layout) -> None:
    """Makes two real channels of a pair that carries one signal, as I and Q never do."""
    encoding = layout.encoding
    if not (encoding.is_complex and encoding.channel_count == 1) or layout.extents[0].center_hz:
        return
    samples = np.concatenate([layout.peek(*place) for place in _places(layout)]).astype(complex)
    if len(samples) * encoding.frame_bytes < _FEWEST_BYTES:
        return
    covariance = np.cov(samples.real, samples.imag)
    across, along = np.linalg.eigvalsh(covariance)
    # A keyed carrier at DC lies on one line too, but to one side of zero.
    if across < _SAME_SIGNAL * along and abs(samples.mean()) ** 2 < along / 10:
        layout.encoding = replace(encoding, is_complex=False, channel_count=2)
        layout.usual_channel = int(covariance[1, 1] > 1.1 * covariance[0, 0])
        layout.warn(
            "its two channels carry one signal, so it is read as audio; "
            f"for I and Q, pass --format {encoding.name}"
        )


def _places(layout: Layout) -> list[tuple[int, int]]:
    """The offsets and counts of some runs of samples, spread over the file."""
    places = []
    for share in np.arange(_LOOKS) / _LOOKS:
        which, within = divmod(share * len(layout.extents), 1)
        extent = layout.extents[int(which)]
        block, within = divmod(within * extent.block_count, 1)
        first = int(within * extent.block_samples) // _LOOK_FRAMES * _LOOK_FRAMES
        offset = (
            extent.byte_offset + int(block) * extent.stride + first * layout.encoding.frame_bytes
        )
        places.append((offset, min(_LOOK_FRAMES, extent.block_samples - first)))
    return list(dict.fromkeys(places))


def _looks(layout: Layout) -> Iterator[bytes]:
    for offset, count in _places(layout):
        yield layout.source.read_header(offset, count * layout.encoding.frame_bytes)


def _values(data: bytes, encoding: Encoding) -> NDArray[np.number]:
    letter = {"signed": "i", "float": "f"}.get(encoding.kind, "u")
    stored = np.dtype(f"{'>' if encoding.big_endian else '<'}{letter}{encoding.value_bytes}")
    return np.frombuffer(data, stored, len(data) // stored.itemsize).astype(
        stored.newbyteorder("=")
    )


def _bits_per_byte(data: bytes, encoding: Encoding | None) -> float:
    """What it would take to store the values, were they Gaussian."""
    assert encoding
    stored = _values(data, encoding)
    if encoding.kind == "float":
        sizes = np.abs(stored)
        is_usual = (sizes == 0) | ((sizes > _USUAL_VALUES[0]) & (sizes < _USUAL_VALUES[1]))
        stored = stored[is_usual]
        if is_usual.mean() < 1 - _WILD_SHARE or len(np.unique(stored)) < _FEWEST_FLOATS:
            return np.inf
        steps = np.spacing(np.abs(stored[stored != 0])).astype(float)
        step = 2 ** np.mean(np.log2(steps))
    else:  # A converter's bits may stand at the top of the word.
        used = int(np.bitwise_or.reduce(stored))
        step = max(used & -used, 1)
    values = stored.astype(float)
    pairs = values[: len(values) // 2 * 2].reshape(-1, 2)
    spread = np.sqrt(np.mean((pairs - pairs.mean(axis=0)) ** 2)) / step
    return float(np.log2(max(spread, 0.25)) + _GAUSSIAN_BITS) / encoding.value_bytes
