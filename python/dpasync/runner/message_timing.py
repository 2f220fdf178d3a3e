# SPDX-License-Identifier: GPL-3.0-or-later
"""When a simulated run's messages arrived, kept in its recordings so that a replay repeats it.

The seed and three settings fix every message's fate, so they serve as the log.
"""

from collections.abc import Sequence
from typing import Any

from .._core import World
from ..errors import InputError
from ..recording import Recording

_KEY = "dpasync:simulated_messages"
_FIELDS = ("seed", "message_delay_s", "message_jitter_s", "message_loss")


def timing_metadata(world: World) -> dict[str, Any]:
    if not (world.message_delay_s or world.message_jitter_s or world.message_loss):
        return {}
    return {_KEY: {name: getattr(world, name) for name in _FIELDS}}


def recorded_timing(recordings: Sequence[Recording]) -> World | None:
    """The world to carry messages in, or None for one round old."""
    first = recordings[0]
    timing = first.metadata.get(_KEY)
    for other in recordings:
        if other.metadata.get(_KEY) != timing:
            raise InputError(f"{other.name}: {_KEY} differs from that of {first.name}")
    if timing is None:
        return None
    world = World()
    try:
        for name in _FIELDS:
            setattr(world, name, timing[name])
        world.check()
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{first.name}: {_KEY} needs a valid {', '.join(_FIELDS)}") from None
    return world
