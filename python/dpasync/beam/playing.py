# SPDX-License-Identifier: GPL-3.0-or-later
"""Starts a payload file that does not repeat."""

from .._beam import Verb
from .rig import NOTICE_S, Rig
from .steering import timing


def play(rig: Rig) -> float | None:
    """Returns the array time, give or take a slot. None for any other payload."""
    if not rig.array.payload.plays_once:
        return None
    at_s = rig.now_s() + NOTICE_S
    rig.command(Verb.PLAY, **timing(rig.array, at_s))
    return at_s
