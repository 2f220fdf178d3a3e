# SPDX-License-Identifier: GPL-3.0-or-later
"""Numbers with units, as people write and read them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from .errors import InputError

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_QUANTITY = re.compile(
    rf"([+-]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][+-]?[0-9]{{1,3}})?)\s*(.*)",
    re.DOTALL,
)
# The minus sign and en dash of word processors, and both code points for micro.
_TYPESET = str.maketrans("\u2212\u2013\u00b5\u03bc", "--uu")


@dataclass(frozen=True)
class Unit:
    example: str
    powers: Mapping[str, int]
    """The power of ten of each suffix, in lower case. A bare number is in the base unit."""
    shown: tuple[tuple[str, int], ...] = (("", 0),)
    """The suffixes to print with, largest first, and their powers of ten."""
    ambiguous: tuple[str, ...] = ()

    def parse(self, text: str) -> float:
        match = _QUANTITY.fullmatch(text.strip().translate(_TYPESET))
        if not match:
            raise InputError(f"{text!r} is not a number; write it like {self.example}")
        number, suffix = match.groups()
        if suffix in self.ambiguous:
            raise InputError(f"the unit of {text!r} is ambiguous; write it like {self.example}")
        power = self.powers.get(suffix.lower()) if suffix else 0
        if power is None:
            separated = re.match(r"[,.'’]?[0-9]", suffix)
            cause = (
                "has a separator other than one decimal point"
                if separated
                else "has the wrong unit"
            )
            raise InputError(f"{text!r} {cause}; write it like {self.example}")
        # In decimal, so that every spelling of a value gives the same float.
        value = float(Decimal(number).scaleb(power))
        if not math.isfinite(value):
            raise InputError(f"{text!r} is too large")
        return value

    def format(self, value: float, digits: int = 9) -> str:
        fitting = (entry for entry in self.shown if abs(value) >= 10.0 ** entry[1])
        suffix, power = next(fitting, self.shown[-1])
        rounded = float(f"{value / 10.0**power:.{digits}g}")
        return f"{rounded:.12g} {suffix}".rstrip() if value else "0"


def _multiples(*names: str) -> dict[str, int]:
    prefixes = {"": 0, "k": 3, "m": 6, "g": 9}
    return {prefix + name: power for prefix, power in prefixes.items() for name in ("", *names)}


FREQUENCY = Unit(
    "915 MHz, 915M or 9.15e8",
    _multiples("hz"),
    (("GHz", 9), ("MHz", 6), ("kHz", 3), ("Hz", 0)),
    ambiguous=("m", "mHz"),
)
SAMPLE_RATE = Unit(
    "2 MHz, 2 MS/s or 2e6",
    _multiples("hz", "s/s", "sa/s", "sps"),
    (("GS/s", 9), ("MS/s", 6), ("kS/s", 3), ("S/s", 0)),
    ambiguous=("m", "mHz"),
)
TIME = Unit(
    "2 s, 0.1 ms or 100 us",
    {"s": 0, "sec": 0, "ms": -3, "msec": -3, "us": -6, "usec": -6, "u": -6, "ns": -9, "n": -9},
    (("s", 0), ("ms", -3), ("µs", -6)),
    ambiguous=("m", "M"),
)
PPM = Unit("2.5 ppm, 20 ppb or 2.5e-6", {"%": -2, "ppm": -6, "ppb": -9}, (("ppm", -6),))
PPM_PER_S = Unit("1 ppb/s or 1e-9", {"ppm/s": -6, "ppb/s": -9}, (("ppb/s", -9),))
FRACTION = Unit("0.05 or 5 %", {"%": -2})
DECIBELS = Unit("30 dB", {"db": 0, "dbc": 0}, (("dB", 0),))
DEGREES = Unit("20 deg", {"deg": 0, "degrees": 0, "°": 0}, (("deg", 0),))
LENGTH = Unit("1.5 m or 15 cm", {"km": 3, "m": 0, "cm": -2, "mm": -3}, (("m", 0),))
NUMBER = Unit("0.5 or 8.47e-22", {})
