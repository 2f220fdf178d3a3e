# SPDX-License-Identifier: GPL-3.0-or-later
"""One process for each node, as on a testbed."""

import os
import subprocess

import pytest
from isolation import isolated, namespace_command
from radio_runs import NAMES, finish, radio, start, times_floor, write_array

SECONDS = 0.8
HOST_SCRIPT = """
echo ready; read go
ip link set lo up && ip address add "$1"/24 dev wire && ip link set wire up && shift && exec "$@"
"""


def ip(*arguments):
    subprocess.run(["ip", *map(str, arguments)], check=True)


def run_on_four_hosts(path, seconds):
    """Each host is a network namespace, wired to a bridge in the caller's."""
    ip("link", "add", "switch", "up", "type", "bridge")
    hosts = []
    try:
        for number, name in enumerate(NAMES, 1):
            node = ["dpasync", "run", path, "--node", name, "--seconds", str(seconds), "--json"]
            command = [
                "unshare",
                "--net",
                "sh",
                "-c",
                HOST_SCRIPT,
                "sh",
                f"10.47.0.{number}",
                *node,
            ]
            pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
            hosts.append(subprocess.Popen(command, text=True, **pipes))
            assert hosts[-1].stdout.readline() == "ready\n"
            port = f"port{number}"
            ip("link", "add", port, "type", "veth", "peer", "name", "wire", "netns", hosts[-1].pid)
            ip("link", "set", port, "master", "switch", "up")
        for host in hosts:
            print("go", file=host.stdin, flush=True)
        return [finish(host) for host in hosts]
    finally:
        for host in hosts:
            host.kill()


def can_make_a_bridge():
    wiring = "ip link add switch type bridge && ip link add one type veth peer name two"
    command = [*namespace_command(), "sh", "-c", wiring]
    return namespace_command() and subprocess.run(command, capture_output=True).returncode == 0


def test_four_hosts_on_a_lossy_network(tmp_path):
    if not can_make_a_bridge():
        pytest.skip("network namespaces cannot be made and bridged here")
    (tmp_path / "key").write_text("5a" * 32)
    path = write_array(
        tmp_path,
        radio(f"air=hosts-{os.getpid()},radios=4"),
        [f"10.47.0.{number}" for number in range(1, 5)],
        network={"key_file": "key"},
        simulation={"message_loss": "10 %", "message_delay": "1 ms", "message_jitter": "2 ms"},
    )
    for name, result in zip(NAMES, isolated(run_on_four_hosts, path, SECONDS), strict=True):
        assert list(result["nodes"]) == [name]
        assert times_floor(result) <= 2
        for link in result["radios"][name]["links"].values():
            assert link["message_age_s"] > 1e-3
            assert link["messages"] + link["stale"] < 0.92 * SECONDS / 1e-4


def wait_for_line(process, words):
    assert any(words in line for line in process.stderr), "it ended first"


def launch_apart(path):
    """c and b lock without a, which then joins them twice."""
    early = [start("run", path, "--node", name, own_namespace=False) for name in "cb"]
    try:
        for node in early:
            wait_for_line(node, "locked at")
        late = ["run", path, "--node", "a", "--seconds", 0.5, "--json"]
        results = [finish(start(*late, own_namespace=False)) for _ in range(2)]
        return results, start("run", path, "--node", "b", own_namespace=False).communicate()[1]
    finally:
        for node in early:
            node.terminate()
            node.communicate()


def test_hosts_may_be_launched_in_any_order_and_restarted(tmp_path):
    if not namespace_command():
        pytest.skip("its UDP ports need a network namespace")
    radios = [radio(f"air=apart-{os.getpid()}")] * 3
    results, twice = isolated(
        launch_apart, write_array(tmp_path, radios, message_interval="0.5 ms")
    )
    for result in results:
        assert result["nodes"]["a"]["links"] == {"b": "active", "c": "active"}
        assert times_floor(result) <= 2
    assert "is already in use" in twice
