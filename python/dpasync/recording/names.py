# SPDX-License-Identifier: GPL-3.0-or-later
"""What recorders put in a file's name."""

import re
from dataclasses import dataclass
from decimal import Decimal

from .encoding import Encoding, parse_encoding

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc(?![a-z0-9])", re.ASCII)
_KIWI = re.compile(r"\d{8}T\d{6}Z_(\d+)_", re.ASCII)
# rtl_433 writes g001_433.92M_250k: a bare M is the frequency, and a bare k the rate.
_QUANTITY = re.compile(
    r"(?<![a-z0-9.,])(\d+(?:\.\d+)?)(?:([kmg]?)(hz|sps)|([km]))(?![a-z0-9])", re.ASCII | re.I
)
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_SUFFIXES = {"cfile": "cf32", "c64": "cf32"}


@dataclass(frozen=True)
class NameHints:
    encoding: Encoding | None
    sample_rate_hz: float | None
    center_hz: float | None


def hints_in(name: str) -> NameHints:
    suffix = name.rpartition(".")[2].lower() if "." in name else ""
    encoding = parse_encoding(_SUFFIXES.get(suffix, suffix))
    if match := _GQRX.search(name):
        return NameHints(encoding or parse_encoding("cf32"), float(match[2]), float(match[1]))
    if match := _KIWI.match(name):
        return NameHints(encoding, None, float(match[1]))
    found: dict[str, set[float]] = {"hz": set(), "sps": set()}
    for number, prefix, unit, bare in _QUANTITY.findall(name):
        unit = unit.lower() or ("sps" if bare.lower() == "k" else "hz")
        if bare != "m":  # 20m is a band
            found[unit].add(float(Decimal(number) * _PREFIXES[(prefix or bare).lower()]))
    return NameHints(encoding, _only(found["sps"]), _only(found["hz"]))


def _only(values: set[float]) -> float | None:
    """A name with two rates tells neither."""
    return min(values) if len(values) == 1 else None
