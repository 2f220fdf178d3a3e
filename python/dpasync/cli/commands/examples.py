# SPDX-License-Identifier: GPL-3.0-or-later
"""Copy the example array files, flowgraphs, methods and C program into a new folder."""

import argparse
import shlex
import shutil
from pathlib import Path

from ..._paths import EXAMPLES
from ...errors import InputError
from ..output import Report

EXAMPLE = "dpasync examples my-examples"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", nargs="?", default="examples", help="default: examples"
    )


def run(arguments: argparse.Namespace) -> Report:
    source = (Path(__file__).resolve().parents[2] / EXAMPLES).resolve()
    folder = Path(arguments.folder)
    if folder.exists():
        raise InputError(f"{folder} exists; name a new folder")
    if source in folder.resolve().parents:
        raise InputError(f"{folder} is inside the examples themselves; name another folder")
    try:
        shutil.copytree(source, folder, ignore=_leftovers, copy_function=_copy)
    except InputError:
        shutil.rmtree(folder)
        raise
    files = sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())
    first = shlex.quote(str(folder / "four_nodes.yml"))
    return Report(
        {"folder": str(folder), "source": str(source), "files": files},
        f"copied {len(files)} files to {folder}; next: dpasync run {first}",
    )


def _leftovers(folder: str, names: list[str]) -> set[str]:
    """What running the examples leaves beside them in a checkout."""
    generated = "*.py" if any(name.endswith(".grc") for name in names) else "*.so"
    return shutil.ignore_patterns(generated, "__pycache__", "iq", "build")(folder, names)


def _copy(source: str, copy: str) -> None:
    try:
        shutil.copy2(source, copy)
    except OSError as error:  # copytree would go on, and list them all.
        raise InputError(f"{copy}: {error.strerror}") from None
