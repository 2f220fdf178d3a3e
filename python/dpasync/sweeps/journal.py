# SPDX-License-Identifier: GPL-3.0-or-later
"""The finished runs of a sweep, on disk: a header, then one line of JSON for each."""

import fcntl
import json
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from ..errors import InputError
from ..outputs import append_whole

FILE_NAME = "sweep.jsonl"
VERSION = 1
_FORMAT = "dpasync sweep"
_HEADER = json.dumps({"format": _FORMAT, "version": VERSION}).encode() + b"\n"


def open_journal(folder: Path) -> BinaryIO:
    (folder / FILE_NAME).touch()
    return (folder / FILE_NAME).open("r+b")


def read_runs(file: BinaryIO) -> dict[str, dict[str, Any]]:
    """Each run's scores by its name. It takes the file for this process, and readies it to grow."""
    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError(f"{file.name}: another sweep is using it; choose another --out") from None
    data = file.read()
    if _HEADER.startswith(data):
        append_whole(file, _HEADER[len(data) :])
        return {}
    header, *lines = map(_parse, data.splitlines())
    if header.get("format") != _FORMAT:
        raise InputError(f"{file.name}: is not a sweep's journal; choose another --out")
    if header.get("version") != VERSION:
        version = header.get("version")
        raise InputError(f"{file.name}: is of version {version}; this dpasync reads {VERSION}")
    if not data.endswith(b"\n"):
        append_whole(file, b"\n")
    return {
        line["run"]: line["scores"]
        for line in lines
        if isinstance(line.get("run"), str) and isinstance(line.get("scores"), dict)
    }


def add_run(file: BinaryIO, name: str, label: str, scores: dict[str, Any]) -> None:
    """`label` is for people."""
    append_whole(file, json.dumps({"run": name, "at": label, "scores": scores}).encode() + b"\n")


def _parse(line: bytes) -> dict[str, Any]:
    """A line that a crash cut short reads as empty, and its run is made again."""
    with suppress(ValueError, RecursionError):
        if isinstance(value := json.loads(line), dict):
            return value
    return {}
