# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells a receiver's DC offset from a carrier that it was tuned onto."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import _track  # type: ignore[attr-defined]

_PIECES = 16
_LONGEST_LOOK = 1 << 18


@dataclass(frozen=True)
class DcLine:
    value: complex
    turns: bool
    """Its phase moves over the recording and its level does not, which no offset does."""
    jitters: bool
    """It holds most of the power and its noise is mostly in phase, as behind a PLL."""


def find_dc_line(blocks: list[NDArray[np.complex64]], is_real: bool) -> DcLine | None:
    look = max(blocks, key=len)[:_LONGEST_LOOK]
    peaks, _, _ = _track.PeakFinder(len(look), 1.0).run(look)
    if not np.any(np.abs(peaks["frequency"]) * len(look) < 1):
        return None
    # Tapered, so that a strong tone leaves nothing in it.
    means = [np.average(block, weights=np.hanning(len(block))) for block in blocks]
    value = complex(np.average(means, weights=[len(block) for block in blocks]))
    if is_real:
        return DcLine(value, False, False)
    per_block = -(-_PIECES // len(blocks))
    pieces = np.array([p.mean() for block in blocks for p in np.array_split(block, per_block)])
    return DcLine(value, _turns(pieces.astype(complex)), _jitters(look.astype(complex), value))


def _turns(pieces: NDArray[np.complex128]) -> bool:
    levels = np.abs(pieces)
    phase_spread = np.std(np.angle(pieces * np.conj(pieces.mean())))
    return bool(phase_spread > 0.2 and phase_spread * levels.mean() > 4 * levels.std())


def _jitters(samples: NDArray[np.complex128], value: complex) -> bool:
    aligned = samples * np.conj(value)
    return bool(
        abs(value) ** 2 > np.var(samples) and np.var(aligned.imag) > 2 * np.var(aligned.real)
    )
