# SPDX-License-Identifier: GPL-3.0-or-later
"""The kinds of value that keys take. `keys.py` builds the array file's tables from them."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from types import MappingProxyType
from typing import Any, Protocol

from ..errors import InputError
from ..units import Unit
from .document import Entry, suggest

REQUIRED: Any = object()
MAX_NAME_LENGTH = 48
# Nobody writes -0 or 05 for a whole number, or a semicolon in a list of them.
_PLAINLY_DECIMAL = re.compile(r"[-\u2212]0,|.*,0[0-9]|.*;")


class Kind(Protocol):
    def read(self, entry: Entry) -> Any:
        """The entry's value, or raises `entry.error(cause)`."""


@dataclass(frozen=True)
class Key:
    name: str
    kind: Kind
    help: str
    default: Any = None
    """The value when the key is left out, or REQUIRED."""
    field: str | None = None
    """The member of the section's C struct that takes the value. The struct has the default."""


@dataclass(frozen=True)
class Quantity:
    unit: Unit
    low: float = -math.inf
    high: float = math.inf
    off: float | None = None
    """The value that the word `off` stands for, if it is allowed."""

    def read(self, entry: Entry) -> float:
        text = entry.text()
        if self.off is not None and text.lower() == "off":
            return self.off
        try:
            value = self.unit.parse(text)
        except InputError as error:
            raise entry.error(str(error)) from None
        if not self.low <= value <= self.high:
            side, limit = ("least", self.low) if value < self.low else ("most", self.high)
            raise entry.error(
                f"{self.unit.format(value)} is out of range; "
                f"it must be at {side} {self.unit.format(limit)}"
            )
        return value


@dataclass(frozen=True)
class Integer:
    low: int
    high: int

    def read(self, entry: Entry) -> int:
        text = entry.text()
        if not re.fullmatch(r"[+-]?[0-9]{1,20}", text) or not self.low <= int(text) <= self.high:
            raise entry.error(f"{text!r} is not a whole number from {self.low} to {self.high}")
        return int(text)


class Text:
    def read(self, entry: Entry) -> str:
        return entry.text()


@dataclass(frozen=True)
class Choice:
    """One of some lower-case words, each standing for a value."""

    values: Mapping[str, Any]

    def read(self, entry: Entry) -> Any:
        text = entry.text()
        if text.lower() not in self.values:
            raise entry.error(f"cannot be {text!r}; {suggest(text, self.values)}")
        return self.values[text.lower()]


FLAG = Choice({"true": True, "false": False, "yes": True, "no": False, "on": True, "off": False})


class NodeName:
    """The name of one of the file's nodes."""

    def read(self, entry: Entry) -> str:
        name = unicodedata.normalize("NFC", entry.text())
        if name not in entry.node_names:
            raise entry.error(f"there is no node {name!r}; {suggest(name, entry.node_names)}")
        return name


@dataclass(frozen=True)
class ListOf:
    item: Kind

    def read(self, entry: Entry) -> tuple[Any, ...]:
        if isinstance(self.item, Quantity):
            _refuse_decimal_commas(entry)
        return tuple(self.item.read(item) for item in entry.items())


@dataclass(frozen=True)
class Section:
    """A mapping with known keys. It reads as a read-only mapping that has every one of them."""

    keys: tuple[Key, ...]
    build: Callable[..., Any] | None = None
    """Makes the value instead, from the keys as arguments. It may raise InputError."""

    def read(self, entry: Entry) -> Any:
        children = entry.children()
        names = [key.name for key in self.keys]
        if commas := entry.commas_in_numbers():
            raise _comma_error(entry, *commas[0])
        for name, child in children.items():
            if name not in names:
                raise child.error(f"is not a key here; {suggest(name, names)}")
        values = {key.name: _read_key(key, children, entry) for key in self.keys}
        try:
            return self.build(**values) if self.build else MappingProxyType(values)
        except InputError as error:
            raise entry.error(str(error)) from None

    def fill(self, struct: Any, values: Mapping[str, Any]) -> Any:
        """Sets the struct's fields from the keys that were given, and returns it."""
        for key in self.keys:
            if key.field and values.get(key.name) is not None:
                setattr(struct, key.field, values[key.name])
        return struct


@dataclass(frozen=True)
class NodeTable:
    """A mapping from radios' names, which must be safe as file names and in spreadsheets."""

    node: Kind
    what: str = "node"

    def read(self, entry: Entry) -> Mapping[str, Any]:
        children = entry.named()
        by_folded: dict[str, str] = {}
        for name, child in children.items():
            if not _is_safe_name(name):
                raise child.error(
                    f"a {self.what}'s name is up to {MAX_NAME_LENGTH} letters, digits, spaces, "
                    "_ - and ., and starts with a letter, a digit or _"
                )
            twin = by_folded.setdefault(name.casefold(), name)
            if twin != name:
                raise child.error(f"differs from '{twin}' only in case, so their files could clash")
        return MappingProxyType({name: self.node.read(child) for name, child in children.items()})


def _refuse_decimal_commas(entry: Entry) -> None:
    """`[1,2]` is two numbers. Where other commas have a space, `1,2` is more likely one."""
    commas = entry.commas_in_numbers()
    if not commas:
        return
    items = [item.node for item in entry.items()]
    is_spaced = any(b.start_mark.index > a.end_mark.index + 1 for a, b in pairwise(items))
    for whole, fraction in commas:
        if is_spaced or len(items) > 3 or _PLAINLY_DECIMAL.match(f"{whole},{fraction}"):
            raise _comma_error(entry, whole, fraction)


def _comma_error(entry: Entry, whole: str, fraction: str) -> InputError:
    number = f"{whole},{fraction}"
    return entry.error(
        f"the comma in {number!r} splits it in two; write decimals with a point, "
        "and put a space after a comma that separates values"
    )


def _read_key(key: Key, children: Mapping[str, Entry], parent: Entry) -> Any:
    if key.name in children:
        return key.kind.read(children[key.name])
    if key.default is REQUIRED:
        raise parent.find(key.name).error(f"is missing ({key.help})")
    return key.default


def _is_safe_name(name: str) -> bool:
    return (
        0 < len(name) <= MAX_NAME_LENGTH
        and (name[0].isalnum() or name[0] == "_")
        and all(unicodedata.category(letter)[0] in "LMN" or letter in " _-." for letter in name)
    )
