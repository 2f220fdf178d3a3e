# SPDX-License-Identifier: GPL-3.0-or-later
"""A calibration, and its file."""

import json
import math
import os
import secrets
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._beam import WEIGHT, undo_paths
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

    def as_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "version": FORMAT_VERSION, **asdict(self)}

    def paths(self) -> NDArray[Any]:
        """A dpa_weight for each node."""
        rows = [
            (10 ** (node.gain_db / 20), math.radians(node.phase_deg), node.delay_s)
            for node in self.nodes.values()
        ]
        return np.array(rows, WEIGHT)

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
    entries, names = document.get("nodes"), [node.name for node in array.nodes]
    if not isinstance(entries, dict) or not set(names) >= set(entries) or len(entries) < 2:
        raise InputError(f"{path}: its nodes are not those of {array.source}")
    nodes = {
        name: _read_node(entries[name], f"{path}: node {name}") for name in names if name in entries
    }
    return Calibration(str(document.get("created", "")), array.carrier_hz, nodes)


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
    for field in fields(NodeCalibration):
        value = entry.get(field.name) if isinstance(entry, dict) else None
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
            value = field.type(value)  # type: ignore[operator]
        low, high = _RANGES[field.name]
        if type(value) not in (int, field.type) or not low <= value <= high:  # type: ignore[operator]
            kind = "whole number" if field.type is int else "number"
            raise InputError(f"{where}: {field.name} must be a {kind} from {low} to {high}")
        values[field.name] = value
    return NodeCalibration(**values)
