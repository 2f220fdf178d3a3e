# SPDX-License-Identifier: GPL-3.0-or-later
"""Virtual USRPs that receive as one: in one process, and through an Array Source."""

import json
import os
import runpy
import signal
from functools import partial

import numpy as np
import pytest
from flowgraphs import wait_until
from gnuradio import blocks, gr
from gnuradio import dpasync as module
from isolation import isolated
from radio_runs import finish, run, start
from uplinks import RATE_HZ, array_keys, noise_like, read, snr_db, write_uplink

SENT = noise_like()
VIRTUAL = {"args": "type=virtual"}
LEAST_GAIN_DB = {0: 8.9, -10: 8.8}


def write_array(folder, keys):
    path = folder / "array.yml"
    path.write_text(json.dumps(keys))
    return path


def keys_for(folder, count, snr, **keys):
    targets = {"phone": {"sends": write_uplink(folder / "up.cf32", SENT, snr)}}
    return array_keys(count, targets, VIRTUAL, **keys)


def gain_db(folder, result, snr):
    first = round((result["lock_time_s"] + 0.1) * RATE_HZ)
    return snr_db(read(folder)[first:-10000], SENT) - snr


def test_two_radios_of_two_channels_gain_and_replay(dpasync, tmp_path):
    keys = keys_for(tmp_path, 2, 0, duplex="half", frame={"uplink": "2.7 ms"})
    for node in keys["nodes"].values():
        node["channels"] = 2
    path, iq, out = write_array(tmp_path, keys), tmp_path / "iq", tmp_path / "out"
    result = run(path, 0.8, "--capture", tmp_path, "--record", iq)
    assert gain_db(tmp_path, result, 0) == pytest.approx(6.02, abs=0.25)
    assert gain_db(out, dpasync.json("replay", path, iq, "--out", out), 0) > 5.8
    for name in result["nodes"]:
        assert (out / f"{name}.csv").read_bytes() == (iq / f"{name}.csv").read_bytes()


@pytest.mark.full
@pytest.mark.parametrize("duplex", ["full", "half"])
@pytest.mark.parametrize("snr", LEAST_GAIN_DB)
def test_the_gain_at_full_length(tmp_path, snr, duplex):
    keys = keys_for(tmp_path, 8, snr, duplex=duplex)
    keys |= {"frame": {"uplink": "2.7 ms"}} if duplex == "half" else {}
    path, gains = write_array(tmp_path, keys), []
    for seed in 101, 102, 103:
        options = ("--capture", tmp_path, "--overwrite", "--seed", seed)
        gains.append(gain_db(tmp_path, run(path, 2.5 if duplex == "half" else 1.2, *options), snr))
    print(f"{duplex} duplex, {snr} dB: median {np.median(gains):.2f}, worst {min(gains):.2f} dB")
    assert LEAST_GAIN_DB[snr] <= min(gains) <= max(gains) < 9.2


def on_network(folder, keys):
    (folder / "key").write_text(os.urandom(32).hex())
    for index, node in enumerate(keys["nodes"].values()):
        node["address"] = f"127.0.0.1:{47801 + index}"
    keys["network"] = {"combiner": "127.0.0.1:47830", "key_file": "key"}
    return write_array(folder, keys)


wait_for = partial(wait_until, seconds=400)


def receive_through_a_source(path, blocks_before_kill, samples_after):
    """The source runs the second node. The last node is killed. Returns samples and status."""
    first, own, *rest = (node.name for node in module.load_array(path).nodes)
    nodes = [start("run", path, "--node", n, "--json", own_namespace=False) for n in (first, *rest)]
    try:
        graph, source, sink = gr.top_block(), module.array_source(path, own), blocks.vector_sink_c()
        graph.connect(source, sink)
        graph.start()
        # A busy host starts the processes far apart.
        wait_for(
            lambda: all(n["used"] >= blocks_before_kill for n in source.status()["nodes"].values())
        )
        nodes[-1].kill()
        nodes[-1].wait()
        end = sink.nitems_read(0) + samples_after
        wait_for(lambda: sink.nitems_read(0) >= end)
        graph.stop()
        graph.wait()
        nodes[0].send_signal(signal.SIGINT)
        nodes[0].communicate(timeout=100)
        return np.array(sink.data(), np.complex64)[:end], source.status()
    finally:
        for node in nodes:
            node.kill()


def test_an_array_source_combines_other_processes_and_outlives_one(tmp_path):
    path = on_network(tmp_path, keys_for(tmp_path, 3, 10))
    heard, status = isolated(receive_through_a_source, path, 150, 400_000)
    assert status["datagrams"]["forged"] == 0
    # A busy host may drop datagrams, so these are only bounds.
    assert 11.5 < snr_db(heard[-100_000:], SENT) < 15
    assert status["nodes"]["n2"]["share"] == 0


def combine_at_a_node(path, folder):
    other = start("run", path, "--node", "n0", "--json", own_namespace=False)
    try:
        arguments = ("--node", "n1", "--seconds", 3, "--capture", folder, "--json")
        return finish(start("run", path, *arguments, own_namespace=False))
    finally:
        other.kill()


@pytest.mark.full
@pytest.mark.parametrize("multicast", [False, True])
def test_a_node_that_captures_is_the_combiner(tmp_path, multicast):
    path = on_network(tmp_path, keys_for(tmp_path, 2, 10))
    if multicast:
        keys = json.loads(path.read_text())
        keys["network"]["multicast"] = "239.255.47.1:47840"
        write_array(tmp_path, keys)
    result = isolated(combine_at_a_node, path, tmp_path / "heard")
    assert result["combined"]["datagrams"]["accepted"] > 100
    assert snr_db(read(tmp_path / "heard")[-100_000:-10_000], SENT) > 12.5


@pytest.mark.full
@pytest.mark.parametrize("duplex", ["full", "half"])
def test_ofdm_over_the_network_while_a_node_is_killed(repository, monkeypatch, tmp_path, duplex):
    monkeypatch.syspath_prepend(repository / "examples/scripts")
    example = runpy.run_path(repository / "examples/scripts/eight_against_one.py")
    random = np.random.default_rng(101)
    messages = [random.bytes(example["PACKET_BYTES"]) for _ in range(300)]
    sends = {"file": str(tmp_path / "p.sigmf-meta"), "repeat": True}
    keys = array_keys(8, {"phone": {"sends": sends}}, VIRTUAL, duplex=duplex, payload="none")
    keys |= {"payload_bandwidth": "220 kHz", "lead": "10 ms", "message_interval": "5 ms"}
    keys |= {"frame": {"length": "5 ms", "uplink": "3 ms"}} if duplex == "half" else {}
    path = on_network(tmp_path, keys)
    example["write_uplink"](module.load_array(path), messages, tmp_path / "p.sigmf-meta")
    period = 300 * (5000 if duplex == "half" else len(example["modulate"](messages[:1])[0]))
    settling = 1_000_000
    kill_after = (settling + period // 2) // 768
    heard, status = isolated(receive_through_a_source, path, kill_after, period // 2)
    decoded = len(set(example["demodulate"](heard[-period - 20000 :])) & set(messages))
    print(f"{duplex} duplex: {decoded} of 300;", status)
    assert decoded >= 297 and status["nodes"]["n7"]["share"] == 0
