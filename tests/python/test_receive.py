# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulated arrays that receive as one, their replays, and the Combiner block."""

import json
import re
import runpy

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import dpasync as module
from packets import noise_packets, write_sigmf
from uplinks import RATE_HZ, array_keys, noise_like, read, snr_db, write_uplink

SENT = noise_like()
LEAST_GAIN_DB = {0: 8.9, -10: 8.8}


def quick_keys(*arguments, **keys):
    """Simulated nodes start together, so they can skip time transfer and lock sooner."""
    return array_keys(*arguments, time_transfer=False, **keys)


def phone(folder, snr, samples=SENT, name="phone"):
    return {name: {"sends": write_uplink(folder / f"{name}.cf32", samples, snr)}}


def run(keys, seconds, folder, **options):
    warnings = []
    result = module.run(keys, seconds=seconds, capture=folder, warn=warnings.append, **options)
    return result, [text for text in warnings if "tight" not in text]


def gain_db(folder, snr, duplex, seconds, seed):
    keys = array_keys(8, phone(folder, snr), duplex=duplex)
    keys |= {"frame": {"uplink": "2.7 ms"}} if duplex == "half" else {}
    result, _ = run(keys, seconds, folder, seed=seed, overwrite=True)
    heard = read(folder)
    assert result.locked and len(heard) == round(result.duration_s * RATE_HZ)
    assert not heard[: round(0.03 * RATE_HZ)].any()
    return snr_db(heard[round((result.lock_time_s + 0.1) * RATE_HZ) : -5000], SENT) - snr


def test_eight_nodes_gain_nearly_the_ideal(tmp_path):
    assert gain_db(tmp_path, -10, "full", 0.6, seed=1) == pytest.approx(9.03, abs=0.23)


@pytest.mark.full
@pytest.mark.parametrize("duplex", ["full", "half"])
@pytest.mark.parametrize("snr", LEAST_GAIN_DB)
def test_the_gain_at_full_length(tmp_path, snr, duplex):
    seconds = 3 if duplex == "half" else 1.5
    gains = [gain_db(tmp_path, snr, duplex, seconds, seed) for seed in range(101, 106)]
    print(f"{duplex} duplex, {snr} dB: median {np.median(gains):.2f}, worst {min(gains):.2f} dB")
    assert LEAST_GAIN_DB[snr] <= min(gains) <= max(gains) < 9.2


@pytest.fixture
def compare(repository, monkeypatch):
    monkeypatch.syspath_prepend(repository / "examples/scripts")
    return runpy.run_path(repository / "examples/scripts/eight_against_one.py")["compare"]


def check_packets(result, count):
    print(f"one node {result['one']}, the array {result['eight']} of {count}")
    assert result["one"] < 0.05 * count and result["eight"] >= 0.99 * count
    assert result["combined"]["nodes"]["h"]["missing"] > 0
    assert result["combined"]["nodes"]["h"]["share"] == 0


def test_the_array_decodes_ofdm_that_one_node_cannot_and_outlives_a_node(compare):
    check_packets(compare(40, 1), 40)


@pytest.mark.full
@pytest.mark.parametrize("seed", [101, 102, 103])
@pytest.mark.parametrize("duplex", ["full", "half"])
def test_ofdm_at_full_length(compare, seed, duplex):
    full = {"duplex": "full", "frame": {}, "time_transfer": True}
    check_packets(compare(500, seed, full if duplex == "full" else {}), 500)


@pytest.fixture(scope="module")
def two_senders(tmp_path_factory):
    """The one with the preamble is 10 dB weaker."""
    folder = tmp_path_factory.mktemp("two")
    SENT[:1000].astype(np.complex64).tofile(folder / "sync.cf32")
    targets = phone(folder, 15, noise_like(2), "radar") | phone(folder, 5)
    targets["phone"]["preamble"] = str(folder / "sync.cf32")
    keys = quick_keys(4, targets)
    path = folder / "array.yml"
    path.write_text(json.dumps(keys))
    result, warnings = run(path, 0.25, folder / "heard", record=folder / "iq", seed=2)
    assert not warnings
    return folder, path, result


def test_a_preamble_chooses_the_weaker_sender(two_senders):
    folder, _, result = two_senders
    assert 17 <= result.combined["preambles"] <= 22
    assert snr_db(read(folder / "heard")[150000:-5000], SENT) > 7  # One node has -10 dB.


def test_a_replay_combines_the_same_samples(dpasync, two_senders, tmp_path):
    folder, path, result = two_senders
    replayed = dpasync.json("replay", path, folder / "iq", "--out", tmp_path)
    assert replayed["combined"] == result.combined
    assert np.array_equal(read(tmp_path), read(folder / "heard"))
    recording = module.open_recording(tmp_path / "combined.sigmf-meta")
    assert recording.sample_rate_hz == RATE_HZ
    assert (tmp_path / "n0.csv").read_text().startswith("time_s,phase_rad,freq_hz,state")


def through_blocks(folder, path, by_node, **options):
    graph, combiner = gr.top_block(), module.combiner(path, keep_step=True, **options)
    names = [node.name for node in module.load_array(path).nodes]
    sources = [module.recording_source(folder / f"iq/{name}.sigmf-meta") for name in names]
    if by_node:
        nodes = [module.array_node(path, name, keep_step=True) for name in names]
        for source, node in zip(sources, nodes, strict=True):
            graph.connect(source, node, blocks.null_sink(gr.sizeof_gr_complex))
            for other in nodes:
                if other is not node:
                    graph.msg_connect((node, "state_out"), (other, "state_in"))
    else:
        nodes = [module.array(path)]
        for port, source in enumerate(sources):
            graph.connect(source, (nodes[0], port))
    for node in nodes:
        graph.msg_connect((node, "blocks"), (combiner, "blocks"))
    sinks = [blocks.vector_sink_c() for _ in range(1 + 4 * options.get("streams", False))]
    for port, sink in enumerate(sinks):
        graph.connect((combiner, port), sink)
    graph.run()
    return sinks, combiner.status()


