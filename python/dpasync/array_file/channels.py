# SPDX-License-Identifier: GPL-3.0-or-later
"""A node's `channels`. Each antenna becomes a node of its own: `b`, `b.1`, and so on."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import yaml

from .document import Entry
from .network import Address
from .schema import Integer, Key, Kind

CHANNELS = Integer(1, 4)
_LAST_PORT = 65535


class _Each(tuple[Any, ...]):
    """One value for each channel."""


@dataclass(frozen=True)
class ForEachChannel:
    """One value of that kind, or a list of them."""

    kind: Kind
    is_list: bool = False
    """One value is itself a list."""

    @property
    def keys(self) -> tuple[Key, ...]:
        return getattr(self.kind, "keys", ())

    def read(self, entry: Entry) -> Any:
        judged = entry.items()[:1] if self.is_list else [entry]
        if any(isinstance(each.node, yaml.SequenceNode) for each in judged):
            return _Each(self.kind.read(item) for item in entry.items())
        return self.kind.read(entry)


def channel_name(name: str, channel: int) -> str:
    return f"{name}.{channel}" if channel else name


def radio_names(nodes: Entry) -> tuple[str, ...]:
    """For each antenna, its node's name in the file. Where a key names a node, it means all."""
    return tuple(name for name, node in nodes.named().items() for _ in range(_count_of(node)))


def with_channels(values: Mapping[str, Any], document: Entry) -> Mapping[str, Any]:
    """The file's values, with a node for each antenna. Each says which `channel` it is."""
    given = values["nodes"]
    names = {
        name: [channel_name(name, channel) for channel in range(node["channels"])]
        for name, node in given.items()
    }
    taken = {name.casefold() for name in (*given, *values["targets"])}
    nodes, entries = {}, document.find("nodes").named()
    for name, node in given.items():
        entry = entries[name]
        if clashes := [each for each in names[name][1:] if each.casefold() in taken]:
            raise entry.find("channels").error(f"a channel is named '{clashes[0]}', which is taken")
        hears = _heard(name, node["hears"], names)
        for channel, each in enumerate(names[name]):
            own = {
                key: _share(node, key, channel, entry) for key in ("pilot", "position", "weight")
            }
            own |= {"hears": hears, "address": _address(node, channel, given, entry)}
            nodes[each] = MappingProxyType({**node, **own, "channel": channel})
    if len(given) == 1 and len(nodes) > 1:
        raise document.find("nodes").error("an array needs two radios, whatever their channels")
    return MappingProxyType({**values, "nodes": MappingProxyType(nodes)})


def _count_of(node: Entry) -> int:
    is_given = node.is_mapping and "channels" in node.children()
    return CHANNELS.read(node.find("channels")) if is_given else 1


def _heard(
    name: str, hears: tuple[str, ...] | None, names: Mapping[str, list[str]]
) -> tuple[str, ...] | None:
    """A radio's channels share a clock, so they have nothing to learn from each other."""
    if hears is None and len(names[name]) == 1:
        return None
    radios = [other for other in names if other != name] if hears is None else hears
    return tuple(each for other in radios for each in names[other])


def _share(node: Mapping[str, Any], key: str, channel: int, entry: Entry) -> Any:
    value, count = node[key], node["channels"]
    if isinstance(value, _Each) and len(value) == count:
        return value[channel]
    if isinstance(value, _Each) and count == 1:
        raise entry.find(key).error("takes a single value, since the node has one channel")
    if isinstance(value, _Each) or (value is not None and count > 1 and key != "weight"):
        raise entry.find(key).error(f"needs a list of {count}, one for each channel")
    return value


def _address(
    node: Mapping[str, Any], channel: int, nodes: Mapping[str, Any], entry: Entry
) -> Address | None:
    if not (node["address"] and channel):
        return node["address"]
    address = Address(node["address"].host, node["address"].port + channel)
    if address.port > _LAST_PORT or any(other["address"] == address for other in nodes.values()):
        raise entry.find("address").error(
            f"each channel takes the next port, and {address.port} is not free for that"
        )
    return address
