# SPDX-License-Identifier: GPL-3.0-or-later
import os
import pkgutil
import pty
import shlex
import subprocess
import termios
from contextlib import suppress

import numpy as np
import pytest
from gnuradio.dpasync import load_array
from gnuradio.dpasync.cli import _build_parser, commands, main
from gnuradio.dpasync.cli.output import json_ready

COMMANDS = [entry.name for entry in pkgutil.iter_modules(commands.__path__)]


def help_of(capsys, *arguments):
    with pytest.raises(SystemExit) as ending:
        main([*arguments, "--help"])
    assert ending.value.code == 0
    return capsys.readouterr().out


def on_a_terminal(*arguments):
    """What the command writes to standard error when that is a terminal."""
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = ["dpasync", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how a terminal says that the other end has closed
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert process.returncode == 0, shown
    return shown.decode()


def test_an_unknown_command_is_refused_in_one_line(dpasync):
    assert "frobnicate" in dpasync.refusal("frobnicate")


def test_json_has_no_nan_and_no_numpy():
    data = {"a": np.array([1.0, np.nan]), "b": (np.float64("inf"), np.int64(3))}
    assert json_ready(data) == {"a": [1.0, None], "b": [None, 3]}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_is_listed_and_its_help_ends_in_an_example_that_parses(
    capsys, repository, command
):
    assert f"\n    {command}" in help_of(capsys)
    text, _, example = help_of(capsys, command).partition("\nexample:\n")
    assert "--json" in text
    program, *words = shlex.split(example)
    assert (program, _build_parser().parse_args(words).command) == ("dpasync", command)
    for word in words:
        assert not word.startswith("examples/") or (repository / word).exists()


@pytest.mark.parametrize("command", ["run", "study"])
def test_a_progress_bar_shows_only_on_a_terminal(dpasync, repository, command):
    arguments = {
        "run": [repository / "examples/two_nodes.yml", "--seconds", 0.1],
        "study": ["--algorithm", "em-kf-psfpc", "--nodes", 4, "--connectivity", 1, "--trials", 2],
    }[command]
    assert "0%|" in on_a_terminal(command, *arguments)
    piped = dpasync(command, *arguments)
    assert (piped.returncode, piped.stderr) == (0, "")
    assert "%|" not in piped.stdout


def test_init_prints_a_commented_array_that_locks(dpasync, tmp_path):
    text = dpasync("init", "--nodes", 3).stdout
    assert sum("#" in line for line in text.splitlines()) >= 5
    (tmp_path / "lab.yml").write_text(text)
    assert len(load_array(tmp_path / "lab.yml").nodes) == 3
    assert dpasync.json("run", tmp_path / "lab.yml", "--seconds", 0.2)["locked"]


def test_examples_are_copied_but_never_over_a_folder(dpasync, repository, tmp_path):
    files = dpasync.json("examples", cwd=tmp_path)["files"]
    assert {"four_nodes.yml", "four_array_nodes.grc", "c/two_nodes.c"} <= set(files)
    assert "scripts/one_against_four.py" in files
    copy = tmp_path / "examples/four_nodes.yml"
    assert copy.read_text() == (repository / "examples/four_nodes.yml").read_text()
    copy.write_text("mine")
    assert "exists" in dpasync.refusal("examples", cwd=tmp_path)
    assert copy.read_text() == "mine"
    assert "inside" in dpasync.refusal("examples", cwd=repository / "examples")