def test_the_block_gives_the_same_sum_and_dates_it(two_senders):
    folder, path, _ = two_senders
    (sink,), status = through_blocks(folder, path, by_node=False)
    tags = {pmt.to_python(tag.key): pmt.to_python(tag.value) for tag in sink.tags()}
    assert len(sink.tags()) == 3 and (tags["rx_rate"], tags["rx_freq"]) == (RATE_HZ, 915e6)
    expected = read(folder / "heard")[round(sum(tags["rx_time"]) * RATE_HZ) :]
    samples = np.array(sink.data())[: len(expected)]
    assert np.linalg.norm(samples - expected) < 0.05 * np.linalg.norm(expected)
    assert status["overflowed"] == 0


def test_aligned_streams_hold_each_senders_direction(two_senders):
    folder, path, _ = two_senders
    sinks, status = through_blocks(folder, path, by_node=True, target="strongest", streams=True)
    total, *streams = (np.array(sink.data())[40000:180000] for sink in sinks)
    assert snr_db(total, noise_like(2)) > 9 and status["preambles"] == 0
    early, late = (part @ part.conj().T for part in np.split(np.array(streams), 2, axis=1))
    assert np.abs(np.degrees(np.angle(early / late))).max() < 2


def test_the_command_tells_of_a_dead_node(dpasync, tmp_path):
    keys = quick_keys(3, phone(tmp_path, 10))
    keys["simulation"]["faults"] = [{"kind": "dead", "nodes": "n2", "at": 0.1}]
    path = tmp_path / "array.yml"
    path.write_text(json.dumps(keys))
    command = ("run", path, "--seconds", 0.2, "--capture", tmp_path)
    printed = dpasync(*command).stdout
    assert re.search(r"3 nodes, at an SNR of 1[123]\.\d dB\nblocks of n2 .* missing", printed)
    (tmp_path / "phone.sigmf-meta").unlink()
    (tmp_path / "phone.sigmf-data").unlink()
    assert "combined.sigmf-meta exists" in dpasync.refusal(*command)


def test_targets_that_take_turns_are_each_combined_and_long_packets_are_told_of(tmp_path, caplog):
    targets = phone(tmp_path, 5) | phone(tmp_path, 20, noise_like(2), "tablet")
    keys = array_keys(3, targets, duplex="half", payload="none", frame={"uplink": "2.4 ms"})
    run(keys, 0.6, tmp_path)
    frames = read(tmp_path)[450000:-5000].reshape(-1, 5000)
    middle = round(np.flatnonzero(np.abs(frames).mean(axis=0) > 1e-6).mean())
    is_first = np.arange(5000) < middle
    assert snr_db((frames * is_first).ravel(), SENT) == pytest.approx(5 + 4.77, abs=0.3)
    assert snr_db((frames * ~is_first).ravel(), noise_like(2)) == pytest.approx(24.77, abs=0.5)
    write_sigmf(tmp_path / "p.sigmf-meta", noise_packets([500, 1300]))
    targets["phone"]["sends"]["file"] = str(tmp_path / "p.sigmf-meta")
    run(keys, 0.001, tmp_path, overwrite=True)
    assert "phone's packets need a turn of 1.326 ms and have 1.2 ms" in caplog.text


def test_a_run_says_why_it_combined_nothing(tmp_path):
    result, warnings = run(quick_keys(2, {}, payload="qpsk"), 0.08, tmp_path / "deaf")
    assert result.locked and "own payload deafened it" in warnings[-1]
    assert not read(tmp_path / "deaf")[60000:].any()
    noise_like(3, 1000).astype(np.complex64).tofile(tmp_path / "sync.cf32")
    targets = phone(tmp_path, 10)
    targets["phone"]["preamble"] = str(tmp_path / "sync.cf32")
    _, warnings = run(quick_keys(2, targets), 0.08, tmp_path)
    assert warnings == ["nothing was combined: the preamble of phone was never found"]
    assert not read(tmp_path).any()


def test_what_cannot_be_combined_is_refused_by_its_key(tmp_path):
    np.ones(20, np.complex64).tofile(tmp_path / "short.cf32")
    plain = quick_keys(2, {"phone": {}})
    for keys, target, cause in (
        (plain | {"receive": False}, "", "receive: must be true"),
        (plain, "phone", "targets.phone.preamble: is needed"),
        (plain, "phon", "there is no target 'phon'"),
        (quick_keys(2, {"a": {"preamble": str(tmp_path / "short.cf32")}}), "", "needs at least 48"),
        (quick_keys(2, {"a": {"preamble": "absent.cf32"}}), "", "targets.a.preamble: .*absent"),
        (quick_keys(65, {}, sample_rate="20 MHz"), "", "receive: at most 64"),
    ):
        with pytest.raises(module.InputError, match=cause):
            module.combiner(keys, target=target)


def test_receiving_turns_time_transfer_on_and_radios_without_it_are_warned():
    keys = array_keys(2, {}, {"args": "type=virtual"})
    usual, without = (module.load_array(keys | more) for more in ({}, {"time_transfer": False}))
    assert usual.settings["time_transfer"] and "time_transfer" not in str(usual.warnings)
    assert "time_transfer: is off, so the nodes' samples may not line up" in str(without.warnings)
