# SPDX-License-Identifier: GPL-3.0-or-later
"""A full disk gets one line that names the file. A limit on each file's size stands in for it."""

import os
import resource
import subprocess

import pytest
from recording_files import RATE, noise, tone, write_sigmf

ARRAY = "carrier: 1 GHz\nsample_rate: 2 MHz\nnodes: [a, b]\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, dpasync):
    folder = tmp_path_factory.mktemp("full")
    (folder / "lab.yml").write_text(ARRAY)
    (folder / "probe.yml").write_text(ARRAY + "probe: {calibrate: once}\n")
    write_sigmf(folder / "tone", tone(RATE, 1000) + noise(RATE, 20))
    dpasync.json("run", "lab.yml", "--seconds", 0.1, "--record", "iq", cwd=folder)
    return folder


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("command", ["plan lab.yml", "init --json"])
def test_standard_output(folder, command, unbuffered):
    with open("/dev/full", "w") as full:
        result = subprocess.run(
            ["dpasync", *command.split()],
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
            cwd=folder,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        )
    expected = f"dpasync {command.split()[0]}: standard output: No space left on device\n"
    assert (result.returncode, result.stderr) == (2, expected)


@pytest.mark.parametrize(
    ("command", "room", "name", "is_kept"),
    [
        ("replay lab.yml iq --out again", 9000, "again/a.csv", True),
        ("init new.yml", 10, "new.yml", False),
        ("examples copy", 10, "copy", False),
        ("track tone", 100, "a temporary file in", False),
        ("track tone --interval 10ms --csv tone.csv", 5000, "tone.csv", False),
        ("track tone --interval 10ms --plot tone.png", 5000, "tone.png", False),
        ("run lab.yml --record taped", 10, "taped/a.sigmf-meta", False),
        ("measure probe.yml --seconds 0.1 --out measured", 10, "measured/measure.csv", False),
    ],
)
def test_files(dpasync, folder, command, room, name, is_kept):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    line = dpasync.refusal(*command.split(), cwd=folder, preexec_fn=limit)
    assert name in line and line.endswith(": File too large\n")
    assert (folder / name).exists() == is_kept
