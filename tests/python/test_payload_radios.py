# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own data on virtual USRPs: Array Sinks, feeders, and nodes in other processes."""

import json
import runpy
from functools import partial

import numpy as np
import pmt
import pytest
import yaml
from flowgraphs import wait_until
from gnuradio import blocks, gr
from gnuradio import dpasync as module
from gnuradio.dpasync.beam.attached import AttachedRig
from gnuradio.dpasync.monitor.asking import Asker
from isolation import isolated
from packets import RATE_HZ, find_packets, noise_packets, write_sigmf
from radio_runs import NAMES, finish, interrupt, radio, run, start, write_array

KEYS = {"payload_bandwidth": "280 kHz", "listening": True, "simulation": {"snr": 30}}
NETWORK = {"console": "127.0.0.1:47820"}


until = partial(wait_until, seconds=300)


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def pdu(samples, **about):
    return pmt.cons(pmt.to_pmt(about), pmt.init_c32vector(len(samples), samples))


def test_a_file_is_sent_once_and_its_run_replays_bit_for_bit(dpasync, tmp_path):
    packets = noise_packets([500, 15000, 300, 4000, 20000])
    write_sigmf(tmp_path / "p.sigmf-meta", packets)
    # Shorter rounds leave a node's own code so near the pilots that its timing decides the lock.
    keys = KEYS | {"payload": {"file": "p.sigmf-meta"}, "probe": {}, "interval": "200 us"}
    path = write_array(tmp_path, radio(), **keys)
    iq, out = tmp_path / "iq", tmp_path / "out"
    result = run(path, 0.5, "--capture", tmp_path, "--record", iq)
    assert [counts["packets"] for counts in result["payload"].values()] == [5] * 4
    heard = np.fromfile(tmp_path / "probe.sigmf-data", np.complex64)
    assert min(find_packets(heard, packets)[1]) > 0.97
    dpasync.json("replay", path, iq, "--out", out)
    assert (out / "a.csv").read_bytes() == (iq / "a.csv").read_bytes()


def send_through_two_sinks(path):
    """Each gets the same stream: a tagged packet, a burst, and one whose tag is too long."""
    packets = noise_packets([3000, 9000, 400, 800], level=11)
    tags = [tag(0, "packet_len", 3000), tag(3000, "tx_sob", True), tag(11999, "tx_eob", True)]
    tags += [tag(12000, "packet_len", 1600), tag(12400, "packet_len", 800)]
    graph = gr.top_block()
    source = blocks.vector_source_c(np.concatenate(packets), tags=tags)
    sinks = [module.array_sink(path, name, notice_s=0.4) for name in "ab"]
    for sink in sinks:
        graph.connect(source, sink)
    graph.run()
    return [sink.status() for sink in sinks]


def test_array_sinks_send_their_input_and_end_with_it(tmp_path):
    first, second = isolated(send_through_two_sinks, write_array(tmp_path, [radio()] * 2, **KEYS))
    for status in first, second:
        assert status["state"] == "locked" and status["phase_breaks"] == 0
        assert (status["payload"]["packets"], status["payload"]["missed_packets"]) == (3, 0)
        assert status["payload"]["sent"] == pytest.approx(12800, abs=2)
        assert status["feed"]["refused"] == 1 and not status["payload"]["problem"]
    said = " ".join(first["feed"]["problems"])
    assert "too loud" in said and "Multiply Length" in said
    assert "node a's Array Sink feeds the array" in " ".join(second["feed"]["problems"])


