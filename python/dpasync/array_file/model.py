# SPDX-License-Identifier: GPL-3.0-or-later
"""An array file once it has been read and checked."""

import math
import os
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._core import ArrayConfig, ArraySettings, PilotRoom, World
from ..errors import InputError
from ..own_methods import OwnMethods
from .document import Entry, suggest
from .keys import ARRAY
from .methods import METHOD_KEYS
from .network import read_key
from .payload import Aim, Payload
from .room import has_real_radios
from .simulation import make_world
from .targets import TargetRadio

if TYPE_CHECKING:
    from .oscillator import Record

DEFAULT_SEED = 1
# The oracle takes about 3 ms a node for each second, so a long run is judged by this much.
_ORACLE_S = 10.0
_NOWHERE = (math.nan,) * 3


@dataclass(frozen=True)
class Node:
    name: str
    index: int
    pilot_hz: float
    hears: tuple[int, ...]
    """The indices of the nodes that it follows, in the order of its links."""
    settings: Mapping[str, Any]
    """Each of the node's keys as it was given, or None. Of a list for channels, its own item."""

    @property
    def channel(self) -> int:
        """Of its radio. The file's node is channel 0, and the rest follow it in the array."""
        return self.settings.get("channel", 0)

    @property
    def radio_name(self) -> str:
        """The file's node, of which this is a channel."""
        return self.name.rpartition(".")[0] if self.channel else self.name


