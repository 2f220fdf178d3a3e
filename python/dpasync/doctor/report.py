# SPDX-License-Identifier: GPL-3.0-or-later
"""All that the doctor found, as one document that can be attached to a bug."""

import json
import os
import platform
from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from .._version import __version__
from ..array_file import ArrayFile
from ..errors import whole_or_absent
from ..live_files import describe_array
from ..outputs import create_result
from .finding import Finding

REPORT_VERSION = 1


def compile_report(
    array: ArrayFile | None, node: str | None, findings: Sequence[Finding]
) -> dict[str, Any]:
    """It never holds the key."""
    return {
        "version": REPORT_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "host": {
            "gr-dpasync": __version__,
            "system": platform.platform(),
            "python": platform.python_version(),
            "cpus": os.cpu_count(),
        },
        "array": array and describe_array(array),
        "node": node,
        "ok": all(finding.verdict != "failed" for finding in findings),
        "findings": [
            {key: value for key, value in asdict(finding).items() if key != "files"}
            for finding in findings
        ],
        "proposal": {key: value for each in findings for key, value in each.proposal.items()},
    }


def save(folder: Path, report: dict[str, Any], findings: Sequence[Finding]) -> list[Path]:
    texts = {"report.json": json.dumps(report, indent=1, ensure_ascii=False) + "\n"}
    texts |= {name: text for finding in findings for name, text in finding.files.items()}
    for name, text in texts.items():
        with whole_or_absent(folder / name), create_result(folder / name) as file:
            file.write(text.encode())
    return [folder / name for name in texts]
