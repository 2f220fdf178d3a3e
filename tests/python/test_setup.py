# SPDX-License-Identifier: GPL-3.0-or-later
"""How ./dev installs packages, with stand-ins for dpkg-query, apt-get and sudo."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "scripts"
NOBODY = 65534
STAND_INS = {
    "dpkg-query": '[ "$3" = "$MISSING" ] || echo installed',
    "apt-get": 'echo "apt-get $*"',
    "sudo": 'printf "sudo "; exec "$@"',
}


def set_up(missing, as_root):
    if as_root and os.geteuid() != 0:
        pytest.skip("needs root")
    with tempfile.TemporaryDirectory() as name:  # pytest's own folders are private to their owner
        root = Path(name)
        shutil.copytree(SCRIPTS, root / "scripts")
        for program, text in STAND_INS.items():
            (root / program).write_text(f"#!/bin/sh\n{text}\n")
        for path in (root, *root.rglob("*")):
            path.chmod(0o755)
        return subprocess.run(
            ["bash", "-ec", 'say() { echo "$*"; }; . scripts/setup.sh; install_packages build'],
            cwd=root,
            env={"PATH": f"{root}:/usr/bin:/bin", "root": name, "MISSING": missing},
            user=None if as_root or os.geteuid() != 0 else NOBODY,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=True,
        ).stdout.splitlines()


@pytest.mark.parametrize("sudo", ["", "sudo "])
def test_it_says_so_first_and_uses_sudo_only_if_not_root(sudo):
    assert set_up("cmake", as_root=not sudo) == [
        f"installing with {sudo}apt-get: cmake",
        f"{sudo}apt-get update -qq",
        f"{sudo}apt-get install -y -qq --no-install-recommends cmake",
    ]


@pytest.mark.parametrize("missing", ["", "doxygen"])
def test_it_installs_nothing_that_is_there_or_that_the_step_does_not_need(missing):
    assert set_up(missing, as_root=False) == []