@dataclass(frozen=True)
class ArrayFile:
    source: str
    """The file's name, for messages."""
    carrier_hz: float
    sample_rate_hz: float
    interval_s: float
    """A whole number of samples, as is `lead_s`."""
    lead_s: float
    tolerance: float
    nodes: tuple[Node, ...]
    spectrum: PilotRoom = field(repr=False, compare=False)
    settings: Mapping[str, Any] = field(repr=False)
    """Each top-level key as it was given. One that was left out is None, or its table's default."""
    warnings: tuple[str, ...]
    """What will work, but only just."""
    _document: Entry = field(repr=False, compare=False)
    weights: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    """Each node's gain, phase in radians and delay, from `weight` and `steer`. Empty for none."""
    payload: Payload = field(default=Payload(), repr=False)
    aims: tuple[Aim, ...] = field(default=(), repr=False)
    """One for each target, where the nodes form the beam from its channels. Otherwise empty."""

    @property
    def targets(self) -> Mapping[str, TargetRadio]:
        """By name. The first is the one that calibrates and measures."""
        return self.settings["targets"]

    def beside(self, name: str) -> Path:
        """A file that this one names."""
        return Path(self.source).parent / os.path.expanduser(name)

    @cached_property
    def oscillator(self) -> "Record | None":
        given = self.settings["simulation"].get("oscillator")
        if not given or has_real_radios(self.settings):
            return None
        from .oscillator import read_record  # NumPy is slow to load.

        try:
            return read_record(self.beside(given["file"]), given["carrier"] or self.carrier_hz)
        except InputError as error:
            raise self.error(("simulation", "oscillator", "file"), str(error)) from None

    def occupied_hz(self, node: Node) -> tuple[float, float]:
        """What the array's signal may cover when this node sends it, with image and LO leakage."""
        reach_hz = max(abs(each.pilot_hz) for each in self.nodes)  # The payload lies inside them.
        radio = node.settings["radio"]
        image_hz = 2 * radio.lo_offset if radio else 0.0  # Images are mirrored in the LO.
        return (
            (self.carrier_hz + min(image_hz, 0) - reach_hz) * (1 - self.tolerance),
            (self.carrier_hz + max(image_hz, 0) + reach_hz) * (1 + self.tolerance),
        )

    def own_methods(self) -> OwnMethods:
        """Loads `clock_model` and `mixing` for one run, which runs the code in their files."""
        return OwnMethods(*(self.settings[key] for key in METHOD_KEYS))

    def refuse_own_methods(self) -> None:
        for key in METHOD_KEYS:
            if self.settings[key]:
                raise self.error(
                    (key,), "runs in a simulation or a replay, not on radios or in blocks"
                )

    def config(self, own: OwnMethods | None = None) -> ArrayConfig:
        """The array as the blocks and the C library take it."""
        settings = ARRAY.fill(ArraySettings(), self.settings)
        if own and own.plugins:
            own.plugins.attach(settings)
        if self.settings["listening"]:
            self.settings["listening"].fill(settings)
        self.settings["frame"].fill(settings)
        self._mark_channels(settings)
        settings.payload_id = self.payload.id
        places = [node.settings["position"] for node in self.nodes]
        return ArrayConfig(
            settings,
            [node.name for node in self.nodes],
            [node.pilot_hz for node in self.nodes],
            [node.hears for node in self.nodes],
            [x for place in places for x in place or _NOWHERE] if any(places) else [],
            self.weights,
            self.payload.programme,
            [aim.config() for aim in self.aims],
        )

    def world(self, seed: int = DEFAULT_SEED) -> World:
        """The simulator's settings."""
        if not 0 <= seed < 2**64:
            raise InputError(f"the seed must be from 0 to 2^64 - 1, not {seed}")
        world = make_world(self.settings["simulation"], self.carrier_hz, self.tolerance, seed)
        self._mark_channels(world)
        if self.oscillator:
            world.set_record(self.oscillator.errors_s, self.oscillator.step_s)
        return world

    @cached_property
    def longest_packet_s(self) -> float:
        """With the oscillators of the `simulation` section."""
        return self.config().longest_packet_s(self.world())

    def oracle_deg(self, world: World, start_s: float, seconds: float) -> float:
        """The floor for oscillators of any kind, over that stretch of true time."""
        start_s = min(start_s, _ORACLE_S)
        return self.config().oracle_deg(world, start_s, start_s + min(seconds, _ORACLE_S))

    def floor_deg(self, world: World) -> float:
        """The least RMS phase error that any method can reach with that world's oscillators."""
        if self.oscillator:
            return self.oracle_deg(world, 0.0, _ORACLE_S)
        return self.config().floor_deg(world.q1_s, world.q2_per_s, self.lead_s)

    @property
    def is_reachable(self) -> bool:
        """Whether the file says where a console and the nodes find each other."""
        network = self.settings["network"]
        has_addresses = all(node.settings["address"] for node in self.nodes)
        return bool(network.multicast or (network.console and has_addresses))

    def key(self) -> bytes:
        """The network's shared key, or nothing if the file names none."""
        name = self.settings["network"].key_file
        try:
            return read_key(name, beside=self.source) if name else b""
        except InputError as error:
            raise self.error(("network", "key_file"), str(error)) from None

    def among(self, nodes: Sequence[Node]) -> "ArrayFile":
        """Those nodes alone, for judging what they send. It need not be an array that can lock."""
        places = {node.index: place for place, node in enumerate(nodes)}
        kept = tuple(
            replace(node, index=place, hears=tuple(places[i] for i in node.hears if i in places))
            for place, node in enumerate(nodes)
        )
        weights = tuple(self.weights[node.index] for node in nodes if self.weights)
        return replace(self, nodes=kept, weights=weights)

    def channels_of(self, node: Node) -> tuple[Node, ...]:
        """Every antenna of the node's radio, its own included."""
        return tuple(each for each in self.nodes if each.radio_name == node.radio_name)

    def node(self, name: str) -> Node:
        by_name = {node.name: node for node in self.nodes}
        name = unicodedata.normalize("NFC", str(name))
        if name not in by_name:
            raise InputError(f"{self.source}: there is no node {name!r}; {suggest(name, by_name)}")
        return by_name[name]

    def error(self, keys: tuple[str, ...], cause: str) -> InputError:
        """An error that names the file, the line and the key, such as ("nodes", "a", "pilot")."""
        if keys[:1] == ("nodes",) and len(keys) > 1:
            radios = {node.name: node.radio_name for node in self.nodes}
            keys = ("nodes", radios.get(keys[1], keys[1]), *keys[2:])
        return self._document.find(*keys).error(cause)

    def _mark_channels(self, struct: ArraySettings | World) -> None:
        for before, node in pairwise(self.nodes):
            if before.radio_name == node.radio_name:
                struct.add_further_channel(node.index)
