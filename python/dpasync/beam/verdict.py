# SPDX-License-Identifier: GPL-3.0-or-later
"""Phase error and coherent gain, from what the probe heard."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._beam import judge_beam
from .rig import Members, NodeReport
from .sounding import Hearing

Reals = NDArray[np.float64]


@dataclass(frozen=True)
class Slice:
    start_s: float
    hearing: Hearing
    reports: Mapping[int, NodeReport]
    """After it, by node."""


@dataclass(frozen=True)
class Verdict:
    """One method. The first four have a row for each instant, the next five one for each node."""

    time_s: Reals
    gain: Reals
    wander_deg: Reals
    """Each node's phase, less the nodes' mean and less `offset_deg`. NaN while it is muted."""
    noise_deg: Reals
    """What the probe's own noise adds to that."""
    offset_deg: Reals
    delay_s: Reals
    amplitude: Reals
    estimate_deg: Reals
    node_error_deg: Reals
    error_deg: float
    """The RMS wander, with the probe's noise taken out."""

    def phase_deg(self) -> Reals:
        return (self.wander_deg + self.offset_deg + 180) % 360 - 180

    def complex_amplitudes(self) -> NDArray[np.complex128]:
        return self.amplitude * np.exp(1j * np.radians(self.offset_deg))

    def summary(self, names: Sequence[str]) -> dict[str, Any]:
        columns = {
            "phase_error_deg": self.node_error_deg,
            "estimated_error_deg": self.estimate_deg,
            "offset_deg": self.offset_deg,
            "delay_s": self.delay_s,
            "gain_db": 20 * np.log10(self.amplitude / self.amplitude.max()),
        }
        return {
            "phase_error_deg": self.error_deg,
            "offset_deg": float(np.sqrt(np.mean(self.offset_deg**2))),
            "noise_deg": float(np.sqrt(np.nanmean(self.noise_deg**2))),
            "coherent_gain": float(self.gain.mean()),
            "coherent_gain_median": float(np.median(self.gain)),
            "coherent_gain_p5": float(np.percentile(self.gain, 5)),
            "muted_fraction": float(np.isnan(self.wander_deg).any(axis=1).mean()),
            "instants": len(self.gain),
            "nodes": {
                name: {key: float(column[index]) for key, column in columns.items()}
                for index, name in enumerate(names)
            },
        }


def leave_out_unheard(members: Members, slices: Sequence[Slice]) -> None:
    heard = np.any([each.hearing.readings["is_heard"] for each in slices], axis=0)
    unheard = members.names(not heard[node.index] for node in members.nodes)
    members.leave_out("the probe cannot hear {nodes}", unheard)


def judge(members: Members, slices: Sequence[Slice]) -> Verdict:
    kept = [node.index for node in members.nodes]
    captures = [(s.hearing.readings[kept], s.hearing.trace[:, [*kept, -1]]) for s in slices]
    config = members.array.among(members.nodes).config()
    nodes, gain, wander_rad, noise_rad, error_rad = judge_beam(config, captures)
    return Verdict(
        time_s=np.concatenate([s.start_s + s.hearing.times_s for s in slices]),
        gain=gain,
        wander_deg=np.degrees(wander_rad),
        noise_deg=np.degrees(noise_rad),
        offset_deg=np.degrees(nodes["offset_rad"]),
        delay_s=nodes["delay_s"],
        amplitude=nodes["amplitude"],
        estimate_deg=np.median([[s.reports[i].error_deg for i in kept] for s in slices], axis=0),
        node_error_deg=np.degrees(nodes["error_rad"]),
        error_deg=math.degrees(error_rad),
    )
