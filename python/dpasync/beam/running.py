# SPDX-License-Identifier: GPL-3.0-or-later
"""`dpasync run` on a simulated array whose payloads go on air, with a probe."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._beam import Verb
from ..array_file import ArrayFile
from ..outputs import make_folder
from ..result import Result, Score, collect_nodes
from ..run_options import RunOptions
from ..runner.fault_report import mark_deaths
from ..runner.simulating import DEFAULT_SECONDS, rounds_to_plot, with_plots
from ..weights import centre_m, direction, has_geometry, probe_of
from .calibrating import Keeper
from .pattern import with_pattern
from .simulated import SimulatedRig, coherent_gain

_GAIN_INTERVAL_S = 0.02
_LONGEST_JOINED_ROUNDS = 50
# As good as infinitely far, and within what the simulated air can hold.
_FAR_M = 2e4


def simulate_beam(array: ArrayFile, options: RunOptions) -> Result:
    rounds = max(round((options.seconds or DEFAULT_SECONDS) / array.interval_s), 1)
    rig, gains = SimulatedRig(array, options.seed), []
    snapshots: list[tuple[Any, ...]] = []
    keeper = Keeper(rig, options.warn)
    if options.out:
        make_folder(options.out)
    for text in array.warnings:
        options.warn(text)
    is_scoring, gain_due_s, amplitudes = False, 0.0, None
    for stop in sorted(rounds_to_plot(rounds)):
        if stop < rig.rounds:  # The probe was listening then.
            if rig.rounds - stop > _LONGEST_JOINED_ROUNDS:
                snapshots[-1][2][:] = np.nan  # so that no line is drawn across the gap
            continue
        rig.wait((stop - rig.rounds) * array.interval_s)
        snapshots.append((stop * array.interval_s, *rig.loop.snapshot()))
        options.progress(stop / rounds)
        if not is_scoring and all(report.is_sending for report in rig.command(Verb.ASK)):
            keeper.start()
            rig.wait(array.lead_s + 3 * array.interval_s)
            rig.loop.restart_score()
            is_scoring = True
        if is_scoring and rig.time_s >= gain_due_s:
            keeper.follow()
            gains.append(_gain_at_target(rig))
            amplitudes = _amplitudes(rig) if options.out and amplitudes is None else amplitudes
            gain_due_s = rig.time_s + _GAIN_INTERVAL_S

    world, score = array.world(options.seed), rig.loop.score()
    heard = [gain for gain in gains if np.isfinite(gain)]
    score["coherent_gain"] = float(np.mean(heard)) if heard else np.nan
    result = Result(
        duration_s=rig.rounds * array.interval_s,
        nodes=mark_deaths(array, world.faults, collect_nodes(array, rig.loop.status), rig.time_s),
        score=Score(floor_deg=array.floor_deg(world), **score),
        beam=keeper.summary() | {"least_coherent_gain": min(heard, default=np.nan)},
    )
    if options.out:
        planned = replace(result, duration_s=rounds * array.interval_s)
        result = replace(result, files=with_plots(array, planned, snapshots, options).files)
        if amplitudes is not None:
            result = with_pattern(array, result, amplitudes, options)
    return result


def _gain_at_target(rig: SimulatedRig) -> float:
    """Carries the probe to where the beam points, and back."""
    target = rig.array.settings["steer"]
    if target.is_probe or not has_geometry(rig.array):
        return coherent_gain(rig.payload_shares())
    start_m = centre_m(rig.array)
    way_m = (
        np.array(target.point) - start_m
        if target.point
        else _FAR_M * direction(target.azimuth, target.elevation or 0.0)
    )
    rig.loop.move_probe(start_m + way_m * _FAR_M / max(float(np.linalg.norm(way_m)), _FAR_M))
    gain = coherent_gain(rig.payload_shares())
    rig.loop.move_probe(probe_of(rig.array).position)
    return gain


def _amplitudes(rig: SimulatedRig) -> Any:
    """Each node's complex amplitude at the probe, against the strongest one's."""
    shares = rig.payload_shares()
    return shares @ shares[np.linalg.norm(shares, axis=1).argmax()].conj()
