# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes a live node's journal to files, which are whole after every write."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

from gnuradio import gr, uhd

from .._runner import CSV_HEADER, LOG_HEADER
from .._version import __version__
from ..array_file import ArrayFile, Node
from ..errors import file_and_cause
from ..live_files import (
    ARRAY_KEY,
    CSV_SUFFIX,
    EVENTS_SUFFIX,
    LOG_SUFFIX,
    ORIGIN_KEY,
    describe_array,
)
from ..outputs import append_whole, create_result, make_folder, refuse_existing
from ..recording import SigmfWriter
from ..recording.layout import NS_PER_S
from ..recording.sigmf import DATA_SUFFIX, META_SUFFIX
from ..run_options import RunOptions

_SUFFIXES = (META_SUFFIX, DATA_SUFFIX, LOG_SUFFIX, CSV_SUFFIX, EVENTS_SUFFIX)


def prepare_folders(nodes: list[Node], options: RunOptions) -> None:
    """Before any radio is touched, so that a refusal costs nothing."""
    if options.record and not options.overwrite:
        refuse_existing(options.record, [node.name for node in nodes], _SUFFIXES)
    for folder in filter(None, (options.record, options.out)):
        make_folder(folder)


class Recorder:
    """Its files appear with the first samples. A full disk ends them, and the node runs on."""

    def __init__(
        self, array: ArrayFile, node: Node, options: RunOptions, radio: Mapping[str, Any]
    ) -> None:
        self.files: list[Path] = []
        self._array, self._node, self._options, self._radio = array, node, options, radio
        self._stack = ExitStack()
        self._origin: int | None = None
        self._samples: SigmfWriter | None = None
        self._tables: list[BinaryIO] = []
        self._has_ended = False

    def write(self, journal: Any) -> None:
        if self._has_ended:
            return
        try:
            self._write(journal)
        except OSError as error:
            self._end(file_and_cause(error))
        if journal.overran and not self._has_ended:
            self._end("the disk is too slow")

    def close(self) -> None:
        self._has_ended = True
        self._stack.close()

    def _end(self, cause: str) -> None:
        self._options.warn(f"node {self._node.name}'s recording ends here: {cause}")
        self.close()

    def _write(self, journal: Any) -> None:
        stretches = journal.stretches()
        if self._origin is None:
            if not stretches:
                return
            self._origin = stretches[0][0]
            self._create(self._origin)
        if self._samples:
            # The log goes first: however the run ends, no sample lacks its messages.
            append_whole(self._log, journal.messages())
            append_whole(
                self._events, b"".join(self._event_line(*each) for each in journal.events())
            )
            for first, samples in stretches:
                self._samples.write(samples, first - self._origin)
            if self._samples.error:
                raise self._samples.error
        for table in self._tables:
            append_whole(table, journal.rows(self._origin, self._array.sample_rate_hz))

    def _event_line(self, what: str, sample: int, count: int) -> bytes:
        rate_hz = self._array.sample_rate_hz
        event = {"time_s": (sample - (self._origin or 0)) / rate_hz, "event": what}
        return json.dumps(event | ({"lost_s": count / rate_hz} if count else {})).encode() + b"\n"

    def _open(self, folder: Path, suffix: str, header: bytes = b"") -> BinaryIO:
        self.files.append(folder / f"{self._node.name}{suffix}")
        file = self._stack.enter_context(create_result(self.files[-1]))
        append_whole(file, header)
        return file

    def _create(self, origin: int) -> None:
        array, record, out = self._array, self._options.record, self._options.out
        if record:
            self._samples = SigmfWriter(
                record / f"{self._node.name}{META_SUFFIX}",
                array.sample_rate_hz,
                array.carrier_hz,
                round(origin * NS_PER_S / Fraction(array.sample_rate_hz)),
                metadata=self._metadata(origin),
                overwrite=self._options.overwrite,
            )
            self._stack.enter_context(self._samples)
            self.files.append(self._samples.meta_path)
            self._log = self._open(record, LOG_SUFFIX, LOG_HEADER)
            self._events = self._open(record, EVENTS_SUFFIX)
        folders = {folder.resolve(): folder for folder in (record, out) if folder}
        self._tables = [self._open(folder, CSV_SUFFIX, CSV_HEADER) for folder in folders.values()]

    def _metadata(self, origin: int) -> dict[str, Any]:
        return {
            "core:description": f"What node {self._node.name} received",
            "core:hw": self._radio["board"],
            ORIGIN_KEY: origin if origin < 2**53 else str(origin),  # Other tools use doubles.
            ARRAY_KEY: describe_array(self._array),
            "dpasync:radio": self._radio,
            "dpasync:versions": {
                "gr-dpasync": __version__,
                "gnuradio": gr.version(),
                "uhd": uhd.get_version_string(),
            },
        }
