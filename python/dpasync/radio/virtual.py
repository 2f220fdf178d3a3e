# SPDX-License-Identifier: GPL-3.0-or-later
"""Completes the device arguments of virtual radios from the array file."""

import hashlib
import secrets
from dataclasses import replace

from .._blocks_radio import WORLD_ARGUMENTS, Air
from ..array_file import ArrayFile, Node
from ..array_file.radio import Radio
from ..array_file.room import has_real_radios
from ..array_file.weights import radio_positions
from ..payload import sending_of

_MOST_RADIOS = 32
_SCATTER = (5**0.5 - 1) / 2  # Its multiples, modulo 1, are all unlike.


def refuse_other_faults(array: ArrayFile) -> None:
    for fault in array.settings["simulation"].get("faults") or ():
        if has_real_radios(array.settings):
            raise fault.entry.error(f"{fault.kind} cannot be simulated on real radios")
        if fault.kind == "dead":
            raise fault.entry.error(
                "dead cannot be simulated on these radios; stop the node's process"
            )


def stage(array: ArrayFile, radio: Radio) -> Air:
    """Gives the radio's air what device arguments cannot. Keep it until the radio is open."""
    return Air(radio.args, array.config(), array.world(), radio_positions(array))


def senders(array: ArrayFile, node: Node | None) -> list[str]:
    """The targets that this process sends for. Among several, that is the first node's job."""
    is_first = node is None or node.index == 0
    return [name for name in array.targets if sending_of(array, name) and is_first]


def target_arguments(array: ArrayFile, name: str | None, air: str) -> dict[str, str]:
    """Targets take the slots after the nodes'. With no name, it is the probe."""
    index = list(array.targets).index(name) if name else 0
    serial = f"target{index}" if index else "probe"
    return {"air": air, "serial": serial, "slot": str(len(array.nodes) + index)}


def air_arguments(array: ArrayFile, seed: int, is_whole_array: bool) -> dict[str, str]:
    """What all the array's virtual radios share, unless their own arguments say otherwise."""
    if len(array.nodes) > _MOST_RADIOS:
        raise array.error(
            ("nodes",), f"a virtual air holds up to {_MOST_RADIOS} radios, counting each channel"
        )
    world = array.world(seed)
    shared = {key: repr(getattr(world, field)) for key, field in WORLD_ARGUMENTS.items()}
    shared |= {
        "seed": repr(seed),
        "adc_bits": repr(world.adc_bits),
        "carrier": repr(array.carrier_hz),
        "interval": repr(array.interval_s),
        "pilot_amplitude": repr(array.config().settings.pilot_amplitude),
    }
    if is_whole_array:
        count = sum(node.channel == 0 for node in array.nodes) + len(senders(array, None))
        return shared | {"air": f"run-{secrets.token_hex(8)}", "radios": str(count)}
    # Processes that run nodes of the same array meet on the same air.
    identity = repr((array.carrier_hz, [(node.name, node.pilot_hz) for node in array.nodes]))
    return shared | {"air": f"array-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"}


def complete(radio: Radio, array: ArrayFile, node: Node, air: dict[str, str], frame: int) -> Radio:
    """Makes the radio's virtual clock wait for the node as closely as its packets allow."""
    node = array.channels_of(node)[0]
    frame_s = frame / array.sample_rate_hz
    head_start_s = 2 * array.interval_s + frame_s
    reserve_s = array.lead_s - frame_s - 2 / array.sample_rate_hz
    # The air looks 48 samples ahead, and the node's first round must not be late for it.
    least_lead_s = head_start_s + 50 / array.sample_rate_hz
    if array.lead_s < least_lead_s:
        raise array.error(
            ("lead",), f"must be at least {least_lead_s * 1e3:.3g} ms on this virtual radio"
        )
    scene, last = array.settings["simulation"], array.channels_of(array.nodes[-1])[0]
    own = {
        "serial": f"node{node.index}",
        "head_start": repr(head_start_s),
        "reserve": repr(reserve_s),
        "time_offset": repr((scene.get("clock_spread") or 0) * node.index / last.index),
        "delay": repr((scene.get("group_delay") or 0) * ((node.index + 1) * _SCATTER % 1)),
    }
    # The slot picks the oscillator, which the observer must know.
    return replace(radio, args=air | own | dict(radio.args) | {"slot": str(node.index)})
