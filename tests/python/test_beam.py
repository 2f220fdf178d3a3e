# SPDX-License-Identifier: GPL-3.0-or-later
"""Calibration, steering and measurement of simulated arrays, judged by the probe's samples."""

import csv
import json
import math
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
import yaml
from flowgraphs import wait_until
from gnuradio import blocks, gr
from gnuradio import dpasync as module
from gnuradio.dpasync._beam import Method, Verb, decode_report, encode_command
from gnuradio.dpasync.array_file import parse_array
from gnuradio.dpasync.array_file.beam import Target, Weight
from gnuradio.dpasync.beam.calibrating import Calibrator
from gnuradio.dpasync.beam.calibration import Calibration, NodeCalibration, load_calibration
from gnuradio.dpasync.beam.measuring import measure
from gnuradio.dpasync.beam.pattern import pattern
from gnuradio.dpasync.beam.rig import BeamError
from gnuradio.dpasync.beam.simulated import SimulatedRig, coherent_gain
from gnuradio.dpasync.beam.steering import steer
from gnuradio.dpasync.errors import InputError
from gnuradio.dpasync.payload import payload_cycle, samples_per_symbol
from scipy.signal import resample

PNG = b"\x89PNG"
FOUR = {
    "carrier": "1 GHz",
    "sample_rate": "1 MHz",
    "nodes": {name: {"position": [0, 0.15 * index]} for index, name in enumerate("abcd")},
    "probe": {"position": [40, 0.225]},
}


def short_and_full(short, full):
    return pytest.mark.parametrize("seconds", [short, pytest.param(full, marks=pytest.mark.full)])


def write(folder, **keys):
    path = folder / "array.yml"
    path.write_text(json.dumps(FOUR | keys))
    return path


def calibrated(settings, seed=1):
    rig = SimulatedRig(parse_array(json.dumps(settings)), seed)
    rig.await_lock()
    Calibrator(rig.array).calibrate(rig)
    rig.wait(0.002)
    return rig


def gain_now(rig, looks=1):
    return np.mean([coherent_gain(rig.payload_shares()) for _ in range(looks)])


@short_and_full(0.5, 60)
def test_the_example_is_calibrated_by_run_and_holds(dpasync, repository, tmp_path, seconds):
    path = repository / "examples/beam.yml"
    result = dpasync.json("run", path, "--seconds", seconds, "--out", tmp_path)
    print({key: value for key, value in result.items() if isinstance(value, float)})
    assert result["calibrated"] and result["muted_fraction"] == 0
    assert result["scored_s"] > seconds - 0.15
    assert result["coherent_gain"] >= result["least_coherent_gain"] >= 0.999
    for name in ("run.png", "allan.png", "pattern.png"):
        assert (tmp_path / name).read_bytes().startswith(PNG)


def test_the_bursts_of_time_transfer_do_not_count_against_the_gain(tmp_path):
    path = write(tmp_path, payload="qpsk", payload_bandwidth="280 kHz", time_transfer=True)
    assert module.run(path, seconds=0.45).beam["least_coherent_gain"] > 0.999


def test_a_run_with_a_probe_reports_a_dead_node(tmp_path):
    path = write(tmp_path, simulation={"faults": [{"kind": "dead", "nodes": "c", "at": 0.12}]})
    assert module.run(path, seconds=0.15).nodes["c"].state == "dead"


def test_the_example_gives_an_eighth_without_sync(repository):
    rig = calibrated(yaml.safe_load((repository / "examples/beam.yml").read_text()))

    def power(count):
        """Of the probe's samples within 20 kHz of the carrier. Its own DC is a little of that."""
        rig.wait(0.002)
        spectrum = np.fft.fft(rig.capture(count)) / count
        return np.sum(np.abs(spectrum[np.abs(np.fft.fftfreq(count, 1 / 2e6)) < 20e3]) ** 2)

    in_step = power(20_000)
    rig.command(Verb.SWITCH_METHOD, method=Method.SYNC_OFF, duration_s=1.0)
    share = power(400_000) / in_step
    print(share)
    assert share == pytest.approx(1 / 8, abs=0.02)


