# SPDX-License-Identifier: GPL-3.0-or-later
"""When a simulated run's messages arrived, kept in its recordings so that a replay repeats it.

The seed, three settings and the network's faults fix every message's fate, so they are the log.
The rounds in which a node waited, as its clock drew ahead, are kept in a file beside them.
"""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from .._core import Fault, World
from ..array_file import ArrayFile
from ..errors import InputError, whole_or_absent
from ..outputs import create_result
from ..recording import Recording

_KEY = "dpasync:simulated_messages"
START_KEY = "dpasync:simulated_start"
_WAITS_FILE = "waits.json"
_FIELDS = ("seed", "message_delay_s", "message_jitter_s", "message_loss")
# The other kinds act on the air, so the samples hold them.
_LOGGED_KINDS = ("dead", "split", "message_loss", "message_repeat", "message_jitter", "bad_state")
_FAULT_FIELDS = ("start_s", "duration_s", "value", "nodes", "others")
NO_REPLAY = "a replay cannot repeat a `dead` fault"


def timing_metadata(world: World) -> dict[str, Any]:
    faults = [_describe(fault) for fault in world.faults if fault.kind in _LOGGED_KINDS]
    if not (world.message_delay_s or world.message_jitter_s or world.message_loss or faults):
        return {}
    timing = {name: getattr(world, name) for name in _FIELDS}
    return {_KEY: timing | ({"faults": faults} if faults else {})}


def can_replay(world: World) -> bool:
    return all(fault.kind != "dead" for fault in world.faults)


def _describe(fault: Fault) -> dict[str, Any]:
    """JSON has no infinity, so a fault that never ends has no duration."""
    fields = {name: getattr(fault, name) for name in ("kind", *_FAULT_FIELDS)}
    return {name: value for name, value in fields.items() if value != math.inf}


def _restore(fields: dict[str, Any]) -> Fault:
    fault = Fault(fields["kind"])
    for name in _FAULT_FIELDS:
        if name in fields:
            setattr(fault, name, fields[name])
    return fault


def recorded_timing(recordings: Sequence[Recording]) -> World | None:
    """The world to carry messages in, or None for one round old."""
    first = recordings[0]
    timing = first.metadata.get(_KEY)
    for other in recordings:
        if other.metadata.get(_KEY) != timing:
            raise InputError(f"{other.name}: {_KEY} differs from that of {first.name}")
    if timing is None:
        return None
    world = World()
    try:
        for name in _FIELDS:
            setattr(world, name, timing[name])
        world.faults = [_restore(fields) for fields in timing.get("faults", ())]
        world.check()
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{first.name}: {_KEY} needs a valid {', '.join(_FIELDS)} and faults"
        ) from None
    if not can_replay(world):
        raise InputError(f"{first.name}: the run had a node die, and {NO_REPLAY}")
    return world


def recorded_starts(recordings: Sequence[Recording]) -> list[int] | None:
    """What each clock read as a simulated run began. None for other recordings, and dated ones."""
    starts = [each.metadata.get(START_KEY) for each in recordings]
    if None in starts or any(each.start_time_ns is not None for each in recordings):
        return None
    for recording, start in zip(recordings, starts, strict=True):
        if type(start) is not int or not 0 <= start < 2**61:
            raise InputError(f"{recording.name}: {START_KEY} is not a sample's index")
    return cast(list[int], starts)


def save_waits(folder: Path, array: ArrayFile, waits: Sequence[Sequence[int]]) -> None:
    (folder / _WAITS_FILE).unlink(missing_ok=True)
    if any(waits):
        rounds = {node.name: own for node, own in zip(array.nodes, waits, strict=True)}
        saved = {"version": 1, "interval_s": array.interval_s, "rounds": rounds}
        with whole_or_absent(folder / _WAITS_FILE), create_result(folder / _WAITS_FILE) as file:
            file.write(json.dumps(saved).encode())


def load_waits(folder: Path, array: ArrayFile) -> list[list[int]]:
    """They count rounds, so they hold only for the interval that they were made with."""
    path = folder / _WAITS_FILE
    if not path.exists():
        return [[] for _ in array.nodes]
    try:
        saved = json.loads(path.read_bytes())
        rounds = saved["rounds"] if saved["interval_s"] == array.interval_s else {}
        waits = [sorted(set(rounds.get(node.name, ()))) for node in array.nodes]
        are_rounds = all(type(n) is int and 0 <= n < 2**61 for w in waits for n in w)
        if saved["version"] == 1 and math.isfinite(saved["interval_s"]) and are_rounds:
            return waits
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise InputError(
        f"{path}: is damaged, or of a later version; move it away to replay without it"
    )
