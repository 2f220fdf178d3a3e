# SPDX-License-Identifier: GPL-3.0-or-later
"""ISO 8601 times as whole nanoseconds since 1970. `datetime` alone would drop the last digits."""

import re
from datetime import UTC, datetime, timedelta

from .layout import NS_PER_S

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TIME = re.compile(
    r"(\d{4}-?\d\d-?\d\d[T ]\d\d:?\d\d):?([0-5]\d|60)(?:[.,](\d+))? ?(Z|[+-]\d\d(?::?\d\d)?)?Z?",
    re.ASCII,
)


def parse_time(text: str) -> tuple[int, int] | None:
    """The time and the worth of its last digit, both in ns. With no zone it is taken as UTC."""
    match = _TIME.fullmatch(text.strip().upper())
    if not match:
        return None
    minute, second, digits, zone = match.groups("")
    try:
        elapsed = datetime.fromisoformat(minute + (zone or "Z")) - _EPOCH
    except ValueError:
        return None
    whole_s = elapsed // timedelta(seconds=1) + int(second)
    return whole_s * NS_PER_S + int(digits[:9].ljust(9, "0")), 10 ** max(9 - len(digits), 0)


def format_time(time_ns: int) -> str:
    whole_s, part_ns = divmod(time_ns, NS_PER_S)
    return f"{_EPOCH + timedelta(seconds=whole_s):%Y-%m-%dT%H:%M:%S}.{part_ns:09d}Z"
