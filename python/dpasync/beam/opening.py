# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the array that a command is to work on: one that runs already, or one to start."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from .._beam import Verb
from ..array_file import ArrayFile
from ..run_options import RunOptions, Warn
from .attached import AttachedRig, is_virtual
from .console import PROBE_CONSOLE
from .rig import BeamError, Rig
from .simulated import SimulatedRig


@contextmanager
def open_rig(array: ArrayFile, seed: int, warn: Warn, is_partial: bool = False) -> Iterator[Rig]:
    with _open_rig(array, seed, warn) as rig:
        rig.is_partial = is_partial
        yield rig


@contextmanager
def _open_rig(array: ArrayFile, seed: int, warn: Warn) -> Iterator[Rig]:
    """Real radios are never started here: they would transmit, and forget the result on exit."""
    for text in array.warnings:
        warn(text)
    if not any(node.settings["radio"] for node in array.nodes):
        yield SimulatedRig(array, seed)
        return
    array.refuse_own_methods()
    if array.is_reachable or not is_virtual(array):
        with closing(AttachedRig(array, PROBE_CONSOLE)) as attached:
            if not is_virtual(array) or _any_answers(attached):
                yield attached
                return
        warn("no node is running, so the virtual array is started here")
    from ..radio.session import Session  # UHD is slow to load.
    from .live import SessionRig

    options = RunOptions(seed=seed, warn=warn)
    with Session(array, options) as session, closing(SessionRig(array, session)) as rig:
        session.start()
        yield rig


def _any_answers(rig: Rig) -> bool:
    try:
        rig.command(Verb.ASK)
    except BeamError as error:
        return len(error.nodes) < len(rig.array.nodes)
    return True
