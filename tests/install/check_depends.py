# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks that the installed .deb names every package whose modules or libraries it loads."""

import ast
import importlib.util
import re
import subprocess
import sys
from pathlib import Path


def output(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def packages_in(field, package):
    text = output("dpkg-query", "--show", f"--showformat=${{{field}}},", package)
    return {entry.split()[0] for entry in re.split("[,|]", text) if entry}


def imported_files(source):
    for node in ast.walk(ast.parse(source.read_bytes())):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        else:
            names = [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
        for name in {name.partition(".")[0] for name in names} - sys.stdlib_module_names:
            sibling = source.with_name(f"{name}.py")  # as one example script imports another
            is_script = not source.with_name("__init__.py").exists()
            yield (
                sibling if is_script and sibling.exists() else importlib.util.find_spec(name).origin
            )


def linked_files(library):
    for name in re.findall(r"NEEDED.*\[(.*)\]", output("readelf", "-d", library)):
        yield f"*-linux-*/{name}"


files = [Path(line) for line in output("dpkg", "--listfiles", "gr-dpasync").splitlines()]
used = {name for file in files if file.suffix == ".py" for name in imported_files(file)}
used |= {name for file in files if ".so" in file.suffixes for name in linked_files(file)}
owners = {line.partition(":")[0] for line in output("dpkg", "--search", *used).splitlines()}
named = packages_in("Depends", "gr-dpasync") | {"gr-dpasync"}
missing = [owner for owner in owners if not named & {owner, *packages_in("Provides", owner)}]
assert {"python3-numpy", "libc6"} <= owners, owners
assert not missing, f"Depends lacks {missing}"
