# SPDX-License-Identifier: GPL-3.0-or-later
"""A whole array on radios in this process, with its probe."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import pmt

from .._beam import Verb
from ..array_file import ArrayFile
from ..radio.session import Session
from ..result import Result, Score
from ..run_options import RunOptions
from .aiming import by_nodes
from .attached import POLL_S, RadioRig
from .calibrating import Keeper
from .field import with_field
from .measuring import measure
from .pattern import with_pattern
from .playing import play
from .probe_radio import ProbeRadio
from .rig import BeamError
from .verdict import Verdict

_STEP_S = 0.005
_LAST_LOOK_S = 0.25


class SessionRig(RadioRig):
    def __init__(self, array: ArrayFile, session: Session) -> None:
        super().__init__(array)
        self._session = session

    @property
    def time_s(self) -> float:
        return self._session.elapsed_s

    def wait(self, seconds: float) -> None:
        self._session.run_until(self.time_s + seconds)

    def send_note(self, note: bytes) -> None:
        message = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(note), list(note)))
        for node in self._session.graph.nodes:
            node.to_basic_block()._post(pmt.intern("state_in"), message)

    def statuses(self) -> list[Mapping[str, Any]]:
        return [node.status() for node in self._session.graph.nodes]

    def _let_run(self, probe: ProbeRadio) -> None:
        self.wait(_STEP_S)

    def _air_name(self) -> str:
        return self._session.stations[0].radio.args.get("air", "")

    def _exchange(self, commands: Mapping[int, bytes], command_id: int) -> Mapping[int, bytes]:
        nodes = self._session.graph.nodes
        return {index: bytes(nodes[index]._command(list(each))) for index, each in commands.items()}


def play_once_locked(
    array: ArrayFile, session: Session, seconds: float, is_cancelled: Callable[[], bool]
) -> None:
    """For a whole array that has no probe to calibrate it first."""
    rig = SessionRig(array, session)
    session.run_until(seconds, lambda: is_cancelled() or (session.is_settled and _all_send(rig)))
    if _all_send(rig):
        play(rig)


def run_beam_on_radios(
    array: ArrayFile,
    options: RunOptions,
    session: Session,
    seconds: float,
    is_cancelled: Callable[[], bool],
) -> Result:
    """Runs a session that has started, and stops it."""
    verdict, has_started = None, False
    with closing(SessionRig(array, session)) as rig:
        keeper = Keeper(rig, options.warn)

        def run_until(is_due: Callable[[], bool]) -> bool:
            session.run_until(seconds, lambda: is_cancelled() or is_due())
            return not is_cancelled() and session.elapsed_s < seconds and is_due()

        if run_until(lambda: session.is_settled and _all_send(rig)):
            keeper.start()
            rig.wait(array.lead_s + POLL_S)
            play(rig)
            while run_until(keeper.is_due):
                keeper.follow()
            has_started = True
        score = session.score()
        lacks_score = session.observer and not score
        receptions = by_nodes(array, [rig.statuses()])
        if has_started and not array.aims and (lacks_score or options.out) and not is_cancelled():
            verdict = _last_look(rig, options)
        if verdict and lacks_score:
            score = _as_score(array, session, verdict)
        summary = keeper.summary()
        if array.aims:
            summary["targets"] = {name: each.summary() for name, each in receptions.items()}
    session.stop()
    ended = replace(session.result(), score=score, beam=summary)
    if verdict and options.out:
        ended = with_pattern(array, ended, verdict.complex_amplitudes(), options)
    return with_field(array, ended, receptions, options) if options.out else ended


def _all_send(rig: SessionRig) -> bool:
    return rig.is_ready(rig.command(Verb.ASK))


def _last_look(rig: SessionRig, options: RunOptions) -> Verdict | None:
    try:
        return measure(rig, _LAST_LOOK_S)["consensus"]
    except BeamError as error:
        options.warn(str(error))
        return None


def _as_score(array: ArrayFile, session: Session, verdict: Verdict) -> Score:
    world, heard = session.observer.world, verdict.summary([])
    return Score(
        phase_error_deg=heard["phase_error_deg"],
        floor_deg=array.floor_deg(world),
        coherent_gain=heard["coherent_gain"],
        muted_fraction=heard["muted_fraction"],
        carrier_error_hz=float("nan"),
        scored_s=float(verdict.time_s[-1] - verdict.time_s[0]),
    )
