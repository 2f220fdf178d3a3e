# SPDX-License-Identifier: GPL-3.0-or-later
"""Arguments that commands share."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..units import Unit

if TYPE_CHECKING:
    from ..array_file import ArrayFile


def quantity(unit: Unit) -> Callable[[str], float]:
    """For `add_argument(type=...)`: a number with a unit, as in the array file."""

    def parse(text: str) -> float:
        try:
            return unit.parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key.strip() and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not a key, = and a value, like lead=2ms")
    return key.strip(), value


def add_array(parser: argparse.ArgumentParser, is_optional: bool = False) -> None:
    count: dict[str, Any] = {"nargs": "?"} if is_optional else {}
    parser.add_argument("array", metavar="ARRAY", help="the array file", **count)
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        type=assignment,
        action="append",
        default=[],
        help="as if the file said so: lead=2ms, simulation.snr=10, nodes.a.hears=[b]",
    )


def overrides_of(arguments: argparse.Namespace) -> dict[str, str]:
    from ..array_file.overrides import Typed

    overrides: dict[str, str] = {}
    for key, value in arguments.set:
        overrides.pop(key, None)  # The later one counts, and in its own turn.
        overrides[key] = Typed(value)
    return overrides


def array_of(arguments: argparse.Namespace) -> "ArrayFile":
    from ..array_file import load_array

    if arguments.array is None:
        raise InputError("--set needs an array file")
    return load_array(arguments.array, overrides=overrides_of(arguments))
