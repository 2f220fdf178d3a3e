# SPDX-License-Identifier: GPL-3.0-or-later
"""Argument types that commands share."""

import argparse
from collections.abc import Callable

from ..errors import InputError
from ..units import Unit


def quantity(unit: Unit) -> Callable[[str], float]:
    """For `add_argument(type=...)`: a number with a unit, as in the array file."""

    def parse(text: str) -> float:
        try:
            return unit.parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse
