# SPDX-License-Identifier: GPL-3.0-or-later
"""What commands print: results on standard output, progress and warnings on standard error."""

import json
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

STANDARD_OUTPUT = "standard output"


@dataclass
class Report:
    """A command's result: `data` for --json, `text` for people."""

    data: dict[str, Any]
    text: str
    exit_code: int = 0


def print_report(report: Report, as_json: bool) -> None:
    if as_json or report.text:
        print(json.dumps(json_ready(report.data)) if as_json else report.text)


def json_ready(value: Any) -> Any:
    """`value` with NumPy's types as Python's, and None for the numbers that JSON lacks."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def tabulate(rows: Sequence[Sequence[str]]) -> str:
    """Left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def warn(text: str) -> None:
    tqdm.write(f"warning: {text}", file=sys.stderr)


def progress(total: float | None, description: str) -> tqdm:
    """A progress bar, shown on a terminal only."""
    layout = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}" if total else None
    hidden = not sys.stderr.isatty()
    return tqdm(total=total, desc=description, disable=hidden, leave=False, bar_format=layout)
