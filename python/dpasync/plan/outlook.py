# SPDX-License-Identifier: GPL-3.0-or-later
"""What to expect of an array that passed its checks."""

from collections.abc import Iterator
from dataclasses import dataclass

from .._core import World
from ..array_file import ArrayFile
from ..graph import count_one_way_links, critical_nodes
from ..units import TIME

_NEAR_LIMIT = 0.8
# No radio needs a lead this long, so it is likely a number typed without its unit.
_UNLIKELY_LEAD_S = 1.0


@dataclass(frozen=True)
class Outlook:
    lambda2: float
    lock_time_s: float
    floor_deg: float
    expected_error_deg: float
    """RMS over the nodes, in a still room."""
    prospect: str
    """The array "will lock", "may not stay locked" or "cannot lock"."""
    worst_error_deg: float
    worst_node: str
    limit: str
    """What to change, should that node's error be too large."""
    depth: int
    """The most hops from one node to another."""
    depth_floor_deg: float
    """The floor for the lead, plus the depth times a message's age."""
    keeper: str
    is_thin: bool
    """Whether nodes follow only the neighbours that are nearer the keeper."""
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
    floor_deg = array.floor_deg(world)
    if array.oscillator:  # It is taken as the plain one that has the same floor.
        world.q1_s = world.q1_s or World().q1_s
        scale = floor_deg / config.floor_deg(world.q1_s, world.q2_per_s, array.lead_s)
        world.q1_s, world.q2_per_s = scale**2 * world.q1_s, scale**2 * world.q2_per_s
    expected = config.outlook(world)
    lowest_hz, highest_hz = zip(*map(array.occupied_hz, array.nodes), strict=True)
    return Outlook(
        lambda2=config.lambda2(),
        lock_time_s=expected["lock_time_s"],
        floor_deg=floor_deg,
        expected_error_deg=expected["error_deg"],
        prospect=expected["prospect"],
        worst_error_deg=expected["worst_error_deg"],
        worst_node=array.nodes[expected["worst_node"]].name,
        limit=expected["limit"],
        depth=expected["depth"],
        depth_floor_deg=expected["depth_floor_deg"],
        keeper=array.nodes[expected["keeper"]].name,
        is_thin=expected["is_thin"],
        critical_nodes=tuple(array.nodes[index].name for index in critical_nodes(hears)),
        links=sum(map(len, hears)),
        one_way_links=count_one_way_links(hears),
        occupied_hz=(min(lowest_hz), max(highest_hz)),
    )


def doubts(array: ArrayFile, outlook: Outlook) -> Iterator[str]:
    """Why the array will not lock, or may not stay locked."""
    limit_deg = array.config().settings.max_error_deg
    floor = f"the floor for this lead, depth and message age is {outlook.depth_floor_deg:.3g}°"
    if outlook.prospect != "will lock":
        yield (
            f"the array {outlook.prospect}: node {outlook.worst_node} would be "
            f"{outlook.worst_error_deg:.3g}° off, `max_error` is {limit_deg:g}°, and {floor}. "
            f"Such a node {outlook.limit}"
        )
    elif outlook.depth > 2 and outlook.depth_floor_deg > _NEAR_LIMIT * limit_deg:
        yield (
            f"{floor}, against a `max_error` of {limit_deg:g}°. Expect "
            f"{outlook.expected_error_deg:.3g}° while every link works, but nodes may mute if "
            "news has to go a longer way"
        )
    if array.lead_s >= _UNLIKELY_LEAD_S:
        yield (
            f"`lead` is {TIME.format(array.lead_s, 6)}; a number with no unit is in seconds, so "
            f"for milliseconds write `lead: {array.lead_s:g} ms`"
        )
