# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes what a simulation's radios receive. A full disk ends the files, and the run goes on."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

from .._receive import BatchCombiner
from .._runner import Simulation
from ..array_file import ArrayFile
from ..errors import file_and_cause
from ..outputs import (
    append_whole,
    csv_paths,
    open_csv_files,
    open_recordings,
    refuse_recordings,
)
from ..receive.combining import make_combiner
from ..receive.tape import CombinedTape, captured_names
from ..recording import SigmfWriter
from ..run_options import RunOptions
from .message_timing import NO_REPLAY, START_KEY, can_replay, save_waits, timing_metadata


class Tapes:
    def __init__(
        self, stack: ExitStack, array: ArrayFile, options: RunOptions, simulation: Simulation
    ) -> None:
        self._array, self._options, self._simulation = array, options, simulation
        self._recordings: dict[int, SigmfWriter] = {}
        self._tables: list[BinaryIO] = []
        self._waits: list[list[int]] = [[] for _ in array.nodes]
        names, world = [node.name for node in array.nodes], array.world(options.seed)
        refuse_recordings(options, names, captured_names(array))
        combiner = make_combiner(BatchCombiner, array) if array.settings["receive"] else None
        if options.record:
            timing = timing_metadata(world)
            nodes = {
                node.name: {
                    "core:description": f"What node {node.name} received",
                    START_KEY: simulation.first_sample(node.index),
                    **timing,
                }
                for node in array.nodes
            }
            self._recordings.update(enumerate(open_recordings(stack, array, options.record, nodes)))
            save_waits(options.record, array, self._waits)
            stack.callback(self._save_waits, options.record)
            if not can_replay(world):
                options.warn(f"these recordings will not replay: {NO_REPLAY}")
        if options.capture:
            targets = {
                name: {"core:description": f"What {name} received"} for name in array.targets
            }
            opened = open_recordings(stack, array, options.capture, targets)
            self._recordings.update(enumerate(opened, len(names)))
        self.files: list[Path] = [each.meta_path for each in self._recordings.values()]
        self.combined: dict[str, Any] | None = None
        """The combiner's report, once the stack has closed."""
        self._sum: CombinedTape | None = None
        if combiner:
            combiner.listen_to(simulation)
            start = None if array.settings["time_transfer"] else simulation.first_sample(0)
            self._sum = CombinedTape(stack, array, combiner, options.capture, options.warn, start)
            self.files += self._sum.files
            stack.push(self._finish_sum)
        if options.record and options.out:
            self.files += csv_paths(array, options.out)
            self._tables = open_csv_files(stack, csv_paths(array, options.out))
        simulation.tap(nodes=bool(options.record), targets=bool(options.capture))

    def write(self) -> None:
        """All that has been received since the last call."""
        if self._sum:
            self._sum.write(self._simulation.rounds * self._array.interval_s)
        try:
            for radio, recording in self._recordings.items():
                samples, rows, waits = self._simulation.take(radio)
                if not recording.write(samples) and recording.error:
                    raise recording.error
                if radio < len(self._tables):
                    append_whole(self._tables[radio], rows)
                if waits:
                    self._waits[radio] += waits
        except OSError as error:
            stored = min(each.sample_count for each in self._recordings.values())
            stored_s = stored / self._array.sample_rate_hz
            self._options.warn(f"the recording ends at {stored_s:g} s: {file_and_cause(error)}")
            self._recordings = {}
            self._simulation.tap(nodes=False, targets=False)

    def _finish_sum(self, failure: object, *_: object) -> None:
        if self._sum and not failure:
            self.combined = self._sum.finish(self._simulation.rounds * self._array.interval_s)

    def _save_waits(self, folder: Path) -> None:
        try:
            save_waits(folder, self._array, self._waits)
        except OSError as error:
            self._options.warn(
                f"a replay will differ a little from this run: {file_and_cause(error)}"
            )
