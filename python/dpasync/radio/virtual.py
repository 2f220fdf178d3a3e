# SPDX-License-Identifier: GPL-3.0-or-later
"""Completes the device arguments of virtual radios from the array file."""

import hashlib
import secrets
from dataclasses import replace

from ..array_file import ArrayFile, Node
from ..array_file.radio import Radio

_MOST_RADIOS = 32
_WORLD_ARGUMENTS = {
    "seed": "seed",
    "white_fm": "q1_s",
    "walk_fm": "q2_per_s",
    "start_offset": "start_offset",
    "snr_db": "snr_db",
    "gain_spread_db": "gain_spread_db",
    "own_pilot_db": "own_pilot_db",
    "dc_db": "dc_db",
    "image_db": "image_db",
    "regrowth_db": "regrowth_db",
    "reflection_db": "reflection_db",
    "reflection_doppler": "reflection_doppler_hz",
    "reflection_delay": "reflection_delay_s",
    "tuning_error": "tuning_error_hz",
}


def air_arguments(array: ArrayFile, seed: int, is_whole_array: bool) -> dict[str, str]:
    """What all the array's virtual radios share, unless their own arguments say otherwise."""
    if len(array.nodes) > _MOST_RADIOS:
        raise array.error(("nodes",), f"a virtual air holds up to {_MOST_RADIOS} radios")
    world = array.world(seed)
    shared = {key: repr(getattr(world, field)) for key, field in _WORLD_ARGUMENTS.items()}
    shared |= {
        "carrier": repr(array.carrier_hz),
        "interval": repr(array.interval_s),
        "pilot_amplitude": repr(array.config().settings.pilot_amplitude),
    }
    if is_whole_array:
        return shared | {"air": f"run-{secrets.token_hex(8)}", "radios": str(len(array.nodes))}
    # Processes that run nodes of the same array meet on the same air.
    identity = repr((array.carrier_hz, [(node.name, node.pilot_hz) for node in array.nodes]))
    return shared | {"air": f"array-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"}


def complete(radio: Radio, array: ArrayFile, node: Node, air: dict[str, str], frame: int) -> Radio:
    """Makes the radio's virtual clock wait for the node as closely as its packets allow."""
    frame_s = frame / array.sample_rate_hz
    head_start_s = 2 * array.interval_s + frame_s
    reserve_s = array.lead_s - frame_s - 2 / array.sample_rate_hz
    # The air looks 48 samples ahead, and the node's first round must not be late for it.
    least_lead_s = head_start_s + 50 / array.sample_rate_hz
    if array.lead_s < least_lead_s:
        raise array.error(
            ("lead",), f"must be at least {least_lead_s * 1e3:.3g} ms on this virtual radio"
        )
    own = {
        "serial": f"node{node.index}",
        "head_start": repr(head_start_s),
        "reserve": repr(reserve_s),
    }
    # The slot picks the oscillator, which the observer must know.
    return replace(radio, args=air | own | dict(radio.args) | {"slot": str(node.index)})
