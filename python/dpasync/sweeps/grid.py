# SPDX-License-Identifier: GPL-3.0-or-later
"""The keys that a sweep varies, and the array at each combination of their values."""

import hashlib
import json
import math
import os
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import yaml

from .. import units
from .._version import __version__
from ..array_file import ArrayFile, load_array
from ..array_file.document import ClassNode, Entry
from ..errors import InputError
from ..own_methods import split_choice
from ..recording.sigmf import DATA_SUFFIX, META_SUFFIX

MOST_COMBINATIONS = 10_000
# A value that the array file has accepted is the same number in every unit that can read it.
_UNITS = [each for each in vars(units).values() if isinstance(each, units.Unit)]


@dataclass(frozen=True)
class Axis:
    key: str
    values: tuple[Any, ...]
    labels: tuple[str, ...]
    numbers: tuple[float, ...] | None
    """In the key's base unit, if every value is a number."""


@dataclass(frozen=True)
class Point:
    places: tuple[int, ...]
    """On each axis."""
    label: str
    overrides: Mapping[str, Any]
    digest: str
    """Of all that a run's result depends on, but its length and its seed."""


def make_axis(key: str, given: Any) -> Axis:
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{key}: needs a list of values to vary over, not {given!r}")
    values = tuple(each.tolist() if hasattr(each, "tolist") else each for each in given)
    labels = tuple(map(_label, values))
    if not values:
        raise InputError(f"{key}: has no values to vary over")
    numbers = _numbers(labels)
    seen = set()
    for label, meaning in zip(labels, numbers or labels, strict=True):
        if meaning in seen:
            raise InputError(f"{key}: has the value {label} twice")
        seen.add(meaning)
    return Axis(key, values, labels, numbers)


def make_points(
    document: Entry,
    overrides: Mapping[str, Any],
    axes: list[Axis],
    check: Callable[[ArrayFile], None],
) -> list[Point]:
    """Loads every combination, so that a bad one is refused before anything runs."""
    count = math.prod(len(axis.values) for axis in axes)
    if count > MOST_COMBINATIONS:
        raise InputError(f"{count} combinations are too many; the limit is {MOST_COMBINATIONS}")
    for axis in axes:
        if axis.key in overrides:
            raise InputError(f"{axis.key}: is both set and varied")
    points = []
    for places in product(*(range(len(axis.values)) for axis in axes)):
        chosen = list(zip(axes, places, strict=True))
        label = ", ".join(f"{axis.key}={axis.labels[place]}" for axis, place in chosen)
        own = {**overrides, **{axis.key: axis.values[place] for axis, place in chosen}}
        try:
            loaded = load_array(document, overrides=own)
            check(loaded)
        except InputError as error:
            raise InputError(f"with {label}: {error}" if label else str(error)) from None
        for node in loaded.nodes:
            if node.settings["radio"]:
                keys = ("nodes", node.name, "radio")
                raise loaded.error(keys, "a sweep only simulates; set nodes.*.radio=null")
        points.append(Point(places, label, own, _digest(loaded)))
    return points


def _label(value: Any) -> str:
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value).strip()
    if isinstance(value, type):
        return value.__name__
    return json.dumps(value, ensure_ascii=False, default=str)


def _numbers(labels: tuple[str, ...]) -> tuple[float, ...] | None:
    for unit in _UNITS:
        with suppress(InputError):
            return tuple(map(unit.parse, labels))
    return None


def _digest(array: ArrayFile) -> str:
    """Any value may name a file, so each that does brings that file's size and time with it."""
    known: dict[int, str] = {}  # Aliases can reach one node by exponentially many routes.

    def digest(node: yaml.Node) -> str:
        if id(node) not in known:
            parts: list[Any]
            if isinstance(node, ClassNode):  # Nothing says whether a class has changed.
                parts = [uuid.uuid4().hex]
            elif isinstance(node, yaml.ScalarNode):
                parts = [node.value, _stamps(array, node.value)]
            elif isinstance(node, yaml.SequenceNode):
                parts = list(map(digest, node.value))
            else:
                parts = [(key.value, digest(value)) for key, value in node.value]
            known[id(node)] = hashlib.sha256(json.dumps([__version__, parts]).encode()).hexdigest()
        return known[id(node)]

    return digest(array._document.node)[:32]


def _stamps(array: ArrayFile, name: str) -> list[tuple[int, int]]:
    stamps = []
    stem = name.removesuffix(META_SUFFIX).removesuffix(DATA_SUFFIX)
    for each in (name, split_choice(name)[0], stem + META_SUFFIX, stem + DATA_SUFFIX):
        with suppress(OSError, ValueError):
            path: Path = array.beside(each)
            if path.is_file():
                stamps.append((path.stat().st_size, path.stat().st_mtime_ns))
    return stamps
