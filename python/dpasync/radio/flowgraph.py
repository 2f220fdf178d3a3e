# SPDX-License-Identifier: GPL-3.0-or-later
"""Wires nodes to their USRPs, and to each other or to the network."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gnuradio import blocks as stock
from gnuradio import gr

from .. import blocks
from .._blocks_radio import SlowNetwork, radio_counts, take_journal
from .._core import World
from ..array_file import ArrayFile, Node
from ..array_file.radio import Radio
from ..errors import InputError
from ..payload import payload_cycle
from ..run_options import Warn
from .block import connect_transmitter, node_for
from .usrp import Usrp

# Several seconds of samples, for a disk that stalls.
_JOURNAL_BYTES = 1 << 27
# Virtual time can run far slower than a monitor's.
_STATUS_S, _VIRTUAL_STATUS_S = 0.1, 0.01


@dataclass(frozen=True)
class Station:
    """One antenna. A radio's channels follow each other, and share `radio` and `usrp`."""

    node: Node
    radio: Radio
    usrp: Usrp


class Flowgraph:
    """One start of some nodes. If they are not the whole array, the rest are reached by UDP."""

    def __init__(
        self,
        array: ArrayFile,
        stations: Sequence[Station],
        world: World,
        air_time_s: float,
        keep_journals: bool,
        warn: Warn,
    ) -> None:
        self.top_block = gr.top_block("dpasync")
        self.stations = stations
        cycle = payload_cycle(array)
        period = 0 if cycle is None else len(cycle)
        self.nodes = [_make_node(array, station, keep_journals, period) for station in stations]
        is_whole_array = len(stations) == len(array.nodes)
        self.links = _make_links(array, stations, warn)
        self._networks: list[Any] = []  # Python must keep its blocks alive.
        for place, (station, node) in enumerate(zip(stations, self.nodes, strict=True)):
            if station.node.channel == 0:
                channels = self.nodes[place : place + len(station.usrp.nodes)]
                connect_transmitter(self.top_block, array, channels, station.usrp)
            inbox = self._connect_receiver(array, station, node, world, air_time_s)
            if cycle is not None:
                self.top_block.connect(stock.vector_source_c(cycle, repeat=True), (node, 1))
            if is_whole_array:
                # Notes on the beam go to every node.
                others = [index for index in range(len(stations)) if index != place]
                for neighbour in others if array.aims else station.node.hears:
                    self.top_block.msg_connect((self.nodes[neighbour], "state_out"), inbox)
            if self.links:
                self.top_block.msg_connect((node, "status"), (self.links[place], "status"))
                self.top_block.msg_connect((node, "state_out"), (self.links[place], "send"))
                self.top_block.msg_connect((self.links[place], "received"), inbox)

    def start(self) -> None:
        self.top_block.start()
        for station in self.stations:
            if station.node.channel == 0:
                station.usrp.start_receiving()

    def stop(self) -> None:
        """Ends each burst."""
        self.top_block.stop()
        self.top_block.wait()
        self.top_block.disconnect_all()
        for station, node in zip(self.stations, self.nodes, strict=True):
            station.usrp.release(node)

    def counts(self) -> list[dict[str, Any]]:
        return [radio_counts(node) for node in self.nodes]

    def take_journals(self) -> list[Any]:
        return [take_journal(node) for node in self.nodes]

    def _connect_receiver(
        self, array: ArrayFile, station: Station, node: Any, world: World, air_time_s: float
    ) -> tuple[Any, str]:
        """Returns the port that takes the node's messages."""
        graph, source = self.top_block, (station.usrp.source, station.node.channel)
        is_slow = world.message_delay_s or world.message_jitter_s or world.message_loss
        if not ((is_slow or world.faults) and station.radio.is_virtual):
            graph.connect(source, node)
            return node, "state_in"
        network = SlowNetwork(world, station.node.index, array.sample_rate_hz, air_time_s)
        self._networks.append(network)
        station.usrp.keep_close(network)
        graph.connect(source, network, node)
        graph.msg_connect((network, "out"), (node, "state_in"))
        return network, "in"


def _make_links(array: ArrayFile, stations: Sequence[Station], warn: Warn) -> list[Any]:
    if len(stations) < len(array.nodes):
        return [
            blocks.state_link(array, station.node.name, synchronous=station.usrp.on_virtual_pace)
            for station in stations
        ]
    network = array.settings["network"]
    if not ((network.console and array.is_reachable) or network.feeder):
        return []
    try:
        return [blocks.command_link(array, station.node.name) for station in stations]
    except InputError as error:
        if not all(station.radio.is_virtual for station in stations):
            raise
        warn(f"no console can reach this run: {error}")  # Simulations may run side by side.
        return []


def _make_node(
    array: ArrayFile, station: Station, keep_journal: bool, period: int
) -> blocks.array_node:
    return node_for(
        array,
        station.node,
        station.usrp,
        _JOURNAL_BYTES if keep_journal else 0,
        status_interval_s=_VIRTUAL_STATUS_S if station.usrp.on_virtual_pace else _STATUS_S,
        payload_period=period,
    )