def test_each_baseline_is_another_method():
    """Weak links, since at 30 dB every method that locks is near the floor."""
    rig = calibrated(FOUR | {"lead": "0.4 ms", "simulation": {"snr": "5 dB"}})
    errors_deg = {}
    for method in (Method.CONSENSUS, Method.LEADER, Method.NO_LEARNING):
        rig.command(Verb.SWITCH_METHOD, method=method, duration_s=1.0)
        rig.wait(0.05)
        rig.loop.restart_score()
        rig.wait(0.3)
        errors_deg[method.name] = rig.loop.score()["phase_error_deg"]
    print(errors_deg)
    assert errors_deg.pop("CONSENSUS") < 0.95 * min(errors_deg.values())


def test_measure_sets_the_baselines_beside_the_method(dpasync, repository, tmp_path):
    path = repository / "examples/beam.yml"
    result = dpasync.json("measure", path, "--seconds", 0.25, "--baselines", "--out", tmp_path)
    assert result["coherent_gain"] >= 0.999
    assert result["baselines"]["sync-off"]["coherent_gain"] == pytest.approx(1 / 8, abs=0.03)
    assert result["baselines"]["leader"]["phase_error_deg"] < 2
    for node in result["nodes"].values():
        assert 0.5 < node["estimated_error_deg"] / node["phase_error_deg"] < 2
    with (tmp_path / "measure.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["method"] for row in rows} == {"consensus", *result["baselines"]}
    gains = [float(row["coherent_gain"]) for row in rows if row["method"] == "consensus"]
    assert np.mean(gains) == pytest.approx(result["coherent_gain"])
    assert np.all(np.diff([float(row["time_s"]) for row in rows]) > 0)
    assert (tmp_path / "measure.png").read_bytes().startswith(PNG)


@pytest.mark.parametrize("keys", [{}, {"lead": "10 ms"}, {"simulation": {"snr": "15 dB"}}])
def test_measure_and_each_nodes_estimate_agree_with_the_truth(keys):
    rig = calibrated(FOUR | keys)
    rig.wait(0.2)
    rig.loop.restart_score()
    verdict = measure(rig, 0.75)["consensus"]
    true_deg = rig.loop.score()["phase_error_deg"]
    print(verdict.error_deg, verdict.estimate_deg, true_deg)
    assert verdict.error_deg == pytest.approx(true_deg, rel=0.2)
    assert np.all(np.abs(np.log2(verdict.estimate_deg / true_deg)) < 1)


def matched(samples, step):
    """Through a root-raised-cosine filter, for symbols `step` samples apart."""
    edge = np.clip((np.abs(np.fft.fftfreq(samples.shape[-1])) * step - 0.375) / 0.25, 0, 1)
    return np.fft.ifft(np.fft.fft(samples) * np.cos(np.pi / 2 * edge))


def delayed(samples, delay):
    bins = np.fft.fftfreq(len(samples))
    return np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * bins * delay))


def delay_of(heard, cycle):
    """In samples, to a thousandth of one."""
    delay = np.abs(np.fft.ifft(np.fft.fft(heard, len(cycle)) * np.fft.fft(cycle).conj())).argmax()
    near, margin = np.roll(cycle, delay + 1024)[: len(heard) + 2048], slice(1024, -1024)
    fraction = 0.0
    for step in (0.1, 0.01, 0.001):
        trials = fraction + step * np.arange(-7, 8)
        copies = np.array([delayed(near, trial)[margin] for trial in trials])
        fraction = trials[(np.abs(copies.conj() @ heard) / np.linalg.norm(copies, axis=1)).argmax()]
    return delay + fraction


