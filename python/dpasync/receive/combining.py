# SPDX-License-Identifier: GPL-3.0-or-later
"""Sets a combiner up from an array file, and describes what it did."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from .._receive import CombinerOptions, CombinerReport
from ..array_file import ArrayFile
from ..array_file.document import suggest
from ..array_file.programme import read_stream
from ..errors import InputError
from ..payload import turn_of

STRONGEST = "strongest"
_Combiner = TypeVar("_Combiner")


def _wanted_targets(array: ArrayFile, name: str) -> list[str]:
    """One with a preamble, or some that take turns, or none for the strongest sender."""
    by_preamble = [key for key, target in array.targets.items() if target.preamble]
    by_turn = [key for key in array.targets if turn_of(array, key)[1]]
    if not name:
        return [key for key in by_preamble if not array.targets[key].avoid][:1] or by_turn
    if name in (*by_preamble, *by_turn):
        return [name]
    if name == STRONGEST:
        return []
    if name in array.targets:
        raise array.error(("targets", name, "preamble"), "is needed to receive that target")
    choices = suggest(name, [*by_preamble, *by_turn, STRONGEST])
    raise InputError(f"{array.source}: there is no target {name!r}; {choices}")


def make_combiner(
    make: Callable[..., _Combiner], array: ArrayFile, target: str = "", **options: bool
) -> _Combiner:
    """Calls `make(config, options)`, and blames the key that it refuses."""
    if not array.settings["receive"]:
        raise array.error(("receive",), "must be true, for the nodes to pass on what they hear")
    names = _wanted_targets(array, target)
    file = names and array.targets[names[0]].preamble
    turns = [] if file else [turn_of(array, name) for name in names]
    preamble = []
    try:
        if file:
            preamble = read_stream(array.beside(file), array.sample_rate_hz).tolist()
        return make(array.config(), CombinerOptions(preamble, turns, **options))
    except ValueError as error:
        is_preamble = file and (not preamble or "preamble" in str(error))
        keys = ("targets", names[0], "preamble") if is_preamble else ("receive",)
        raise array.error(keys, str(error)) from None


def describe(array: ArrayFile, report: CombinerReport) -> dict[str, Any]:
    return {
        **report.whole,
        "nodes": {node.name: each for node, each in zip(array.nodes, report.nodes, strict=True)},
    }


def troubles(array: ArrayFile, combined: dict[str, Any]) -> list[str]:
    """Why most of a run's combined samples are zeros, if they are."""
    used, deaf = (sum(node[key] for node in combined["nodes"].values()) for key in ("used", "deaf"))
    if deaf > used and array.settings["duplex"] != "half":
        return [
            f"the array's own payload deafened it for {deaf / (used + deaf):.0%} of the time; "
            "leave `payload` out, or use `duplex: half`"
        ]
    if not math.isnan(combined["snr_db"]):
        return []
    sought = [name for name in _wanted_targets(array, "") if array.targets[name].preamble]
    if combined["blocks"] and sought:
        cause = f"the preamble of {sought[0]} was never found"
    else:
        cause = "no block came from a locked node"
    return [f"nothing was combined: {cause}"]
