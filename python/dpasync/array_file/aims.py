# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads the targets' own payloads and preambles."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core import Programme
from ..errors import InputError
from .model import ArrayFile
from .payload import NAMED, Aim, Payload, Sent
from .programme import qpsk, read_payload, read_stream


def with_aims(array: ArrayFile) -> ArrayFile:
    """Before any payload is read, since packets are laid out with room for the beam's filters."""
    aims = tuple(
        Aim(name, target.avoid, NAMED["live"] if target.payload else None, _preamble(array, name))
        for name, target in array.targets.items()
    )
    try:
        replace(array, aims=aims).config()
    except ValueError as error:
        raise array.error(("targets",), str(error)) from None
    return replace(array, aims=aims)


def with_own_payloads(array: ArrayFile) -> ArrayFile:
    """Payloads that do not repeat all start together, and the array's own speaks for them."""
    aims, warnings, payload = [], list(array.warnings), array.payload
    for seed, (aim, target) in enumerate(zip(array.aims, array.targets.values(), strict=True), 2):
        keys = ("targets", aim.name, "payload")
        if isinstance(target.payload, Sent):
            try:
                own, notes = read_payload(array, target.payload)
            except InputError as error:
                raise array.error((*keys, "file"), str(error)) from None
            warnings += map(array._document.find(*keys, "file").locate, notes)
        elif target.payload == "qpsk" and not array.settings["payload_bandwidth"]:
            raise array.error(keys, "needs a payload_bandwidth")
        elif target.payload:
            cycle = qpsk(array, seed) if target.payload == "qpsk" else np.ones(1024, np.complex64)
            own = Payload(NAMED[target.payload].id + 1, Programme(cycle, True, []), samples=cycle)
        aims.append(replace(aim, payload=own if target.payload else None))
        if target.payload and own.plays_once:
            longest_s = max(own.duration_s, payload.duration_s if payload.plays_once else 0.0)
            payload = replace(payload, plays_once=True, duration_s=longest_s)
    return replace(array, aims=tuple(aims), payload=payload, warnings=tuple(warnings))


def _preamble(array: ArrayFile, name: str) -> Any:
    file = array.targets[name].preamble
    try:
        return read_stream(array.beside(file), array.sample_rate_hz) if file else np.zeros(0)
    except InputError as error:
        raise array.error(("targets", name, "preamble"), str(error)) from None