@short_and_full(0.1, 10)
def test_wide_qpsk_from_clocks_far_apart_adds_up(seconds):
    world = {"start_offset": "18 ppm", "clock_spread": "50 us", "group_delay": "300 ns"}
    keys = {"sample_rate": "10 MHz", "tolerance": "18 ppm", "payload": "qpsk"}
    rig = calibrated(FOUR | keys | {"payload_bandwidth": "1.05 MHz", "simulation": world})
    assert np.ptp(rig.loop.snapshot()[2]) > 20e3  # The oscillators are 20 ppm apart.
    rig.wait(seconds)
    gain, step = gain_now(rig, 5), samples_per_symbol(rig.array)
    cycle = matched(payload_cycle(rig.array), step)

    # A plain receiver: a matched filter, one frequency, delay and complex gain, and its own DC.
    rows, kept = rig.loop.listen(8192, apart=True), slice(1024, -1024)
    fourth = np.abs(np.fft.fft(matched(rows[0], step)[kept] ** 4, 1 << 22))
    fourth[1 << 17 : -(1 << 17)] = 0
    turns = np.fft.fftfreq(len(fourth))[fourth.argmax()] / 4 * np.arange(rows.shape[1])
    rows = matched(rows * np.exp(-2j * np.pi * turns), step)
    delay, *own_delays = (delay_of(row[kept], cycle) for row in rows)
    instants = np.arange(int(delay) % step, len(rows[0][kept]), step)
    symbols = delayed(rows[0], -(delay % 1))[kept][instants]
    sent = np.roll(cycle, int(delay))[instants]
    ideal = np.sign(sent.real) + 1j * np.sign(sent.imag)
    basis = np.stack([ideal, np.exp(-2j * np.pi * turns[kept][instants])], axis=1)
    fit = np.linalg.lstsq(basis, symbols, rcond=None)[0]
    evm = np.linalg.norm(symbols - basis @ fit) / np.linalg.norm(fit[0] * ideal)
    spread = np.ptp(own_delays)
    print(f"gain {gain}, EVM {evm} over {len(symbols)} symbols, {spread} samples apart")
    assert gain >= 0.99 and evm < 0.03 and spread <= 1 / 50


def test_a_beam_steered_30_degrees_peaks_there(repository):
    rig = calibrated(yaml.safe_load((repository / "examples/beam.yml").read_text()))
    steer(rig, Target(azimuth=30))
    rig.wait(0.002)
    shares = rig.payload_shares()
    azimuths_deg, powers = np.arange(10, 55, 0.5), []
    for azimuth in np.radians(azimuths_deg):
        rig.loop.move_probe((500 * np.cos(azimuth), 500 * np.sin(azimuth), 0))
        powers.append(np.abs(np.fft.fft(rig.loop.listen(400)[0] * np.hanning(400))[:2]).max() ** 2)
    gains = np.array([gain_now(rig)])
    beam = azimuths_deg[np.array(powers) > max(powers) / 2]
    near = np.abs(azimuths_deg - azimuths_deg[np.argmax(powers)]) <= 3
    bend, slope, _ = np.polyfit(azimuths_deg[near], np.array(powers)[near], 2)
    peak_deg = -slope / (2 * bend)
    print(f"peak {peak_deg}, beamwidth {np.ptp(beam)}")
    assert 10 < np.ptp(beam) < 20 and abs(peak_deg - 30) < np.ptp(beam) / 10
    # What is plotted, from the phases at the probe, is what a probe that goes there finds.
    drawn = pattern(rig.array, shares @ shares[0].conj(), azimuths_deg)
    assert drawn[-1] == pytest.approx(gains[0], abs=0.03)


def test_weights_and_a_point_take_effect_at_their_time():
    rig = calibrated(FOUR)
    now_s = rig.command(Verb.ASK)[0].array_sample / 1e6
    steer(rig, weights={"a": Weight(1, 180), "b": Weight(1, 180)}, at_s=now_s + 0.02)
    steer(rig, Target(point=(1.0, 2.0, 0.5)), at_s=now_s + 0.04)
    rig.wait(0.015)
    assert gain_now(rig) > 0.999
    rig.wait(0.01)
    assert gain_now(rig) < 0.01
    rig.wait(0.02)
    rig.loop.move_probe((1.0, 2.0, 0.5))
    assert gain_now(rig) > 0.999


