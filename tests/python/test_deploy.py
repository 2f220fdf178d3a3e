# SPDX-License-Identifier: GPL-3.0-or-later
"""The systemd unit, the Ansible playbook and the GRC example, on virtual radios."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from isolation import isolated, namespace_command
from radio_runs import array_text, finish, radio, start, times_floor

needs_namespace = pytest.mark.skipif(
    not namespace_command(), reason="its UDP ports need a network namespace"
)


def test_systemd_accepts_the_unit(repository, tmp_path):
    unit = shutil.copy(repository / "deploy/dpasync@.service", tmp_path / "dpasync@a.service")
    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    # An unknown key is only warned of.
    assert result.returncode == 0 and "dpasync" not in result.stderr, result.stderr


def run_unit_until_locked(command):
    """Starts node a as systemd would, and stops it so."""
    other = start("run", command[3], "--node", "b", own_namespace=False)
    node = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    try:
        assert any("locked at" in line for line in node.stderr)
        node.terminate()
        return finish(node)
    finally:
        node.kill()
        other.terminate()
        other.communicate()


@needs_namespace
def test_the_units_command_runs_a_node_until_sigterm(repository, tmp_path):
    path = tmp_path / "array.yml"
    path.write_text(array_text([radio(f"air=unit-{os.getpid()},radios=2")] * 2))
    line = re.search("^ExecStart=(.*)", (repository / "deploy/dpasync@.service").read_text(), re.M)[
        1
    ]
    for name, value in {
        "${DPASYNC}": "dpasync",
        "${ARRAY}": path,
        "$OPTIONS": "--json",
        "%I": "a",
    }.items():
        line = line.replace(name, shlex.quote(str(value)))
    assert isolated(run_unit_until_locked, shlex.split(line))["locked"]


@needs_namespace
def test_the_playbook_runs_every_host_and_collects_its_logs(repository, tmp_path):
    """Host c names a node that the file lacks."""
    (tmp_path / "array.key").write_text("5a" * 32)
    radios = [radio(f"air=playbook-{os.getpid()},radios=2")] * 2
    text = array_text(radios, network={"key_file": "array.key"})
    (tmp_path / "my lab's.yml").write_text(text)
    hosts = {"a": {}, "second": {"node": "b"}, "c": {"node": "c; touch spoilt"}}
    shared = {
        "ansible_connection": "local",
        "ansible_python_interpreter": sys.executable,
        "ansible_async_dir": str(tmp_path / "async"),
        "ansible_remote_tmp": str(tmp_path / "remote"),
        "folder": str(tmp_path / "on hosts"),
    }
    (tmp_path / "hosts.json").write_text(json.dumps({"dpasync": {"hosts": hosts, "vars": shared}}))
    given = json.dumps({"array": "my lab's.yml", "seconds": 0.15})
    playbook = ["ansible-playbook", "-i", "hosts.json", repository / "deploy/run.yml", "-e", given]
    result = subprocess.run(
        [*namespace_command(), *playbook],
        cwd=tmp_path,
        env={**os.environ, "HOME": str(tmp_path), "LC_ALL": "C.UTF-8", "ANSIBLE_PIPELINING": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    failures = dict(re.findall(r"^(\w+) +: ok=.* failed=(\d)", result.stdout, re.M))
    assert failures == {"a": "0", "second": "0", "c": "1"}, result.stdout + result.stderr
    (logs,) = (tmp_path / "logs").iterdir()
    for host, node in (("a", "a"), ("second", "b")):
        assert "locked at" in (logs / host / "node.log").read_text()
        assert list(json.loads((logs / host / "result.json").read_text())["nodes"]) == [node]
    assert "there is no node 'c; touch spoilt'" in (logs / "c/node.log").read_text()
    assert not list(tmp_path.rglob("spoilt"))
    assert {key.stat().st_mode & 0o77 for key in tmp_path.glob("on hosts/*/*/array.key")} == {0}


def run_flowgraph_beside_node_b(script, array_file, *arguments):
    command = [sys.executable, script, "--array-file", array_file, *arguments]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    flowgraph = subprocess.Popen(command, text=True, **pipes)
    node = ["run", array_file, "--node", "b", "--seconds", 0.45, "--json"]
    try:
        result = finish(start(*node, own_namespace=False))
        output = "".join(flowgraph.communicate("\n", timeout=200))
    finally:
        flowgraph.kill()
    assert flowgraph.returncode == 0, output
    return result


def copy_to(folder, source, *changes):
    text = source.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / source.name).write_text(text)
    return folder / source.name


def compile_flowgraph(flowgraph):
    environment = {**os.environ, "HOME": str(flowgraph.parents[1])}  # All cases use one cache.
    subprocess.run(["grcc", "-o", flowgraph.parent, flowgraph], env=environment, check=True)
    return flowgraph.with_name("usrp_node.py")


@needs_namespace
def test_the_usrp_example_takes_its_radio_from_the_file_as_run_does(repository, tmp_path):
    """An N210's LO misses this carrier by kilohertz, and nothing in the flowgraph names it."""
    changes = [("air=usrp-node", f"air=grc-{os.getpid()},radios=2,profile=n2xx")]
    changes += [("1 GHz", "915.002 MHz"), ("tx_gain: 20 dB", "actuator: uhd, lo_offset: 2 MHz")]
    path = copy_to(tmp_path, repository / "examples/usrp_node.yml", *changes)
    script = compile_flowgraph(copy_to(tmp_path, repository / "examples/usrp_node.grc"))
    assert times_floor(isolated(run_flowgraph_beside_node_b, script, path)) <= 2


@needs_namespace
@pytest.mark.parametrize("actuator", ["host", "uhd"])
def test_a_flowgraph_with_its_own_usrp_blocks_locks_too(repository, tmp_path, actuator):
    air = ("air=usrp-node", f"air=grc-{os.getpid()},radios=2")
    stock = repository / "tests/python/stock_usrp_node.grc"
    flowgraph = copy_to(tmp_path, stock, air, ("radio: host", f"radio: {actuator}"))
    script = compile_flowgraph(flowgraph)
    assert ("queue_depth=3" in script.read_text()) == (actuator == "uhd")
    arguments = re.search('"(type=virtual.*)"', flowgraph.read_text())[1]
    path = copy_to(tmp_path, repository / "examples/usrp_node.yml", air)
    result = isolated(run_flowgraph_beside_node_b, script, path, "--args", arguments)
    assert times_floor(result) <= 2
