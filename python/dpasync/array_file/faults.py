# SPDX-License-Identifier: GPL-3.0-or-later
"""The `simulation.faults` list: what goes wrong in a simulated run, where and when."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._core import MAX_FAULTS, Fault
from ..units import DECIBELS, DEGREES, FRACTION, FREQUENCY, NUMBER, TIME, Unit
from .document import Entry
from .schema import REQUIRED, Choice, Key, Kind, NodeName, Quantity, Section, Text


@dataclass(frozen=True)
class _Shift:
    """Of an oscillator. Hertz become a fraction only once the carrier is known."""

    amount: float
    is_hz: bool


@dataclass(frozen=True)
class _ShiftKind:
    per: str = ""

    def read(self, entry: Entry) -> _Shift:
        example = f"100 Hz{self.per} or 0.1 ppm{self.per}"
        text = entry.text().strip().lower()
        if not text[-1:].isalpha():
            raise entry.error(f"needs a unit; write it like {example}")
        is_hz = text.endswith(f"hz{self.per}")
        powers = {"hz": 0, "khz": 3} if is_hz else {"ppm": -6, "ppb": -9}
        unit = Unit(example, {name + self.per: power for name, power in powers.items()})
        return _Shift(Quantity(unit).read(entry), is_hz)


class _Nodes:
    def read(self, entry: Entry) -> tuple[int, ...]:
        if not entry.items():
            raise entry.error("is empty; name at least one node")
        names = {NodeName().read(item) for item in entry.items()}
        return tuple(index for index, name in enumerate(entry.node_names) if name in names)


def _value(name: str, kind: Kind, meaning: str, default: Any = REQUIRED) -> Key:
    return Key(name, kind, meaning, default, "value")


_TURNING = Unit("10 deg/s", {"deg/s": 0, "°/s": 0}, (("deg/s", 0),))
_AT = Key("at", Quantity(TIME, 0, 1e9), "when it starts", 0.0, "start_s")
_FOR = Key("for", Quantity(TIME, 1e-9, 1e9), "how long it lasts", math.inf, "duration_s")
_NODES = Key("nodes", _Nodes(), "the nodes that suffer it", REQUIRED, "nodes")
_FROM = Key("from", _Nodes(), "the senders", field="nodes")
_TO = Key("to", _Nodes(), "the listeners", field="others")
_SHARE = _value("share", Quantity(FRACTION, 0, 1), "of the messages")
_AT_NODES, _ON_LINKS = (_NODES, _FOR), (_FROM, _TO, _FOR)


class FaultKind:
    def __init__(self, help: str, *keys: Key) -> None:
        self.help, self.keys = help, keys


FAULT_KINDS = {
    "dead": FaultKind(
        "the node is off, and then restarts with new LO phases and, if given, a `shift`",
        *_AT_NODES,
        _value("shift", _ShiftKind(), "of its oscillator at the restart", None),
    ),
    "fade": FaultKind("the pilot is not heard", *_ON_LINKS),
    "split": FaultKind("nothing passes between these nodes and the rest", *_AT_NODES),
    "message_loss": FaultKind("that share of the messages is lost", *_ON_LINKS, _SHARE),
    "message_repeat": FaultKind("that share arrives again, later", *_ON_LINKS, _SHARE),
    "message_jitter": FaultKind(
        "each message is up to that much later",
        *_ON_LINKS,
        _value("delay", Quantity(TIME, 0, 1), "the most that is added"),
    ),
    "bad_state": FaultKind("their messages hold impossible values", *_AT_NODES),
    "jammer": FaultKind(
        "a tone lies that many dB above the pilot, and that far from it",
        *_ON_LINKS,
        _value("level", Quantity(DECIBELS, -100, 100), "against the pilot"),
        Key("offset", Quantity(FREQUENCY, -1e10, 1e10), "from the pilot", REQUIRED, "offset_hz"),
    ),
    "impulses": FaultKind(
        "single samples 60 dB above a pilot hit their receivers",
        *_AT_NODES,
        _value("per_second", Quantity(NUMBER, 0, 1e6), "how many"),
    ),
    "phase_jump": FaultKind(
        "the link's phase jumps, and jumps back at the end",
        *_ON_LINKS,
        _value("angle", Quantity(DEGREES, -360, 360), "of the jump"),
    ),
    "path_drift": FaultKind(
        "the path turns both ways, as in `10 deg/s`, and stays turned",
        *_ON_LINKS,
        _value("slope", Quantity(_TURNING, -1e5, 1e5), "of the phase"),
    ),
    "rate_step": FaultKind(
        "the oscillator steps, as in `100 Hz` or `0.1 ppm`",
        _NODES,
        _value("shift", _ShiftKind(), "of the oscillator"),
    ),
    "rate_ramp": FaultKind(
        "the oscillator ramps, as in `10 Hz/s` or `5 ppb/s`",
        *_AT_NODES,
        _value("slope", _ShiftKind("/s"), "of the oscillator"),
    ),
    "noise": FaultKind(
        "the oscillator's q1 and q2 are multiplied",
        *_AT_NODES,
        _value("factor", Quantity(NUMBER, 0, 1e6), "on its q1 and q2"),
    ),
}


@dataclass(frozen=True)
class GivenFault:
    kind: str
    fields: Mapping[str, Any]
    entry: Entry

    def make(self, carrier_hz: float) -> Fault:
        fault = Fault(self.kind)
        fault.nodes = list(range(len(self.entry.node_names)))
        for name, value in self.fields.items():
            if isinstance(value, _Shift):
                fault.value = value.amount / carrier_hz if value.is_hz else value.amount
            else:
                setattr(fault, name, value)
        try:
            fault.check()
        except ValueError as error:
            raise self.entry.error(str(error)) from None
        return fault


class FaultList:
    def read(self, entry: Entry) -> tuple[GivenFault, ...]:
        items = [] if entry.is_empty else entry.items()
        if len(items) > MAX_FAULTS:
            raise entry.error(f"lists {len(items)} faults; the most is {MAX_FAULTS}")
        return tuple(_read_fault(item) for item in items)


def _read_fault(entry: Entry) -> GivenFault:
    if "kind" not in entry.children():
        raise entry.error(f"a fault needs a kind: {', '.join(FAULT_KINDS)}")
    kind = Choice({name: name for name in FAULT_KINDS}).read(entry.find("kind"))
    keys = (Key("kind", Text(), "what goes wrong"), _AT, *FAULT_KINDS[kind].keys)
    values = Section(keys).read(entry)
    fields = {k.field: values[k.name] for k in keys if k.field and values[k.name] is not None}
    if kind == "split" and len(fields["nodes"]) == len(entry.node_names):
        raise entry.find("nodes").error("lists every node; list those on one side of the split")
    if kind == "dead" and "value" in fields and math.isinf(fields["duration_s"]):
        raise entry.find("shift").error("applies at the restart, so the fault needs a `for`")
    return GivenFault(kind, fields, entry)


def idle_fault_warnings(faults: Sequence[GivenFault], hears: Sequence[Sequence[int]]) -> list[str]:
    """A fault on links that the array lacks is most likely `from` and `to` swapped."""
    everyone = range(len(hears))
    return [
        fault.entry.locate("no node in `to` hears a node in `from`, so no link suffers this fault")
        for fault in faults
        if not any(
            set(hears[listener]).intersection(fault.fields.get("nodes", everyone))
            for listener in fault.fields.get("others", everyone)
        )
    ]
