# SPDX-License-Identifier: GPL-3.0-or-later
"""The array file's keys and faults, from the tables that parse it."""

import math
from collections.abc import Iterator, Sequence

from gnuradio.dpasync._core import ArraySettings, World
from gnuradio.dpasync.array_file.faults import FAULT_KINDS
from gnuradio.dpasync.array_file.keys import ARRAY
from gnuradio.dpasync.array_file.schema import FLAG, REQUIRED, Choice, Integer, Key, Quantity
from gnuradio.dpasync.units import DECIBELS
from markdown import capitalised, code, table

_DECLARED = {each["field"]: each for each in (*ArraySettings.SETTINGS, *World.SETTINGS)}


def describe() -> Iterator[str]:
    return _section("The array", ARRAY.keys, {})


def describe_faults() -> Iterator[str]:
    rows = (
        [
            f"`{name}`",
            code(key.name for key in kind.keys if key.name != "for"),
            capitalised(kind.help),
        ]
        for name, kind in FAULT_KINDS.items()
    )
    return table(["`kind`", "Keys", "What happens"], rows)


def _section(title: str, keys: Sequence[Key], titles: dict[int, str]) -> Iterator[str]:
    """A section that several keys take is printed once, under the name of the first."""
    rows, inner = [], []
    for key in keys:
        name = f"`{key.name}`"
        if children := getattr(getattr(key.kind, "node", key.kind), "keys", None):
            if id(children) not in titles:
                titles[id(children)] = key.name
                inner.append((key.name, children))
            name = f"[{name}](#{titles[id(children)]})"
        rows.append([name, _default(key), _range(key), capitalised(key.help)])
    yield from (f"## {title}", "")
    yield from table(["Key", "Default", "Range", "Meaning"], rows)
    for name, children in inner:
        yield from _section(name, children, titles)


def _default(key: Key) -> str:
    value = key.default
    if value is REQUIRED:
        return "required"
    if value is None and key.field:
        value = _DECLARED[key.field]["usual"]
    if isinstance(value, bool | str):
        return f"`{str(value).lower()}`"
    if not isinstance(value, int | float):
        return ""
    if value == -math.inf:
        return "`off`"
    return _amount(key.kind, value) if isinstance(key.kind, Quantity) else str(value)


def _range(key: Key) -> str:
    kind = key.kind
    if isinstance(kind, Choice) and kind is not FLAG:
        return code(kind.values)
    if isinstance(kind, Integer) and kind.low < kind.high:
        return f"{kind.low} to {kind.high}"
    if not isinstance(kind, Quantity) or math.isinf(kind.high):
        return ""
    low, high = _amount(kind, kind.low), _amount(kind, kind.high)
    if kind.low == -kind.high:
        return f"±{high}"
    unit = high.partition(" ")[2]
    return f"{low.removesuffix(f' {unit}')} to {high}" + (", `off`" if kind.off else "")


def _amount(kind: Quantity, value: float) -> str:
    return "0 dB" if kind.unit is DECIBELS and not value else kind.unit.format(value)
