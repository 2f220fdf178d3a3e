# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes the parts of docs/ that the code already knows: ./dev manual

With --check, it changes nothing, prints what is out of date, and exits 1 if anything is.
"""

import difflib
import re
import sys
from pathlib import Path

import blocks
import commands
import keys
import status

ROOT = Path(__file__).resolve().parents[2]
PART = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.S)
WRITERS = {
    "blocks": lambda: blocks.describe(ROOT / "grc"),
    "commands": commands.describe,
    "faults": keys.describe_faults,
    "keys": keys.describe,
    "link states": status.describe_link_states,
    "reasons": lambda: status.describe_reasons(ROOT / "lib/core/agree/reason.c"),
}


def fill(part: re.Match[str]) -> str:
    return part[1] + "\n" + "\n".join(WRITERS[part[2]]()).strip() + "\n\n" + part[3]


def main() -> int:
    is_stale = False
    for page in sorted(ROOT.glob("docs/reference/*.md")):
        old = page.read_text()
        new = PART.sub(fill, old)
        if "--check" in sys.argv:
            lines = (text.splitlines(keepends=True) for text in (old, new))
            sys.stdout.writelines(difflib.unified_diff(*lines, page.name, "the code", n=0))
            is_stale |= new != old
        else:
            page.write_text(new)
    return int(is_stale)


sys.exit(main())
