# SPDX-License-Identifier: GPL-3.0-or-later
"""What the C core says of a node's status."""

import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path


def describe_reasons(source: Path) -> Iterator[str]:
    for literals in re.findall(r'\] = ((?:"[^"]+"\s*)+),', source.read_text()):
        yield "- " + "".join(re.findall(r'"([^"]+)"', literals))


def describe_link_states() -> Iterator[str]:
    build = Path(shutil.which("dpasync")).parents[1]
    yield subprocess.check_output([build / "tests/test_peer", "--table"], text=True)