def feed_a_testbed(folder):
    """Four processes, fed by a fifth. One of them is killed halfway."""
    path, results = folder / "array.yml", {}
    array = module.load_array(path)
    nodes = [start("run", path, "--node", name, "--json", own_namespace=False) for name in NAMES]
    graph, feeder = gr.top_block(), module.packet_feeder(path, has_input=False, notice_s=0.4)
    graph.connect(feeder)
    asker = Asker(array)

    def post(message):
        feeder.feeder.to_basic_block()._post(pmt.intern("pdus"), message)

    def sent(name="a"):
        return asker.ask(0.2)[name].get("payload", {}).get("packets", 0)

    def command(*arguments, exit_code=0):
        words = arguments[0], path, *arguments[1:], "--json"
        return finish(start(*words, own_namespace=False), exit_code)

    try:
        graph.start()
        until(lambda: feeder.status()["sending"] == 4)
        module.calibrate(path)
        results["idle"] = module.measure(path, seconds=0.02, warn=lambda text: None)
        packets = noise_packets(np.random.default_rng(1).integers(500, 20000, 60))
        for packet in [*packets, np.ones(30000, np.complex64)]:
            post(pdu(packet))
        post(pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(3, [1, 2, 3])))
        until(lambda: sent() >= 25)
        nodes[3].kill()
        until(lambda: feeder.status()["waiting"] == 0)
        post(pdu(packets[0], tx_time=1e-3))
        post(pdu(packets[0], tx_time=feeder.status()["time_s"] + 1.0))
        until(lambda: sent() >= 61)
        results["feed"] = feeder.status()
        graph.stop()
        graph.wait()
        results["refused"] = command("measure", exit_code=1)
        results["calibrated"] = command("calibrate", "--partial", "--out", folder / "three.json")
        results["loaded"] = command("calibrate", "--partial", "--load", folder / "three.json")
        results["send"] = command("send", folder / "p.sigmf-meta", "--partial")
        results["steer"] = module.steer(path, weights={"c": (1, 180)}, partial=True)
        results["steered_s"] = AttachedRig(array, 1, True).now_s()
        results["measured"] = module.measure(path, seconds=0.02, partial=True, out=folder)
        asker.close()
        results["monitor"] = start(
            "monitor", path, "--seconds", 0, own_namespace=False
        ).communicate()[0]
        results["nodes"] = interrupt(*nodes[:3])
    finally:
        for node in nodes:
            node.kill()
    return results


def test_a_fed_testbed_goes_on_without_a_node(tmp_path):
    write_sigmf(tmp_path / "p.sigmf-meta", noise_packets([2000, 7000]))
    (tmp_path / "key").write_text("5a" * 32)
    network = NETWORK | {"key_file": "key", "feeder": "127.0.0.2:47830"}
    write_array(tmp_path, radio(), payload="live", network=network, probe={}, **KEYS)
    results = isolated(feed_a_testbed, tmp_path)
    assert not results["idle"]["payload_on_air"]
    assert (results["feed"]["packets"], results["feed"]["refused"]) == (61, 3)
    for result in results["nodes"]:
        (counts,) = result["payload"].values()
        assert (counts["packets"], counts["missed_packets"]) == (63, 0), json.dumps(results["feed"])
    assert results["refused"]["failed_nodes"] == ["d"]
    for name in "calibrated", "loaded", "steer", "measured":
        assert list(results[name]["nodes"]) == ["a", "b", "c"]
        cause = "made without" if name == "loaded" else "no answer from"
        assert f"{cause} node d" in results[name]["missing"]["d"]
    assert results["send"]["packets"] == 2
    assert results["steered_s"] > results["steer"]["at_s"] + 1 / RATE_HZ
    assert results["measured"]["coherent_gain"] == pytest.approx(1 / 9, abs=0.05)
    assert "samples sent" in results["monitor"]


def send_ofdm_and_kill_a_node(folder):
    path = folder / "array.yml"
    nodes = [start("run", path, "--node", name, "--json", own_namespace=False) for name in "bcd"]
    first = start("run", path, "--node", "a", "--json", "--capture", folder, own_namespace=False)
    try:
        asker = Asker(module.load_array(path))
        until(lambda: {each["state"] for each in asker.ask(0.2).values()} == {"locked"})
        module.calibrate(path)
        sender = start("send", path, folder / "p.sigmf-meta", "--json", own_namespace=False)
        until(lambda: asker.ask(0.2)["a"].get("payload", {}).get("packets", 0) >= 500)
        nodes[-1].kill()
        finish(sender)
        return interrupt(first, *nodes[:-1])
    finally:
        for node in first, *nodes:
            node.kill()


@pytest.mark.full
@pytest.mark.parametrize("duplex", ["full", "half"])
def test_no_ofdm_packet_is_lost_when_one_of_four_processes_is_killed(repository, tmp_path, duplex):
    link = runpy.run_path(str(repository / "examples/scripts/one_against_four.py"))
    messages = [np.random.default_rng(seed).bytes(48) for seed in range(1000)]
    link["write_packets"](link["modulate"](messages), tmp_path / "p.sigmf-meta")
    keys = yaml.safe_load((repository / "examples/ofdm_link.yml").read_text())
    keys |= {"payload": "live", "network": NETWORK, "duplex": duplex, "listening": duplex == "full"}
    for place, node in enumerate(keys["nodes"].values()):
        node |= {"radio": radio(), "address": f"127.0.0.1:{47801 + place}"}
    (tmp_path / "array.yml").write_text(json.dumps(keys))
    results = isolated(send_ofdm_and_kill_a_node, tmp_path)
    heard = np.fromfile(tmp_path / "probe.sigmf-data", np.complex64)
    received = set(link["demodulate"](heard)) & set(messages)
    print(f"received {len(received)} of 1000;", [each["payload"] for each in results])
    assert len(received) == 1000
