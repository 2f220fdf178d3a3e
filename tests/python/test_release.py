# SPDX-License-Identifier: GPL-3.0-or-later
"""The two promises, against what each release wrote. tests/release/store.py stores that."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import interfaces
import numpy as np
import pytest
from gnuradio.dpasync import load_array
from gnuradio.dpasync.beam.calibration import load_calibration

RELEASES = sorted((Path(__file__).parents[1] / "release").glob("*/stored.tar.xz"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.parent.name)
def stored(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    shutil.unpack_archive(request.param, folder)
    shutil.copytree(request.param.parent, folder, dirs_exist_ok=True)
    return folder


@pytest.fixture(scope="module")
def promised(stored):
    return json.loads((stored / "promised.json").read_text())


def lost(then, now):
    """The names in `then` that `now` lacks, at any depth."""
    if isinstance(then, list):
        return [name for name in then if isinstance(name, str) and name not in now]
    if not isinstance(then, dict):
        return []
    missing = [key for key in then if key not in now]
    return missing + [f"{k}.{name}" for k in then if k in now for name in lost(then[k], now[k])]


def test_names_flags_keys_and_blocks_stay(promised, repository):
    now = interfaces.describe(repository)
    assert lost({part: promised[part] for part in now}, now) == []
    for name, then in promised["python"].items():
        old, new = then.get("parameters", []), now["python"][name].get("parameters", [])
        positional = [each for each in old if each[1]]
        assert new[: len(positional)] == positional, name
        assert [each for each in old if each not in new] == [], name
        assert [each for each in new if each[2] == "required" and each not in old] == [], name
    for block, then in promised["grc"].items():  # Stream ports are connected by their number.
        ports = [each for each in then if not each.startswith("parameters")]
        assert [each for each in now["grc"][block] if each in ports] == ports, block


def test_the_pilots_chosen_for_a_file_never_move(promised):
    assert sum(map(bool, promised["pilots"])) > 60
    assert interfaces.chosen_pilots() == promised["pilots"]


def test_programs_compile_and_link(stored, repository):
    libraries = Path(shutil.which("dpasync")).parents[1] / "lib"
    flags = subprocess.check_output(["pkg-config", "--cflags", "gnuradio-runtime"], text=True)
    compiler = [os.environ.get("CXX", "c++"), "-std=c++17", f"-I{repository / 'include'}"]
    subprocess.run([*compiler, *flags.split(), "-c", "uses.cc"], cwd=stored, check=True)

    def symbols(*arguments):
        lines = subprocess.check_output(["nm", *arguments], text=True).splitlines()
        return {line.split()[-1] for line in lines if " dpa_" in line}

    needed = symbols("-u", stored / "uses.o")
    exported = symbols("-D", "--defined-only", *libraries.glob("libdpasync*.so"))
    assert len(needed) > 150 and needed - exported == set()


@pytest.mark.parametrize("way", ["simulated", "live"])
def test_recordings_and_logs_replay_and_lock_as_soon(dpasync, stored, promised, tmp_path, way):
    result = dpasync.json("replay", stored / f"{way}.yml", stored / way, "--out", tmp_path)
    then = promised["printed"][f"{way} replay"]
    assert result["locked"] and result["nodes"]
    moved_hz = [0.0] if way == "live" else []  # A logged neighbour's frequency cannot move.
    for name, node in result["nodes"].items():
        assert node["lock_time_s"] <= then["nodes"][name]["lock_time_s"] + 1e-3
        old, new = (
            np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1, usecols=(0, 2))
            for folder in (stored / f"{way}.csv", tmp_path)
        )
        assert np.array_equal(old[:, 0], new[:, 0])
        moved_hz.append(new[-1, 1] - old[-1, 1])
    assert np.ptp(moved_hz) < 3 and set(then) <= set(result)


def test_array_files_and_calibrations_open_whole(dpasync, stored, promised):
    array, saved = load_array(stored / "every_key.yml"), stored / "calibration.json"
    assert load_calibration(saved, array).as_dict() == json.loads(saved.read_text())
    plan, then = dpasync.json("plan", stored / "every_key.yml"), promised["printed"]["plan"]
    assert plan["nodes"] == then["nodes"] and set(then) <= set(plan)
    run = dpasync.json("run", stored / "simulated.yml", "--seconds", 0.2)
    assert lost(promised["printed"]["run"] | {"files": []}, run) == []
    for path in (stored / "examples").glob("*.yml"):
        load_array(path)


def test_flowgraphs_compile_and_run(stored, tmp_path):
    examples = stored / "examples"
    environment = {**os.environ, "HOME": str(tmp_path)}  # GRC keeps a cache there.
    subprocess.run(["grcc", "-o", tmp_path, *examples.glob("*.grc")], env=environment, check=True)
    assert len(list(tmp_path.glob("*.py"))) >= len(list(examples.glob("*.grc")))
    for name in ("two_nodes_by_stage", "four_array_nodes"):
        command = [sys.executable, tmp_path / f"{name}.py"]
        ran = subprocess.run(command, input="", cwd=examples, capture_output=True, text=True)
        assert ran.returncode == 0 and "phase error 0." in ran.stdout + ran.stderr
