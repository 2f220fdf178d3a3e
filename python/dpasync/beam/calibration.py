# SPDX-License-Identifier: GPL-3.0-or-later
"""A calibration, and its file."""

import json
import math
import os
import secrets
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._beam import WEIGHT, note_of_paths, undo_paths
from ..array_file import ArrayFile
from ..array_file.beam import LONGEST_DELAY_S
from ..array_file.document import read_text
from ..errors import InputError
from ..units import FREQUENCY

FORMAT = "dpasync-calibration"
FORMAT_VERSION = 1
# Twice what the most nodes take, with the longest names.
_MAX_BYTES = 1024 * 1024
_RANGES = {
    "phase_deg": (-360, 360),
    "delay_s": (-LONGEST_DELAY_S, LONGEST_DELAY_S),
    "gain_db": (-300, 0),
    "snr_db": (-300, 300),
    "boot": (0, 2**64 - 1),
    "phase_breaks": (0, 2**32 - 1),
}


@dataclass(frozen=True)
class NodeCalibration:
    """How the node reached the probe with no weight applied. The node does the opposite."""

    phase_deg: float
    delay_s: float
    gain_db: float
    """Against the strongest node."""
    snr_db: float
    boot: int
    """With `phase_breaks`: the run of the node, and the stretch of it, that this holds for."""
    phase_breaks: int


@dataclass(frozen=True)
class Calibration:
    created: str
    carrier_hz: float
    nodes: Mapping[str, NodeCalibration]
    targets: Mapping[str, Mapping[str, NodeCalibration]] = field(default_factory=dict)
    """The same for each target but the first, where the array aims at several."""

    def as_dict(self) -> dict[str, Any]:
        given = {key: value for key, value in asdict(self).items() if value != {}}
        return {"format": FORMAT, "version": FORMAT_VERSION, **given}

    def notes(self, array: ArrayFile) -> list[bytes]:
        """What tells an array that aims of each target's paths."""
        if lacking := [aim.name for aim in array.aims[1:] if aim.name not in self.targets]:
            raise InputError(f"the calibration was made without the target {lacking[0]}")
        tables = [self.nodes, *(self.targets[aim.name] for aim in array.aims[1:])]
        return [
            note_of_paths(array.config(), target, [_path(table.get(n.name)) for n in array.nodes])
            for target, table in enumerate(tables)
        ]

    def paths(self) -> NDArray[Any]:
        """A dpa_weight for each node."""
        return np.array([_path(node)[:3] for node in self.nodes.values()], WEIGHT)

    def command_fields(self, equalise: bool) -> list[dict[str, Any]]:
        weights = undo_paths(self.paths(), equalise).tolist()
        return [
            dict(zip(WEIGHT.names, weight, strict=True))
            | {"boot": node.boot, "phase_breaks": node.phase_breaks}
            for node, weight in zip(self.nodes.values(), weights, strict=True)
        ]

    def save(self, path: Path) -> None:
        """Whatever goes wrong, the file is either the old one or the new."""
        draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            with draft.open("x", encoding="utf-8") as file:
                file.write(json.dumps(self.as_dict(), indent=2, ensure_ascii=False) + "\n")
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        finally:
            draft.unlink(missing_ok=True)


def _path(node: NodeCalibration | None) -> tuple[float, float, float, int, int]:
    if node is None:
        return 0.0, 0.0, 0.0, 0, 0
    gain = 10 ** (node.gain_db / 20)
    return gain, math.radians(node.phase_deg), node.delay_s, node.boot, node.phase_breaks


def check_destination(path: Path) -> None:
    """Before the work is done, so that a refusal costs nothing."""
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if path.exists():
        try:
            _read_document(path)
        except InputError:
            raise InputError(f"{path} exists and is not a calibration; choose another") from None


def load_calibration(path: Path, array: ArrayFile) -> Calibration:
    document = _read_document(path)
    if document.get("version") != FORMAT_VERSION:
        raise InputError(
            f"{path}: this dpasync reads version {FORMAT_VERSION}, not {document.get('version')!r}"
        )
    if document.get("carrier_hz") != array.carrier_hz:
        raise InputError(
            f"{path}: it was not made at {FREQUENCY.format(array.carrier_hz)}; "
            f"its carrier_hz is {document.get('carrier_hz')!r}"
        )
    nodes = _read_nodes(document.get("nodes"), array, str(path))
    further: Any = document.get("targets") if isinstance(document.get("targets"), dict) else {}
    targets = {
        name: _read_nodes(entries, array, f"{path}: target {name}")
        for name, entries in further.items()
    }
    return Calibration(str(document.get("created", "")), array.carrier_hz, nodes, targets)


def _read_nodes(entries: Any, array: ArrayFile, where: str) -> dict[str, NodeCalibration]:
    names = [node.name for node in array.nodes]
    if not isinstance(entries, dict) or not set(names) >= set(entries) or len(entries) < 2:
        raise InputError(f"{where}: its nodes are not those of {array.source}")
    return {
        name: _read_node(entries[name], f"{where}: node {name}")
        for name in names
        if name in entries
    }


def _read_document(path: Path) -> dict[str, Any]:
    text = read_text(path, "a calibration", _MAX_BYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: it is not JSON: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path}: it is not a calibration")
    return document


def _read_node(entry: Any, where: str) -> NodeCalibration:
    values: dict[str, Any] = {}
    for part in fields(NodeCalibration):
        value = entry.get(part.name) if isinstance(entry, dict) else None
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
            value = part.type(value)  # type: ignore[operator]
        low, high = _RANGES[part.name]
        if type(value) not in (int, part.type) or not low <= value <= high:  # type: ignore[operator]
            kind = "whole number" if part.type is int else "number"
            raise InputError(f"{where}: {part.name} must be a {kind} from {low} to {high}")
        values[part.name] = value
    return NodeCalibration(**values)
