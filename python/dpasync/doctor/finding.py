# SPDX-License-Identifier: GPL-3.0-or-later
"""What a check says."""

from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Finding:
    check: str
    verdict: Literal["ok", "skipped", "warning", "failed"]
    text: str
    fix: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
    proposal: dict[str, str] = field(default_factory=dict)
    """Array-file keys, with dots between their levels, and values as the file spells them."""
    files: dict[str, str] = field(default_factory=dict, repr=False)
    """What was measured at length: the text of each file, by its name."""
