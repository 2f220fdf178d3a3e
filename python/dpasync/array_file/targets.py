# SPDX-License-Identifier: GPL-3.0-or-later
"""The `targets` section: radios outside the array. The probe is one of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

from ..units import NUMBER
from .beam import POINT, Point, Probe
from .document import Entry
from .payload import PAYLOAD, SENT, Sent
from .radio import RADIO, Radio
from .schema import FLAG, Key, ListOf, NodeTable, Quantity, Section, Text

PROBE_NAME = "probe"
_UNNAMED = "target"
_FASTEST_M_PER_S = 100


@dataclass(frozen=True)
class TargetRadio:
    position: Point | None = None
    sends: Sent | None = None
    payload: Sent | str | None = None
    avoid: bool = False
    preamble: str | None = None
    velocity: Point | None = None
    radio: Radio | None = None


class _VelocityKind:
    def read(self, entry: Entry) -> Point:
        parts = ListOf(Quantity(NUMBER, -_FASTEST_M_PER_S, _FASTEST_M_PER_S)).read(entry)
        if len(parts) not in (2, 3):
            raise entry.error("write it as [x, y] or [x, y, z], in metres a second")
        return parts[0], parts[1], parts[2] if len(parts) == 3 else 0.0


_TARGET = Section(
    (
        Key("position", POINT, "its antenna's position; give every target one, or none"),
        Key(
            "sends",
            SENT,
            "what it sends when simulated; in its turns, each annotation is a packet and goes "
            "whole. For reciprocity, noise by default",
        ),
        Key("payload", PAYLOAD, "what it gets in place of the array's payload"),
        Key("avoid", FLAG, "puts a null on it, and holds every payload back until then", False),
        Key(
            "preamble",
            Text(),
            "a recording of how its packets start, by which it is known; without one it takes "
            "a turn in the uplink",
        ),
        Key("velocity", _VelocityKind(), "how it walks when it is simulated, in metres a second"),
        Key("radio", RADIO, "the USRP that listens there, for nulls without reciprocity"),
    ),
    build=TargetRadio,
)
TARGETS = NodeTable(_TARGET, "target")


def aims_at(targets: Mapping[str, TargetRadio], values: Mapping[str, Any]) -> bool:
    """Whether the nodes form the beam from each target's channels: see dpa_array_aims."""
    return values["beam"] == "reciprocity" or any(t.avoid or t.payload for t in targets.values())


def with_probe_first(values: Mapping[str, Any], document: Entry) -> Mapping[str, Any]:
    """The file's values, with the probe among the targets. Without one, the first target serves."""
    targets: dict[str, TargetRadio] = dict(values["targets"])
    if not (targets or values["probe"]):
        if values["beam"] != "reciprocity":
            return values
        targets = {_UNNAMED: TargetRadio()}
    _check_roles(targets, values, document)
    taken = {name.casefold() for name in (*values["nodes"], "combined")}
    for name in targets:
        if name.casefold() in taken or (name.casefold() == PROBE_NAME and name != PROBE_NAME):
            raise document.find("targets", name).error("that name is taken, so files could clash")
    first = PROBE_NAME if values["probe"] or PROBE_NAME in targets else next(iter(targets))
    probe, own = values["probe"] or Probe(), targets.pop(first, TargetRadio())
    if probe.position and own.position not in (None, probe.position):
        raise document.find("targets", first, "position").error("differs from probe.position")
    position = probe.position or own.position
    targets = {first: replace(own, position=position), **targets}
    unplaced = [name for name, target in targets.items() if not target.position]
    if unplaced and len(unplaced) < len(targets):
        keys = ("targets", unplaced[0]) if unplaced[0] in values["targets"] else (PROBE_NAME,)
        raise document.find(*keys, "position").error("is missing, though another target has one")
    probe = replace(probe, position=position)
    return MappingProxyType({**values, "probe": probe, "targets": MappingProxyType(targets)})


def _check_roles(
    targets: Mapping[str, TargetRadio], values: Mapping[str, Any], document: Entry
) -> None:
    for name, target in targets.items():
        entry = document.find("targets", name)
        if target.avoid and target.payload:
            raise entry.find("payload").error("cannot be sent to a target that is avoided")
        if target.payload == "live":
            raise entry.find("payload").error("cannot be live; only the array's own payload is fed")
        if target.payload == "none":
            raise entry.find("payload").error("cannot be none; for a null, write `avoid: true`")
        if target.velocity and not (target.position and aims_at(targets, values)):
            raise entry.find("velocity").error(
                "needs a position, and a beam that aims: reciprocity, `avoid` or a target's payload"
            )
