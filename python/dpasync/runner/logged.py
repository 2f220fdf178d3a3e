# SPDX-License-Identifier: GPL-3.0-or-later
"""Replays a live run: each node on its own samples, and the messages that its log says it had."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._receive import BatchCombiner
from .._runner import LOG_HEADER, LoggedNode
from ..array_file import ArrayFile, Node
from ..errors import InputError
from ..live_files import ARRAY_KEY, CSV_SUFFIX, LOG_SUFFIX, ORIGIN_KEY, changed_keys
from ..outputs import append_whole, make_folder, open_csv_files
from ..own_methods import OwnMethods
from ..receive.combining import make_combiner
from ..receive.tape import CombinedTape
from ..recording import Recording
from ..recording.sigmf import META_SUFFIX
from ..result import Result, collect_nodes
from .inputs import check_recording, open_node_recording
from .options import Progress, Warn

_CHUNK_SAMPLES = 1 << 20
_CUT_SHORT = "ends within an entry, so the last rounds had no messages"
_WITHOUT_LOGS = f"move the {LOG_SUFFIX} files away to run the whole array anew"


def has_logs(array: ArrayFile, folder: Path) -> bool:
    return any((folder / f"{node.name}{LOG_SUFFIX}").exists() for node in array.nodes)


@dataclass(frozen=True)
class _Input:
    node: Node
    recording: Recording
    log_path: Path
    player: Any


def replay_logs(
    array: ArrayFile, folder: Path, out: Path, progress: Progress, warn: Warn
) -> Result:
    """Each host records its own nodes, so the folder need not hold them all."""
    notes: list[str] = list(array.warnings)
    recorded = [
        node
        for node in array.nodes
        if any((folder / f"{node.name}{suffix}").exists() for suffix in (LOG_SUFFIX, META_SUFFIX))
    ]
    own = array.own_methods()
    inputs = [_open(array, own, node, folder, notes.append) for node in recorded]
    if array.settings["mixing"]:
        notes.append(
            f"{folder}: logged messages stay the same, whatever the mixing rule; {_WITHOUT_LOGS}"
        )
    if out.exists() and out.samefile(folder):
        raise InputError(f"{out} holds the live corrections; choose another --out")
    if absent := [node.name for node in array.nodes if node not in recorded]:
        notes.append(f"{folder}: has no recording of {', '.join(absent)}; replaying the rest")
    combiner = make_combiner(BatchCombiner, array) if array.settings["receive"] else None
    make_folder(out)
    paths = tuple(out / f"{node.name}{CSV_SUFFIX}" for node in recorded)
    duration_s = max(each.recording.segments[-1].end for each in inputs) / array.sample_rate_hz
    done = [0.0] * len(inputs)
    with ExitStack() as stack:
        tables = open_csv_files(stack, paths)
        tape = CombinedTape(stack, array, combiner, out, warn) if combiner else None
        playing = {place: _play(each, array.config().window) for place, each in enumerate(inputs)}
        while playing:
            # A combiner needs the nodes side by side, so the one that is behind goes next.
            lines = [inputs[place].player.line for place in playing] if combiner else None
            place = list(playing)[combiner.merge(lines) if combiner else 0]
            if (played := next(playing[place], None)) is None:
                del playing[place]
                if inputs[place].player.is_cut_short:
                    warn(f"{inputs[place].log_path}: {_CUT_SHORT}")
                continue
            rows, done[place] = played
            own.check(array.nodes)
            append_whole(tables[place], rows)
            _tell(notes, warn)
            if tape:
                tape.write(max(done) * duration_s)
            progress(sum(done) / len(done))
        _tell(notes, warn)
        combined = tape.finish(duration_s) if tape else None
    players = {each.node.index: each.player for each in inputs}
    return Result(
        duration_s=duration_s,
        nodes=collect_nodes(array, lambda index: players[index].status(), nodes=recorded),
        files=(*paths, *(tape.files if tape else ())),
        combined=combined,
    )


def _tell(notes: list[str], warn: Warn) -> None:
    while notes:
        warn(notes.pop(0))


def _open(array: ArrayFile, own: OwnMethods, node: Node, folder: Path, warn: Warn) -> _Input:
    log_path = folder / f"{node.name}{LOG_SUFFIX}"
    if not log_path.exists():
        raise InputError(f"{log_path}: is missing; restore it, or {_WITHOUT_LOGS}")
    recording = open_node_recording(array, folder / f"{node.name}{META_SUFFIX}", warn)
    check_recording(array, recording, array.config().window)
    origin = recording.metadata.get(ORIGIN_KEY)
    if isinstance(origin, str) and origin.isdecimal() and len(origin) < 20:
        origin = int(origin)
    if type(origin) is not int or not 0 <= origin < 2**61:
        raise InputError(f"{recording.name}: needs {ORIGIN_KEY}, to be matched with {log_path}")
    _compare_settings(array, recording, warn)
    player = LoggedNode(array.config(own), node.index, origin, _read_entries(log_path))
    return _Input(node, recording, log_path, player)


def _compare_settings(array: ArrayFile, recording: Recording, warn: Warn) -> None:
    then = recording.metadata.get(ARRAY_KEY)
    if not isinstance(then, dict):
        return
    changed = changed_keys(array, then)
    if "interval" in changed:
        raise InputError(
            f"{recording.name}: its log counts rounds of another interval; {_WITHOUT_LOGS}"
        )
    if changed:
        warn(
            f"{recording.name}: was recorded with other settings ({', '.join(changed)}), and its "
            f"neighbours' messages stay as they were; {_WITHOUT_LOGS}"
        )


def _read_entries(path: Path) -> NDArray[np.uint8]:
    with path.open("rb") as file:
        header = file.read(len(LOG_HEADER))
        if len(header) < len(LOG_HEADER) or header[:-1] != LOG_HEADER[:-1]:
            raise InputError(f"{path}: is not a message log")
        if not 1 <= header[-1] <= LOG_HEADER[-1]:
            raise InputError(
                f"{path}: is of version {header[-1]}; this dpasync reads up to {LOG_HEADER[-1]}"
            )
        return np.memmap(file, np.uint8, "r")[len(header) :]


def _play(each: _Input, window: int) -> Iterator[tuple[bytes, float]]:
    """Yields CSV rows, and the fraction done."""
    size = max(_CHUNK_SAMPLES // window, 1) * window
    try:
        for chunk in each.recording.chunks(size):
            rows = each.player.run(chunk.samples, chunk.position)
            yield rows, chunk.end / each.recording.segments[-1].end
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{each.log_path}: {error}") from None
