# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs an array in the simulator."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..array_file import ArrayFile
from ..beam.field import with_field
from ..beam.pattern import with_pattern
from ..beam.simulated import SimulatedRig
from ..beam.watching import AimWatch, BeamWatch
from ..errors import InputError
from ..outputs import make_folder, with_plot
from ..result import Result, Trace, collect_nodes, collect_payloads, make_score
from .fault_report import FaultWitness, mark_deaths
from .options import RunOptions
from .tapes import Tapes

DEFAULT_SECONDS = 2.2
_PLOT_POINTS = 1500
_PLOT_START_POINTS = 400
_LONGEST_JOINED_ROUNDS = 50
_MOST_TRACE_ROWS = 200_000
_MOST_TRACE_VALUES = 20_000_000


def default_seconds(array: ArrayFile) -> float:
    return DEFAULT_SECONDS + (array.payload.duration_s if array.payload.plays_once else 0.0)


def simulate(
    array: ArrayFile, options: RunOptions, trace_interval_s: float | None = None
) -> Result:
    """What is written, be it plots, recordings or captures, has no effect on the run."""
    rounds = max(round((options.seconds or default_seconds(array)) / array.interval_s), 1)
    stops = _stops(rounds)
    traced = _traced_rounds(array, rounds, trace_interval_s) if trace_interval_s else stops
    world, rig = array.world(options.seed), _open_rig(array, options)
    watch = (
        (AimWatch if array.aims else BeamWatch)(rig, options.warn)
        if _is_calibrated(array) and array.settings["payload"] != "none"
        else None
    )
    witness = FaultWitness(array, world.faults, rig.loop) if world.faults else None
    snapshots: dict[int, tuple[Any, ...]] = {}
    gaps: set[int] = set()
    if options.out:
        make_folder(options.out)
    with ExitStack() as stack:
        tapes = Tapes(stack, array, options, rig.loop)
        rig.after_rounds = tapes.write
        for text in array.warnings:
            options.warn(text)
        if array.settings["payload"] == "live":
            options.warn("the payload is live, and nothing can feed a simulated run")
        for stop in sorted(stops | traced):
            if stop < rig.rounds:  # The probe was listening then.
                if snapshots and rig.rounds - stop > _LONGEST_JOINED_ROUNDS:
                    gaps.add(next(each for each in reversed(snapshots) if each in stops))
                continue
            rig.wait((stop - rig.rounds) * array.interval_s)
            snapshots[stop] = (stop * array.interval_s, *rig.loop.snapshot())
            if stop not in stops:
                continue
            options.progress(stop / rounds)
            if watch:
                watch.step()

    score, beam = make_score(array, world, rig.loop.score()), None
    if watch:
        gain, beam = watch.summary()
        score = replace(score, coherent_gain=gain)
    duration_s = rig.rounds * array.config().window / array.sample_rate_hz
    result = Result(
        duration_s=duration_s,
        nodes=mark_deaths(array, world.faults, collect_nodes(array, rig.loop.status), duration_s),
        faults=witness.report(duration_s) if witness else None,
        score=score,
        files=tuple(tapes.files),
        beam=beam,
        combined=tapes.combined,
        trace=_trace(snapshots, traced),
        payload=collect_payloads(
            array, {n.name: rig.loop.payload_status(n.index) for n in array.nodes}
        ),
    )
    if options.out:
        planned = replace(result, duration_s=rounds * array.interval_s)
        drawn = _trace(snapshots, stops)
        # No line is to be drawn across a gap.
        drawn.phase_deg[[each in gaps for each in snapshots if each in stops]] = np.nan
        result = replace(result, files=_with_plots(array, planned, drawn, options).files)
    if options.out and isinstance(watch, AimWatch):
        result = with_field(array, result, watch.receptions(), options)
    elif options.out and isinstance(watch, BeamWatch) and watch.amplitudes is not None:
        result = with_pattern(array, result, watch.amplitudes, options)
    return result


def _is_calibrated(array: ArrayFile) -> bool:
    """These keys matter only to what a target receives, so the run gets one if it has none."""
    scene = array.settings["simulation"]
    return bool(
        array.targets
        or array.payload.duration_s
        or array.settings["time_transfer"]
        or math.isfinite(array.world().regrowth_db)
        or any(scene.get(key) for key in ("adc_bits", "clock_spread", "group_delay"))
    )


def _open_rig(array: ArrayFile, options: RunOptions) -> SimulatedRig:
    """Pilots alone are much quicker, so payloads go on air only where they can matter."""
    if _is_calibrated(array):
        return SimulatedRig(array, options.seed)
    if array.settings["payload"] != "carrier":
        try:
            return SimulatedRig(array, options.seed)
        except ValueError as error:
            rig = SimulatedRig(array, options.seed, has_payloads=False)  # unless it is no better
            options.warn(f"only pilots are on air: {error}")
            return rig
    return SimulatedRig(array, options.seed, has_payloads=False)


def _trace(snapshots: Mapping[int, tuple[Any, ...]], rounds: set[int]) -> Trace:
    columns = [np.array(column) for column in zip(*snapshots.values(), strict=True)]
    return Trace(*(column[[each in rounds for each in snapshots]] for column in columns))


def _traced_rounds(array: ArrayFile, rounds: int, interval_s: float) -> set[int]:
    stride = round(interval_s / array.interval_s)
    most = min(_MOST_TRACE_ROWS, _MOST_TRACE_VALUES // len(array.nodes))
    if rounds // stride > most:
        raise InputError(f"that trace would have over {most} rows; lengthen trace_interval")
    return set(range(stride, rounds + 1, stride))


def _with_plots(array: ArrayFile, result: Result, trace: Trace, options: RunOptions) -> Result:
    from .allan import plot_allan  # Matplotlib takes a second to load.
    from .plot import plot_run

    stride = _plot_stride(round(result.duration_s / array.interval_s))
    result = with_plot(result, options, "run.png", partial(plot_run, array, result, trace))
    return with_plot(result, options, "allan.png", partial(plot_allan, array, trace, stride))


def _plot_stride(rounds: int) -> int:
    return -(-rounds // _PLOT_POINTS)


def _stops(rounds: int) -> set[int]:
    """Evenly spread, with more at the start, where the array locks."""
    stride = _plot_stride(rounds)
    early = np.rint(np.geomspace(1, rounds, _PLOT_START_POINTS)).astype(int).tolist()
    return {*range(stride, rounds, stride), *early, rounds}
