# SPDX-License-Identifier: GPL-3.0-or-later
"""The files that runs and replays write. Results are replaced; recordings only when asked."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from ._runner import CSV_HEADER
from .array_file import ArrayFile
from .errors import InputError, is_disk_full, naming, whole_or_absent
from .recording import SigmfWriter
from .recording.sigmf import DATA_SUFFIX, META_SUFFIX
from .recording.writer import write_all
from .result import Result
from .run_options import RunOptions


def make_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, where a folder is needed")
    folder.mkdir(parents=True, exist_ok=True)


def create_result(path: Path) -> BinaryIO:
    path.unlink(missing_ok=True)  # If it is a link, its target is left alone.
    return path.open("xb")


def csv_paths(array: ArrayFile, folder: Path) -> tuple[Path, ...]:
    return tuple(folder / f"{node.name}.csv" for node in array.nodes)


def open_csv_files(stack: ExitStack, paths: Sequence[Path]) -> list[BinaryIO]:
    files = [stack.enter_context(create_result(path)) for path in paths]
    append_rows(files, [CSV_HEADER] * len(files))
    return files


def append_rows(files: Sequence[BinaryIO], rows: Sequence[bytes]) -> None:
    for file, text in zip(files, rows, strict=True):
        append_whole(file, text)


def append_whole(file: BinaryIO, data: bytes) -> None:
    """All of `data` or, if the disk fills, none of it. It goes past the file's buffer."""
    file.flush()
    size = os.fstat(file.fileno()).st_size
    try:
        with naming(file.name):
            write_all(file.fileno(), data, size)
    except OSError:
        os.ftruncate(file.fileno(), size)
        raise
    file.seek(0, os.SEEK_END)


def refuse_existing(folder: Path, names: Sequence[str], suffixes: Sequence[str]) -> None:
    for path in (folder / f"{name}{suffix}" for name in names for suffix in suffixes):
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists; record elsewhere, or pass --overwrite")


def refuse_recordings(options: RunOptions, nodes: Sequence[str], targets: Sequence[str]) -> None:
    """Before any is created, so that a refusal costs nothing."""
    for folder, names in ((options.record, nodes), (options.capture, targets)):
        if folder and not options.overwrite:
            refuse_existing(folder, names, (META_SUFFIX, DATA_SUFFIX))


def open_recordings(
    stack: ExitStack, array: ArrayFile, folder: Path, metadata: Mapping[str, Mapping[str, Any]]
) -> list[SigmfWriter]:
    """One for each name in `metadata`. They replace whatever is there."""
    make_folder(folder)
    return [
        stack.enter_context(
            SigmfWriter(
                folder / f"{name}{META_SUFFIX}",
                array.sample_rate_hz,
                array.carrier_hz,
                metadata=its_own,
                overwrite=True,
            )
        )
        for name, its_own in metadata.items()
    ]


def with_plot(
    result: Result, options: RunOptions, name: str, draw: Callable[[BinaryIO], None]
) -> Result:
    """A full disk costs the plot, and not the result."""
    assert options.out
    path = options.out / name
    try:
        with whole_or_absent(path), create_result(path) as file:
            draw(file)
    except OSError as error:
        if not is_disk_full(error):
            raise
        options.warn(f"{path} was not written: {error.strerror}")
        return result
    return replace(result, files=(*result.files, path))
