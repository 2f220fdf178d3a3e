# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs an array on what its nodes once received."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .._receive import BatchCombiner
from .._runner import Replay
from ..array_file import load_array
from ..array_file.load import ArraySource
from ..array_file.overrides import Overrides
from ..errors import InputError
from ..outputs import append_rows, csv_paths, make_folder, open_csv_files
from ..receive.combining import make_combiner
from ..receive.tape import CombinedTape, combined_paths
from ..result import Result, collect_nodes
from .inputs import NodeInput, open_inputs
from .logged import has_logs, replay_logs
from .message_timing import recorded_timing
from .options import PathLike, Progress, Warn, buffer_rounds, log_warning


def replay(
    array: ArraySource,
    recordings: PathLike,
    *,
    out: PathLike,
    overrides: Overrides | None = None,
    progress: Progress | None = None,
    warn: Warn = log_warning,
) -> Result:
    """As `dpasync replay`: reads `recordings`/NODE.sigmf-meta, and writes `out`/NODE.csv.

    An array that receives also writes `out`/combined.sigmf-meta.
    `overrides`, `progress` and `warn` are as for `run`.
    """
    array = load_array(array, overrides=overrides)
    if has_logs(array, Path(recordings)):
        return replay_logs(array, Path(recordings), Path(out), progress or (lambda _: None), warn)
    # Held back until the replay starts, so that a refusal stays one line.
    warnings = _HeldWarnings(warn, array.warnings)
    inputs = open_inputs(array, Path(recordings), warnings.add)
    methods = array.own_methods()
    driver = Replay(
        array.config(methods),
        recorded_timing([each.recording for each in inputs]),
        origins=[each.origin for each in inputs],
        first_rounds=[each.first_round for each in inputs],
    )
    paths = csv_paths(array, Path(out))
    combiner = make_combiner(BatchCombiner, array) if array.settings["receive"] else None
    _protect_recordings(inputs, (*paths, *combined_paths(array, Path(out))))
    make_folder(Path(out))

    rounds, window = min(each.end_round for each in inputs), inputs[0].window
    step = buffer_rounds(array)
    with ExitStack() as stack:
        tables = open_csv_files(stack, paths)
        tape = None
        if combiner:
            combiner.listen_to(driver)
            start = min(each.origin - each.first_round * window for each in inputs)
            has_own_time = array.settings["time_transfer"]
            tape = CombinedTape(
                stack, array, combiner, Path(out), warn, None if has_own_time else start
            )
        warnings.release()
        for first in range(0, rounds, step):
            count = min(step, rounds - first)
            samples = np.empty((len(inputs), count, window), np.complex64)
            flags = [each.read(first, own) for each, own in zip(inputs, samples, strict=True)]
            rows = driver.run(samples, *np.stack(flags, axis=1))
            methods.check(array.nodes)
            append_rows(tables, rows)
            if tape:
                tape.write((first + count) * array.interval_s)
            if progress:
                progress((first + count) / rounds)
        combined = tape.finish(rounds * array.interval_s) if tape else None

    starts_s = [each.origin / array.sample_rate_hz if each.first_round else 0.0 for each in inputs]
    return Result(
        duration_s=rounds * window / array.sample_rate_hz,
        nodes=collect_nodes(array, driver.status, starts_s),
        files=(*paths, *(tape.files if tape else ())),
        combined=combined,
    )


class _HeldWarnings:
    def __init__(self, warn: Warn, first: Sequence[str]) -> None:
        self._warn = warn
        self._held: list[str] | None = list(first)

    def add(self, text: str) -> None:
        if self._held is None:
            self._warn(text)
        else:
            self._held.append(text)

    def release(self) -> None:
        held, self._held = self._held or [], None
        for text in held:
            self._warn(text)


def _protect_recordings(inputs: Sequence[NodeInput], paths: Sequence[Path]) -> None:
    sources = {file.resolve() for each in inputs for file in each.recording.files}
    for path in paths:
        if path.resolve() in sources:
            raise InputError(f"{path} is part of a recording; choose another --out")
