# SPDX-License-Identifier: GPL-3.0-or-later
"""How one sample is stored, and the names for that."""

import re
from dataclasses import dataclass
from typing import Any

from .. import _recording  # type: ignore[attr-defined]

MAX_CHANNELS = 1024
_KINDS = {"i": "signed", "u": "unsigned", "f": "float"}
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")
_ALIASES = {"cs32": "ci32", "cs16": "ci16", "sc16": "ci16", "cs8": "ci8", "sc8": "ci8"}
_ALIASES |= {"fc32": "cf32", "fc64": "cf64"}


@dataclass(frozen=True)
class Encoding:
    kind: str  # a name in _recording.ValueKind
    value_bytes: int
    is_complex: bool
    big_endian: bool = False
    channel_count: int = 1
    spare_bits: int = 0  # at the top of a signed integer

    @property
    def frame_bytes(self) -> int:
        return self.value_bytes * (2 if self.is_complex else 1) * self.channel_count

    @property
    def name(self) -> str:
        """As SigMF spells it."""
        letter = {"signed": "i", "float": "f"}.get(self.kind, "u")
        order = "" if self.value_bytes == 1 else "_be" if self.big_endian else "_le"
        return f"{'c' if self.is_complex else 'r'}{letter}{8 * self.value_bytes}{order}"

    def native(self, channel: int) -> Any:
        """The C library's dpa_encoding."""
        kind = getattr(_recording.ValueKind, self.kind)
        layout = (self.value_bytes, self.big_endian, self.is_complex, self.channel_count, channel)
        return _recording.Encoding(kind, *layout, self.spare_bits)


def parse_encoding(name: str) -> Encoding | None:
    """From a SigMF datatype or a name such as cs16. Little-endian unless it says otherwise."""
    base, underscore, order = name.strip().lower().partition("_")
    match = _DATATYPE.fullmatch(_ALIASES.get(base, base) + underscore + order)
    if not match:
        return None
    shape, value, order = match.groups()
    return Encoding(_KINDS[value[0]], int(value[1:]) // 8, shape == "c", order == "b")