def test_following_keeps_the_beam_on_a_probe_that_moves():
    rig = calibrated(FOUR | {"payload": "qpsk", "payload_bandwidth": "100 kHz"})
    calibrator = Calibrator(rig.array)
    for sideways_m in (15, 30):
        rig.loop.move_probe((40, sideways_m, 0))
        assert gain_now(rig) < 0.7
        calibrator.calibrate(rig)
        rig.wait(0.002)
        assert gain_now(rig) > 0.999


def test_a_node_that_is_not_heard_is_named_and_the_calibration_stays():
    class Blocked(SimulatedRig):
        def capture(self, count):
            self.wait(0.002)
            rows = self.loop.listen(count, apart=True)
            return rows[0] - rows[3]

    rig = calibrated(FOUR)
    rig.__class__ = Blocked
    with pytest.raises(BeamError, match="cannot hear node c; the calibration is unchanged"):
        Calibrator(rig.array).calibrate(rig)
    rig.wait(0.002)
    assert gain_now(rig) > 0.999
    assert {report.calibration for report in rig.command(Verb.ASK)} == {"valid"}


def test_a_recording_from_another_sdr_gives_the_same_calibration(dpasync, tmp_path):
    path, saved = write(tmp_path), tmp_path / "saved.json"
    rig = SimulatedRig(module.load_array(path), 1)
    rig.await_lock()
    calibrator = Calibrator(rig.array)
    direct = calibrator.calibrate(rig)
    silence = rig.capture(70_000)
    calibrator.sounding.start(rig, Verb.SOUND_BARE, 0.15)
    heard = resample(np.concatenate([silence, rig.loop.listen(200_000)[0]]), 648_000)
    heard *= 30 * np.exp(2j * np.pi * 250e3 / 2.4e6 * np.arange(len(heard)))
    np.rint(127.5 + 127 * heard.view(np.float32)).astype(np.uint8).tofile(tmp_path / "rtl.cu8")
    options = [
        "--rate",
        "2.4M",
        "--center",
        "999.75M",
        "--format",
        "cu8",
        "--no-send",
        "--out",
        saved,
    ]
    dpasync.json("calibrate", path, "--recording", tmp_path / "rtl.cu8", *options)
    for name, node in load_calibration(saved, rig.array).nodes.items():
        assert abs(math.remainder(node.phase_deg - direct.nodes[name].phase_deg, 360)) < 1
        assert node.delay_s == pytest.approx(direct.nodes[name].delay_s, abs=1e-8)

    before = saved.read_bytes()
    (tmp_path / "rtl.cu8").write_bytes((tmp_path / "rtl.cu8").read_bytes()[:300_000])
    result = dpasync.json(
        "calibrate", path, "--recording", tmp_path / "rtl.cu8", *options, exit_code=1
    )
    assert result["failed_nodes"] == list("abcd") and saved.read_bytes() == before


def test_calibrate_follows_and_saves_a_file_that_is_checked(dpasync, tmp_path):
    path, saved = write(tmp_path), tmp_path / "saved.json"
    result = dpasync.json("calibrate", path, "--follow", "--seconds", 0.6, "--out", saved)
    assert (result["calibrations"], result["failures"]) == (3, 0)
    array, good = module.load_array(path), json.loads(saved.read_text())
    assert load_calibration(saved, array).as_dict() == good
    assert "not a calibration" in dpasync.refusal("calibrate", path, "--out", path)
    for change, cause in [
        ({"version": 2}, "reads version 1"),
        ({"carrier_hz": 915e6}, "not made at 1 GHz"),
        ({"nodes": {}}, "nodes are not those"),
        ({"nodes": good["nodes"] | {"b": []}}, "node b: phase_deg must be"),
        ({"nodes": good["nodes"] | {"b": good["nodes"]["b"] | {"delay_s": math.nan}}}, "delay_s"),
    ]:
        saved.write_text(json.dumps(good | change))
        with pytest.raises(InputError, match=cause):
            load_calibration(saved, array)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"steer": {"azimuth": 1, "point": [1, 2]}}, "not both"),
        ({"steer": {"azimuth": 1}, "probe": {}}, "probe.position: is missing"),
        ({"probe": {"position": [1]}}, r"write it as \[x, y\]"),
        ({"payload": "qpsk"}, "needs a payload_bandwidth"),
    ],
)
def test_bad_keys_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        parse_array(json.dumps(FOUR | keys))


