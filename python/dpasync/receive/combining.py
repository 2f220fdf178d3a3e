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

STRONGEST = "strongest"
_Combiner = TypeVar("_Combiner")


def _wanted_target(array: ArrayFile, name: str) -> str | None:
    """None for the strongest source. With no name, the first target that has a preamble."""
    known = [key for key, target in array.targets.items() if target.preamble]
    if not name:
        return next((key for key in known if not array.targets[key].avoid), None)
    if name in known:
        return name
    if name == STRONGEST:
        return None
    if name in array.targets:
        raise array.error(("targets", name, "preamble"), "is needed to receive that target")
    choices = suggest(name, [*known, STRONGEST])
    raise InputError(f"{array.source}: there is no target {name!r}; {choices}")


def make_combiner(
    make: Callable[..., _Combiner], array: ArrayFile, target: str = "", **options: bool
) -> _Combiner:
    """Calls `make(config, options)`, and blames the key that it refuses."""
    if not array.settings["receive"]:
        raise array.error(("receive",), "must be true, for the nodes to pass on what they hear")
    name = _wanted_target(array, target)
    preamble = []
    try:
        if name and (file := array.targets[name].preamble):
            preamble = read_stream(array.beside(file), array.sample_rate_hz).tolist()
        return make(array.config(), CombinerOptions(preamble, **options))
    except ValueError as error:
        is_preamble = name and (not preamble or "preamble" in str(error))
        keys = ("targets", str(name), "preamble") if is_preamble else ("receive",)
        raise array.error(keys, str(error)) from None


def describe(array: ArrayFile, report: CombinerReport) -> dict[str, Any]:
    return {
        **report.whole,
        "nodes": {node.name: each for node, each in zip(array.nodes, report.nodes, strict=True)},
    }


def troubles(array: ArrayFile, combined: dict[str, Any]) -> list[str]:
    """Why a run's combined samples are all zeros, if they are."""
    if not math.isnan(combined["snr_db"]):
        return []
    if combined["blocks"]:
        cause = f"the preamble of {_wanted_target(array, '')} was never found"
    elif any(node["deaf"] for node in combined["nodes"].values()):
        cause = "the array's own payload deafened it; leave `payload` out, or use `duplex: half`"
    else:
        cause = "no block came from a locked node"
    return [f"nothing was combined: {cause}"]
