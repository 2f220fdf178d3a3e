# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs an array in the simulator."""

import heapq
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._runner import Simulation
from ..array_file import ArrayFile
from ..outputs import (
    append_rows,
    create_result,
    csv_paths,
    is_disk_full,
    make_folder,
    open_csv_files,
    open_recorders,
)
from ..recording import SigmfWriter
from ..result import Result, Score, collect_nodes
from .fault_report import FaultWitness, mark_deaths
from .message_timing import NO_REPLAY, can_replay, timing_metadata
from .options import RunOptions, buffer_rounds

DEFAULT_SECONDS = 2.2
_PLOT_POINTS = 1500
_PLOT_START_POINTS = 400


def simulate(array: ArrayFile, options: RunOptions) -> Result:
    config, world = array.config(), array.world(options.seed)
    rounds = max(round((options.seconds or DEFAULT_SECONDS) / array.interval_s), 1)
    simulation = Simulation(config, world, lock_step=options.record is not None)
    witness = FaultWitness(array, world.faults, simulation) if world.faults else None
    files: list[Path] = []
    recorders: list[SigmfWriter] = []
    tables: list[BinaryIO] = []
    snapshots = []
    if options.out:
        make_folder(options.out)
    with ExitStack() as stack:
        if options.record:
            recorders = open_recorders(
                stack, array, array.nodes, options.record, options.overwrite, timing_metadata(world)
            )
            files += [recorder.meta_path for recorder in recorders]
        if options.record and options.out:
            paths = csv_paths(array, options.out)
            tables = open_csv_files(stack, paths)
            files += paths
        for text in array.warnings:
            options.warn(text)
        if options.record and not can_replay(world):
            options.warn(f"these recordings will not replay: {NO_REPLAY}")

        plotted = rounds_to_plot(rounds) if options.out else set()
        buffer_ends = chain(range(0, rounds, buffer_rounds(array)), [rounds])
        done = 0
        for stop in heapq.merge(buffer_ends, sorted(plotted)):
            if stop == done:
                continue
            try:
                _advance(simulation, stop - done, recorders, tables)
            except OSError as error:
                stored_s = min(each.sample_count for each in recorders) / array.sample_rate_hz
                options.warn(f"the recording ends at {stored_s:g} s: {error.strerror}")
                recorders = []
            done = stop
            if done in plotted:
                snapshots.append((done * array.interval_s, *simulation.snapshot()))
            options.progress(done / rounds)

    floor_deg = array.floor_deg(world)
    duration_s = rounds * config.window / array.sample_rate_hz
    nodes = collect_nodes(array, simulation.status)
    result = Result(
        duration_s=duration_s,
        nodes=mark_deaths(array, world.faults, nodes, duration_s),
        faults=witness.report(duration_s) if witness else None,
        score=Score(floor_deg=floor_deg, **simulation.score()),
        files=tuple(files),
    )
    return with_plots(array, result, snapshots, options) if options.out else result


def with_plots(
    array: ArrayFile, result: Result, snapshots: Sequence[tuple[Any, ...]], options: RunOptions
) -> Result:
    from .allan import plot_allan  # Matplotlib takes a second to load.
    from .plot import Trace, plot_run

    trace = Trace(*(np.array(column) for column in zip(*snapshots, strict=True)))
    stride = _plot_stride(round(result.duration_s / array.interval_s))
    result = with_plot(result, options, "run.png", partial(plot_run, array, result, trace))
    return with_plot(result, options, "allan.png", partial(plot_allan, array, trace, stride))


def with_plot(
    result: Result, options: RunOptions, name: str, draw: Callable[[BinaryIO], None]
) -> Result:
    """A full disk costs the plot, and not the result."""
    assert options.out
    path = options.out / name
    try:
        with create_result(path) as file:
            draw(file)
    except OSError as error:
        if not is_disk_full(error):
            raise
        path.unlink(missing_ok=True)
        options.warn(f"{path} was not written: {error.strerror}")
        return result
    return replace(result, files=(*result.files, path))


def _plot_stride(rounds: int) -> int:
    return -(-rounds // _PLOT_POINTS)


def rounds_to_plot(rounds: int) -> set[int]:
    """Evenly spread, with more at the start, where the array locks."""
    stride = _plot_stride(rounds)
    early = np.rint(np.geomspace(1, rounds, _PLOT_START_POINTS)).astype(int).tolist()
    return {*range(stride, rounds, stride), *early}


def _advance(
    simulation: Simulation,
    rounds: int,
    recorders: Sequence[SigmfWriter],
    tables: Sequence[BinaryIO],
) -> None:
    if not recorders:
        simulation.run(rounds)
        return
    received, rows = simulation.record(rounds)
    for recorder, samples in zip(recorders, received, strict=True):
        recorder.write(samples)
        if recorder.error:
            raise recorder.error
    if tables:
        append_rows(tables, rows)
