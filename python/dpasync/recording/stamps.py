# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells gaps from the jitter of time stamps that a PC's clock made. The samples are the witness."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from .layout import Layout

# No PC stamps a buffer later than this.
_MOST_JITTER_S = 0.1
# Of the most jitter seen, which is seldom the most there is.
_MARGIN = 3.0
_MOST_LOOKS = 256
_BLOCKS = 8  # on each side of a joint
_SHORTEST_BLOCK, _LONGEST_BLOCK = 16, 1024
_MOST_LINES = 4
_LINE_SNR = 20.0
_SKIRT = 1e-4  # of the strongest line, whose own ripples lie under this
_SIGMAS = 7.0
_LEAST_SPREAD_RAD = 0.003


@dataclass(frozen=True)
class Joint:
    """Where two stamped captures meet. Each side is its bytes in the file."""

    before: range
    after: range
    claimed: int
    """The samples that the stamps say are missing."""
    is_retuned: bool


@dataclass(frozen=True)
class Verdict:
    jitter: int
    """The most that the stamps are known to be out, in samples."""
    gaps: list[int | None]
    """For each joint, about how many samples are missing. None where the samples run on."""


class _Sign(Enum):
    NONE = auto()
    RUNS_ON = auto()
    BROKEN = auto()


def weigh_stamps(layout: Layout, joints: Sequence[Joint]) -> Verdict | None:
    """None unless the stamps are shown to jitter: by running backwards, or by the samples."""
    assert layout.sample_rate_hz
    most = _MOST_JITTER_S * layout.sample_rate_hz
    doubtful = [joint for joint in joints if 0 < abs(joint.claimed) <= most]
    doubtful.sort(key=lambda joint: -abs(joint.claimed))
    signs = {joint: _look(layout, joint) for joint in doubtful[:_MOST_LOOKS]}
    wrong = [j for j in doubtful if j.claimed < 0 or signs.get(j) is _Sign.RUNS_ON]
    if not wrong:
        return None
    jitter = abs(wrong[0].claimed)
    limit = min(_MARGIN * jitter, most)
    gaps: list[int | None] = [
        joint.claimed if abs(joint.claimed) > limit or signs.get(joint) is _Sign.BROKEN else None
        for joint in joints
    ]
    return Verdict(jitter, gaps)


def _look(layout: Layout, joint: Joint) -> _Sign:
    frame_bytes = layout.encoding.frame_bytes
    block = min(min(len(joint.before), len(joint.after)) // frame_bytes // _BLOCKS, _LONGEST_BLOCK)
    if joint.is_retuned or block < _SHORTEST_BLOCK:
        return _Sign.NONE
    count = _BLOCKS * block
    starts = (joint.before.stop - count * frame_bytes, joint.after.start)
    sides = np.array([layout.peek(start, count) for start in starts], complex)
    signs = {_sign_of(sides, frequency, joint.claimed) for frequency in _lines(sides)}
    return next((sign for sign in (_Sign.BROKEN, _Sign.RUNS_ON) if sign in signs), _Sign.NONE)


def _lines(sides: NDArray[np.complex128]) -> NDArray[np.float64]:
    """The strongest that both sides have, in cycles a sample."""
    count = sides.shape[1]
    power = np.min(np.abs(np.fft.fft(sides * np.hanning(count))) ** 2, axis=0)
    is_peak = (power > np.roll(power, 1)) & (power >= np.roll(power, -1))
    (bins,) = np.nonzero(
        is_peak & (power > max(_LINE_SNR * np.median(power), _SKIRT * power.max()))
    )
    return bins[np.argsort(-power[bins])[:_MOST_LINES]] / count


def _sign_of(sides: NDArray[np.complex128], frequency: float, claimed: int) -> _Sign:
    """Compares the line's turn across the joint with its turns from block to block beside it."""
    blocks = sides.reshape(2 * _BLOCKS, -1)
    length = blocks.shape[1]
    heard = blocks @ (np.hanning(length) * np.exp(-2j * np.pi * frequency * np.arange(length)))
    turns = heard[1:] * heard[:-1].conj() * np.exp(-2j * np.pi * frequency * length)
    beside = np.delete(turns, _BLOCKS - 1)
    usual = beside.sum()
    spread_rad = max(float(np.std(np.angle(beside * usual.conj()), ddof=1)), _LEAST_SPREAD_RAD)
    step = turns[_BLOCKS - 1] * usual.conj()
    if abs(np.angle(step)) > _SIGMAS * spread_rad:
        return _Sign.BROKEN
    # A gap of whole cycles would not show.
    gap_rad = (2 * np.pi * frequency + np.angle(usual) / length) * claimed
    doubt_rad = spread_rad * np.hypot(1, claimed / (length * _BLOCKS))
    would_show = abs(np.angle(step * np.exp(-1j * gap_rad))) > _SIGMAS * doubt_rad
    return _Sign.RUNS_ON if would_show else _Sign.NONE
