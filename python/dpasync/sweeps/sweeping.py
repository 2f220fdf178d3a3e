# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes the runs that a sweep still lacks, and keeps each as it ends."""

import operator
import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from ..array_file import load_array
from ..array_file.load import ArraySource, read_source
from ..errors import InputError, whole_or_absent
from ..outputs import make_folder
from ..run_options import Progress, Warn, log_warning
from ..runner import run
from ..runner.options import PathLike
from ..runner.running import check_seconds
from ..runner.simulating import DEFAULT_SECONDS
from .grid import Point, make_axis, make_points
from .journal import FILE_NAME, add_run, open_journal, read_runs
from .table import Run, Sweep, scores_of
from .workers import exit_if_orphaned, run_each

MOST_RUNS = 1_000_000
_MOST_JOBS = 1024


def sweep(
    array: ArraySource,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    seeds: int | Iterable[int] = 5,
    seconds: float = DEFAULT_SECONDS,
    overrides: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    jobs: int = 0,
    progress: Progress | None = None,
    warn: Warn = log_warning,
) -> Sweep:
    """As `dpasync sweep`: a run for each seed, at each combination of the values in `vary`.

    A number of `seeds` counts from 1, and 0 `jobs` means every core. With `out`, it skips the runs
    that are kept there, and writes the table even if it is interrupted.
    """
    if not 0 <= jobs <= _MOST_JOBS:
        raise InputError(f"jobs must be from 0 to {_MOST_JOBS}, not {jobs}")
    document = read_source(array)  # once, so that editing the file cannot change a sweep under way
    axes = [make_axis(key, values) for key, values in (vary or {}).items()]
    chosen = _read_seeds(seeds)
    points = make_points(document, overrides or {}, axes, lambda a: check_seconds(a, seconds))
    if len(points) * len(chosen) > MOST_RUNS:
        raise InputError(f"{len(points) * len(chosen)} runs are too many; the limit is {MOST_RUNS}")
    tasks = [(point, seed) for point in points for seed in chosen]
    parent = os.getpid()

    def name_of(point: Point, seed: int) -> str:
        return f"{point.digest} {float(seconds)!r} {seed}"

    def work(task: int) -> dict[str, Any]:
        point, seed = tasks[task]
        warnings: list[str] = []
        result = run(
            load_array(document, overrides=point.overrides),
            seconds=seconds,
            seed=seed,
            progress=lambda _: exit_if_orphaned(parent),
            warn=warnings.append,
        )
        return scores_of(result, warnings)

    runs: dict[int, Run] = {}
    with ExitStack() as stack:
        if out is not None:
            make_folder(Path(out))
            journal = stack.enter_context(open_journal(Path(out)))
            kept = read_runs(journal)
            for task, (point, seed) in enumerate(tasks):
                if earlier := kept.get(name_of(point, seed)):
                    runs[task] = Run(point, seed, earlier)
        resumed = len(runs)
        # Seed by seed, so that a sweep that is cut short has some of every point.
        missing = sorted(set(range(len(tasks))) - set(runs), key=lambda t: (t % len(chosen), t))
        try:
            with closing(run_each(work, missing, jobs or len(os.sched_getaffinity(0)))) as ends:
                for task, scores, failure in ends:
                    point, seed = tasks[task]
                    label = ", ".join(filter(None, [point.label, f"seed {seed}"]))
                    if failure:
                        warn(f"{label}: {failure}")
                    elif out is not None:
                        add_run(journal, name_of(point, seed), label, scores)
                    runs[task] = Run(point, seed, scores or {}, failure)
                    if progress:
                        progress(len(runs) / len(tasks))
        except KeyboardInterrupt:
            if out is not None and runs:
                _write_table(Sweep(axes, [runs[task] for task in sorted(runs)]), Path(out))
                warn(f"{len(runs)} of {len(tasks)} runs are in {out}; sweep again to go on")
            raise
        result = Sweep(axes, [runs[task] for task in sorted(runs)], resumed)
        if out is not None:
            files = (_write_table(result, Path(out)), _write_plot(result, Path(out)))
            result = replace(result, files=(*files, Path(out, FILE_NAME)))
    return result


def _read_seeds(given: int | Iterable[int]) -> list[int]:
    try:
        each = given if isinstance(given, Iterable) else range(1, operator.index(given) + 1)
        seeds = list(map(operator.index, islice(each, MOST_RUNS + 1)))
    except TypeError:
        raise InputError(f"seeds must be a count, or whole numbers, not {given!r}") from None
    if not 1 <= len(seeds) <= MOST_RUNS:
        raise InputError(f"a sweep takes from 1 to {MOST_RUNS} seeds")
    if len(set(seeds)) < len(seeds) or not 0 <= min(seeds) <= max(seeds) < 2**64:
        raise InputError("seeds must differ, and be from 0 to 2^64 - 1")
    return seeds


def _write_table(result: Sweep, folder: Path) -> Path:
    path = folder / "sweep.csv"
    for old in (path, folder / "sweep.png"):  # The picture would be of another table.
        old.unlink(missing_ok=True)
    with whole_or_absent(path):
        result.write_csv(path)
    return path


def _write_plot(result: Sweep, folder: Path) -> Path:
    from .plot import plot_sweep  # Matplotlib takes a second to load.

    path = folder / "sweep.png"
    with whole_or_absent(path):
        plot_sweep(result, path)
    return path