def test_a_message_steers_array_nodes_at_the_very_sample(tmp_path):
    array, top = module.load_array(write(tmp_path)), gr.top_block()
    air, steering = module.simulated_air(array, seconds=0.1), module.beam_steering(array)
    nodes = [module.array_node(array, name, keep_step=True) for name in "abcd"]
    sinks = [blocks.vector_sink_c() for _ in nodes]
    for index, node in enumerate(nodes):
        top.connect((air, index), node, sinks[index])
        top.msg_connect((steering, "commands"), (node, "state_in"))
        for other in set(nodes) - {node}:
            top.msg_connect((node, "state_out"), (other, "state_in"))
    steering.start = lambda: steering.take_message(pmt.to_pmt(message)) or True
    message = {"weights": [1, 0.5j, 1, 1], "at": 0.080033}
    top.start()
    steering.take_message(pmt.to_pmt({"azimuth": "left"}))
    steering.take_message(pmt.to_pmt(message))
    wait_until(lambda: sinks[1].nitems_read(0) >= 95_000)
    top.stop()
    top.wait()
    sent = np.array(sinks[1].data())
    turn = np.exp(2j * np.pi * array.nodes[1].pilot_hz / 1e6)
    payload = np.abs((sent[1:] - turn * sent[:-1]) / (1 - turn))
    first_sample, switch = 1100, 80_033
    assert payload[switch - first_sample - 2] == pytest.approx(0.7, rel=0.1)
    assert payload[switch - first_sample] == pytest.approx(0.35, rel=0.1)


@pytest.mark.parametrize(("later_hz", "calibration"), [(1e9, "valid"), (1.001e9, "stale")])
def test_a_retune_makes_the_calibration_stale(later_hz, calibration):
    tags = [
        gr.tag_utils.python_to_tag((offset, pmt.intern("rx_freq"), pmt.from_double(freq_hz)))
        for offset, freq_hz in ((0, 1e9), (5000, later_hz))
    ]
    top, node = gr.top_block(), module.array_node(parse_array(json.dumps(FOUR)), "a")
    boot = decode_report(bytes(node._command(list(encode_command(Verb.ASK, 0)))))["boot"]
    node._command(list(encode_command(Verb.CALIBRATE, 0, boot=boot)))
    top.connect(blocks.vector_source_c([0j] * 10_000, tags=tags), node, blocks.null_sink(8))
    top.run()
    assert node.status()["calibration"] == calibration


def test_the_simulated_beam_forms_and_falls_apart_without_sync(tmp_path):
    beam = module.simulated_beam(write(tmp_path), calibrate_after_s=0.08)

    def looks(count):
        rows = np.zeros((count, 5, 1), np.float32)
        for row in rows:
            beam.work([], row)
        return rows[:, :, 0]

    rows = looks(120)
    assert (rows[0] == -999).all() and np.abs(rows[90, 1:]).max() > 20
    assert rows[-1, 0] == pytest.approx(20 * np.log10(4), abs=0.01)
    assert np.abs(rows[-1, 1:]).max() < 3
    beam.set_sync(False)
    assert np.mean(10 ** (looks(100)[5:, 0] / 10)) == pytest.approx(4, rel=0.3)


def test_the_largest_calibration_opens_again(tmp_path):
    names = [f"{index:ü>48}" for index in range(1024)]
    node = NodeCalibration(-179.12345678901234, -1.2345678901234567e-9, -1 / 3, 100 / 3, 2**63, 0)
    saved = Calibration("2026-01-01T00:00:00+00:00", 1e9, dict.fromkeys(names, node))
    saved.save(tmp_path / "all.json")
    array = SimpleNamespace(carrier_hz=1e9, nodes=[SimpleNamespace(name=name) for name in names])
    assert load_calibration(tmp_path / "all.json", array) == saved
