# SPDX-License-Identifier: GPL-3.0-or-later
"""What to expect of an array that passed its checks."""

from dataclasses import dataclass

from ..array_file import ArrayFile
from ..graph import count_one_way_links, critical_nodes


@dataclass(frozen=True)
class Outlook:
    lambda2: float
    lock_time_s: float
    floor_deg: float
    critical_nodes: tuple[str, ...]
    """Without any one of these, the rest are no longer strongly connected."""
    links: int
    one_way_links: int
    occupied_hz: tuple[float, float]
    """What pilots, their images, LO leakage and the payload may cover on air."""


def foresee(array: ArrayFile) -> Outlook:
    """With the oscillators and the message delay of the file's `simulation` section."""
    config, world = array.config(), array.world()
    hears = [node.hears for node in array.nodes]
    message_age_s = max(array.interval_s, world.message_delay_s + world.message_jitter_s / 2)
    lowest_hz, highest_hz = zip(*map(array.occupied_hz, array.nodes), strict=True)
    return Outlook(
        lambda2=config.lambda2(),
        lock_time_s=config.lock_time_s(message_age_s),
        floor_deg=array.floor_deg(world),
        critical_nodes=tuple(array.nodes[index].name for index in critical_nodes(hears)),
        links=sum(map(len, hears)),
        one_way_links=count_one_way_links(hears),
        occupied_hz=(min(lowest_hz), max(highest_hz)),
    )
