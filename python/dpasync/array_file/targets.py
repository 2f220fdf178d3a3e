# SPDX-License-Identifier: GPL-3.0-or-later
"""The `targets` section: radios outside the array. The probe is one of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

from .beam import POINT, Point, Probe
from .document import Entry
from .payload import SENT, Sent
from .schema import Key, NodeTable, Section

PROBE_NAME = "probe"


@dataclass(frozen=True)
class TargetRadio:
    position: Point | None = None
    sends: Sent | None = None


_TARGET = Section(
    (
        Key("position", POINT, "its antenna's position; give every target one, or none"),
        Key("sends", SENT, "what it sends when simulated; annotations are ignored"),
    ),
    build=TargetRadio,
)
TARGETS = NodeTable(_TARGET, "target")


def with_probe_first(values: Mapping[str, Any], document: Entry) -> Mapping[str, Any]:
    """The file's values, with the probe among the targets. Without one, the first target serves."""
    targets: dict[str, TargetRadio] = dict(values["targets"])
    if not (targets or values["probe"]):
        return values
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
