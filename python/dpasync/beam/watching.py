# SPDX-License-Identifier: GPL-3.0-or-later
"""Calibrates a simulated array once it has locked, and then looks at what its targets receive."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._beam import Verb
from ..array_file import ArrayFile
from ..array_file.weights import centre_m, direction, has_geometry, unsteering
from ..run_options import Warn
from .aiming import Reception, SampleJudge
from .calibrating import Keeper
from .playing import play
from .simulated import SimulatedRig

_LOOK_INTERVAL_S = 0.02
# As good as infinitely far, and within what the simulated air can hold.
_FAR_M = 2e4
_MUTED_SHARE = 0.25


class BeamWatch:
    def __init__(self, rig: SimulatedRig, warn: Warn) -> None:
        self.amplitudes: NDArray[np.complex128] | None = None
        """Each node's at the probe, against the strongest one's."""
        self._rig, self._keeper = rig, Keeper(rig, warn)
        self._due_s: float | None = None
        self._loudest, self._has_sent = 0.0, False
        self._were_muted: list[bool] = []
        self._places = [_aim_m(rig.array), *[None] * (len(rig.array.targets) - 1)]
        self._looks: list[list[NDArray[np.float64]]] = [[] for _ in self._places]

    def step(self) -> None:
        rig = self._rig
        if self._due_s is None and all(report.is_sending for report in rig.command(Verb.ASK)):
            self._keeper.start()
            rig.wait(rig.array.lead_s + 3 * rig.array.interval_s)
            if self._keeper.has_calibrated:
                rig.loop.score_at_target(rig.loop.paths() * unsteering(rig.array))
            else:
                rig.loop.restart_score()
            play(rig)
            self._due_s = 0.0
        if self._due_s is not None and rig.time_s >= self._due_s:
            self._keeper.follow()
            for target, (at_m, looks) in enumerate(zip(self._places, self._looks, strict=True)):
                shares = rig.payload_shares(target, at_m)
                looks.append(np.linalg.norm([shares.sum(axis=0), *shares], axis=1))
                if target == 0 and looks[-1][1:].sum() > 2 * self._loudest:
                    self._take_amplitudes(shares if at_m is None else rig.payload_shares())
            reports = rig.command(Verb.ASK)
            self._were_muted.append(not any(report.is_sending for report in reports))
            self._has_sent = any(report.sent for report in reports)
            self._due_s = rig.time_s + _LOOK_INTERVAL_S

    def _take_amplitudes(self, shares: NDArray[np.complex128]) -> None:
        """A look may have fallen between packets, so a louder one replaces it."""
        levels = np.linalg.norm(shares, axis=1)
        if levels.sum() > self._loudest:
            self.amplitudes = shares @ shares[levels.argmax()].conj()
            self._loudest = levels.sum()

    def summary(self) -> tuple[float, dict[str, Any]]:
        """The gain where the beam points, and the rest of the result."""
        gains = [
            _gains(np.array(looks), np.array(self._were_muted))
            if self._has_sent
            else np.array([np.nan])
            for looks in self._looks
        ]
        others = list(zip(self._rig.array.targets, gains, strict=False))[1:]
        targets = {name: {"coherent_gain": float(each.mean())} for name, each in others}
        return float(gains[0].mean()), {
            **self._keeper.summary(),
            "least_coherent_gain": float(gains[0].min()),
            **({"targets": targets} if targets else {}),
        }


class AimWatch:
    """The same for an array that aims, whose targets get different payloads."""

    def __init__(self, rig: SimulatedRig, warn: Warn, keeper: Keeper | None = None) -> None:
        """A `keeper` that is given has started."""
        self._rig, self._keeper, self._has_started = rig, keeper or Keeper(rig, warn), bool(keeper)
        self._judge: SampleJudge | None = None
        self._due_s = 0.0

    def step(self) -> None:
        rig = self._rig
        if self._judge is None and rig.is_ready(rig.command(Verb.ASK)):
            if not self._has_started:
                self._keeper.start()
            period_s = rig.array.config().settings.slot_period_s
            rig.wait(rig.array.lead_s + 3 * rig.array.interval_s + period_s)
            rig.loop.restart_score()
            self._judge = SampleJudge(rig, play(rig))
        if self._judge and rig.time_s >= self._due_s:
            self._keeper.follow()
            self._judge.look()
            self._due_s = rig.time_s + _LOOK_INTERVAL_S

    def receptions(self) -> dict[str, Reception]:
        if not self._judge:
            return {aim.name: Reception(np.nan, np.nan) for aim in self._rig.array.aims}
        return self._judge.receptions([float(each.mean()) for each in self._gains()])

    def summary(self) -> tuple[float, dict[str, Any]]:
        """The gain at the first target that gets a payload, and the rest of the result."""
        first = [aim.is_avoided for aim in self._rig.array.aims].index(False)
        gains = self._gains()[first] if self._judge else np.array([np.nan])
        return float(gains.mean()), {
            **self._keeper.summary(),
            "least_coherent_gain": float(gains.min()),
            "targets": {name: each.summary() for name, each in self.receptions().items()},
        }

    def _gains(self) -> list[NDArray[np.float64]]:
        assert self._judge
        tables = [np.array(looks) for looks in self._judge.levels]
        return [
            _gains(each, np.zeros(len(each), bool)) if each.any() else np.array([np.nan])
            for each in tables
        ]


def _gains(looks: NDArray[np.float64], were_muted: NDArray[np.bool_]) -> NDArray[np.float64]:
    """From rows of the sum's level and each node's. A muted node counts at its usual share.

    A silent look is a loss if every node was muted, and otherwise only a pause in the payload.
    """
    levels = looks[:, 1:] / np.maximum(looks[:, 1:].max(axis=0), 1e-300)
    loudness = levels.max(axis=1, keepdims=True)
    is_heard = loudness[:, 0] > _MUTED_SHARE
    sent = np.ma.masked_less(levels[is_heard] / loudness[is_heard], _MUTED_SHARE)
    usual = np.ma.median(sent, axis=0).filled(0.0)
    in_step = np.where(np.ma.getmaskarray(sent), usual, sent.data) @ looks[:, 1:].max(axis=0)
    gains = (looks[is_heard, 0] / (in_step * loudness[is_heard, 0])) ** 2
    return np.concatenate([gains, np.zeros((were_muted & ~is_heard).sum())])


def _aim_m(array: ArrayFile) -> Any:
    """Where the beam points, or None for the probe."""
    target = array.settings["steer"]
    if target.is_probe or not has_geometry(array):
        return None
    start_m = centre_m(array)
    way_m = (
        np.array(target.point) - start_m
        if target.point
        else _FAR_M * direction(target.azimuth, target.elevation or 0.0)
    )
    return start_m + way_m * _FAR_M / max(float(np.linalg.norm(way_m)), _FAR_M)
