# SPDX-License-Identifier: GPL-3.0-or-later
"""What programs and flowgraphs can rely on, as data that a later build can be compared with."""

import argparse
import inspect
import json
import random

import yaml
from gnuradio import dpasync
from gnuradio.dpasync.array_file import keys, parse_array
from gnuradio.dpasync.cli import _build_parser
from gnuradio.dpasync.runner import FaultReport, NodeResult, Result, Score


def python_names():
    """Each public name with its parameters, its fields or its own methods."""
    array = parse_array("{carrier: 1G, sample_rate: 1M, nodes: {a: , b: }}")
    results = (type(array), type(array.nodes[0]), Result, NodeResult, Score, FaultReport)
    found = {each.__name__: {"members": _members(each)} for each in results}
    for name in dpasync._HOMES:
        value, found[name] = getattr(dpasync, name), {}
        if fields := getattr(value, "names", None):
            found[name]["members"] = list(fields)
        if inspect.isclass(value):
            found[name]["members"], value = _members(value), value.__init__
        if inspect.isfunction(value):
            found[name]["parameters"] = list(map(_parameter, _parameters(value)))
    return found


def _members(kind):
    own = [each for each in kind.__mro__ if "dpasync" in each.__module__]
    names = {name for each in own for name in (*vars(each), *inspect.get_annotations(each))}
    return sorted(name for name in names if not name.startswith("_"))


def _parameters(function):
    return inspect.signature(function).parameters.values()


def _parameter(given):
    is_plain = isinstance(given.default, int | float | str | None)
    default = "required" if given.default is given.empty else is_plain and repr(given.default)
    return [given.name, given.kind is not given.KEYWORD_ONLY, default]


def flags():
    commands = next(
        a for a in _build_parser()._actions if isinstance(a, argparse._SubParsersAction)
    )
    return {
        name: [flag for action in parser._actions for flag in action.option_strings]
        for name, parser in commands.choices.items()
    }


def array_keys(kind=keys.ARRAY, prefix=""):
    for key in getattr(getattr(kind, "node", kind), "keys", ()):
        yield prefix + key.name
        yield from array_keys(key.kind, f"{prefix}{key.name}.")


def grc_blocks(folder):
    blocks = (yaml.safe_load(path.read_text()) for path in sorted(folder.glob("*.block.yml")))
    return {
        block["id"]: [
            f"{part}:{each.get('id', each.get('label'))}"
            for part in ("parameters", "inputs", "outputs")
            for each in block.get(part, ())
        ]
        for block in blocks
    }


def chosen_pilots(count=120):
    """For seeded array files, their pilots, or None if the file is refused."""
    rng, found = random.Random(1), []
    for _ in range(count):
        names = [f"n{index}" for index in range(rng.randint(2, 9))]
        nodes = {name: {} for name in names}
        if rng.random() < 0.4:
            nodes = {name: {"hears": [names[index - 1]]} for index, name in enumerate(names)}
        if rng.random() < 0.4:
            nodes[rng.choice(names)]["pilot"] = rng.randint(-450, 450) * 1e3
        carrier_hz = rng.choice([433.92e6, 915e6, 2.45e9, 5.8e9])
        text = {
            "carrier": carrier_hz,
            "sample_rate": rng.choice([1e6, 1.92e6, 2e6, 10e6]),
            "interval": rng.choice([1e-4, 1e-4, 7e-5, 1e-3]),
            "tolerance": rng.choice([0.5e-6, 2.5e-6, 1e-5]),
            "payload_bandwidth": rng.choice([0, 2e5, 7e5]),
            **({"band": [carrier_hz - 7e5, carrier_hz + 9e5]} if rng.random() < 0.3 else {}),
            "nodes": nodes,
        }
        try:
            found.append([node.pilot_hz for node in parse_array(json.dumps(text)).nodes])
        except dpasync.InputError:
            found.append(None)
    return found


def describe(repository):
    return {
        "python": python_names(),
        "flags": flags(),
        "keys": list(array_keys()),
        "grc": grc_blocks(repository / "grc"),
        "pilots": chosen_pilots(),
    }
