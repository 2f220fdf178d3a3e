# SPDX-License-Identifier: GPL-3.0-or-later
"""Dependencies point one way, as docs/architecture.md says."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = ROOT / "python/dpasync"
FOLDERS = sorted(path for path in (ROOT / "lib").iterdir() if path.is_dir())
# What each folder may include, besides its own files and lib/util.
PUBLIC_HEADERS = {
    "util": ["core"],
    "core": ["core"],
    "analysis": ["core"],
    "sim": ["core", "sim"],
    "virtual_usrp": ["core", "sim"],
    "blocks": ["core", "sim", "blocks"],
}


def library_of(header):
    if header.startswith("gnuradio/"):
        return "blocks"
    return "sim" if header.startswith("dpasync/sim/") else "core"


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.name)
def test_c_includes_only_public_headers_from_below(folder):
    for source in folder.rglob("*.[ch]*"):
        text = source.read_text()
        for header in re.findall(r"#include <((?:gnuradio/)?dpasync/.*)>", text):
            assert library_of(header) in PUBLIC_HEADERS[folder.name], f"{source}: {header}"
        for header in re.findall(r'#include "(.*)"', text):
            beside = source.parent / header
            found = (beside if beside.exists() else ROOT / "lib" / header).resolve()
            owner = found.relative_to(ROOT / "lib").parts[0]
            assert owner in (folder.name, "util"), f"{source}: {header}"


def imported_parts(source):
    """The package's top-level modules and folders that a file imports, however late."""
    package = source.parent.relative_to(PACKAGE).parts
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = package[: len(package) + 1 - node.level]
            for alias in node.names:
                yield [*base, *(node.module or alias.name).split(".")][0]


def test_no_two_parts_of_the_python_package_need_each_other():
    needs = {}
    for source in PACKAGE.rglob("*.py"):
        part = source.relative_to(PACKAGE).parts[0].removesuffix(".py")
        needs.setdefault(part, set()).update(set(imported_parts(source)) - {part})
    assert {"radio", "beam"} <= needs["runner"]
    TopologicalSorter(needs).prepare()  # It raises CycleError, with the cycle.
