# SPDX-License-Identifier: GPL-3.0-or-later
import json
import re
import subprocess

import numpy as np
import pytest
import recording_files as files
from gnuradio.dpasync import load_array
from gnuradio.dpasync.cli import main
from gnuradio.dpasync.recording import open_recording
from gnuradio.dpasync.track import excerpt
from gnuradio.dpasync.track.follow import follow_tones
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from recording_files import RATE, encode, noise, tone, write, write_sigmf

COUNT = 4 * RATE
TIME = np.arange(COUNT) / RATE
AT_1_GHZ = [{"sample_start": 0, "frequency": 1e9}]


def frequencies(result):
    return [entry["freq_hz"] for entry in result["tones"]]


def oscillator(q1, q2, seed=2):
    """At 1 GHz: the tone, and its true mean frequency."""
    white, walk = np.random.default_rng(seed).standard_normal((2, COUNT)) / np.sqrt(RATE)
    error_s = np.cumsum(np.sqrt(q1) * white + np.cumsum(np.sqrt(q2) * walk) / RATE)
    turns = -7000 * TIME + 1e9 * error_s
    return np.exp(2j * np.pi * turns), (turns[-1] - turns[0]) / TIME[-1]


@pytest.mark.parametrize("snr_db", [60, 20, 0, -25])
def test_a_steady_tone_near_the_cramer_rao_bound(track, snr_db):
    result = track(tone(COUNT, -12345.678) + noise(COUNT, snr_db))
    bound_hz = np.sqrt(6 / (10 ** (snr_db / 10) * COUNT)) / (2 * np.pi * 4)
    (found,) = result["tones"]
    assert (result["sample_rate"], result["samples"]) == (RATE, COUNT)
    assert found["freq_hz"] == approx(-12345.678, abs=5 * bound_hz)
    assert found["snr_db"] == approx(snr_db, abs=1)
    assert not found["q1_resolved"] and not found["q2_resolved"]


@pytest.mark.parametrize(("q1", "q2"), [(8.47e-22, 5.51e-18), (1e-18, 1e-14)])
def test_an_oscillators_noise_is_learned(track, q1, q2):
    samples, mean_hz = oscillator(q1, q2)
    (found,) = track(samples + noise(COUNT, 35))["tones"]
    assert found["freq_hz"] == approx(mean_hz, abs=0.02)
    assert found["q1_resolved"] and found["q1"] / q1 == approx(1, abs=0.2)
    assert found["q2_resolved"] and 0.6 < found["q2"] / q2 < 1.6
    point = found["allan"][4]
    expected = np.sqrt(q1 / point["tau_s"] + q2 * point["tau_s"] / 3)
    assert point["deviation"] / expected == approx(1, abs=0.2)


def test_the_printed_noise_goes_into_an_array_file(tmp_path, dpasync):
    path = write_sigmf(tmp_path / "a", oscillator(1e-20, 1e-16)[0], captures=AT_1_GHZ)
    line = re.search("simulation: .*", dpasync("track", path).stdout)[0]
    array = tmp_path / "array.yml"
    array.write_text(f"carrier: 1 GHz\nsample_rate: 2 MHz\nnodes: {{a: {{}}, b: {{}}}}\n{line}\n")
    assert load_array(array).settings["simulation"]["q1"] / 1e-20 == approx(1, abs=0.2)


def test_it_measures_a_simulated_node_against_another(tmp_path, repository, dpasync, track):
    array = repository / "examples" / "four_nodes.yml"
    dpasync.json("run", array, "--seconds", 1, "--record", tmp_path)
    for found in track(tmp_path / "a", "--tone", "381k", "--tone", "604k")["tones"]:
        assert found["snr_db"] == approx(30, abs=1)
        assert found["q1"] / 8.47e-22 == approx(2, abs=0.6)  # the sender's and the receiver's


def test_an_unknown_carrier_is_said_to_be_assumed(tmp_path, track):
    path = write(tmp_path / "48k.cf32", encode(oscillator(1e-20, 0)[0], "cf32_le"))
    assumed, told = track(path), track(path, "--center", "100 MHz")
    assert assumed["tones"][0]["carrier_assumed"] and "--center" in assumed["warnings"][0]
    assert not told["tones"][0]["carrier_assumed"] and not told["warnings"]
    assert told["tones"][0]["q1"] / assumed["tones"][0]["q1"] == approx(100, rel=1e-3)


def test_one_signal_gives_the_same_result_in_every_format(tmp_path, track):
    count = RATE // 2
    samples = 0.4 * (oscillator(1e-19, 0)[0][:count] + noise(count, 15))
    paths = [write_sigmf(tmp_path / name, samples, name) for name in files.DATATYPES[:14]]
    paths += [
        files.write_archive(tmp_path / "archive.sigmf", paths[0]),
        *(write(tmp_path / f"{bits}.wav", files.wav(samples, bits)) for bits in (8, 16, 24, 32)),
        write(tmp_path / "float.wav", files.wav(samples, 32, is_float=True)),
        write(tmp_path / "rf64.wav", files.rf64(samples)),
        write(tmp_path / "a.sdriq", files.sdriq(samples, 24, 0)),
        write(tmp_path / "blue.tmp", files.blue(encode(samples, "ci16_le"), "CI")),
        write(tmp_path / "kiwi.wav", files.kiwi(samples)),
        write(tmp_path / "48k.cs16", encode(samples, "ci16_le")),
        write(tmp_path / "48k.cs8", encode(samples, "ci8")),
        write(tmp_path / "48k.cu8", encode(samples, "cu8")),
        files.write_gnuradio_meta(tmp_path / "attached", samples),
        files.write_gnuradio_meta(tmp_path / "detached", samples, detached=True),
    ]
    results = [track(path) for path in paths]
    command = ["dpasync", "track", "-", "--format", "cf32", "--rate", "48k", "--json"]
    piped = subprocess.run(command, input=encode(samples, "cf32_le"), capture_output=True)
    assert json.loads(piped.stdout) == results[0]
    (expected,) = results[0]["tones"]
    for path, result in zip(paths, results, strict=True):
        (found,) = result["tones"]
        assert result["samples"] == count, path
        assert found["freq_hz"] == approx(expected["freq_hz"], abs=1e-3), path
        assert found["snr_db"] == approx(expected["snr_db"], abs=0.1), path
        assert found["q1"] / expected["q1"] == approx(1, abs=0.02), path


@pytest.mark.parametrize("datatype", ["rf32_le", "ru8"])
def test_a_real_tone_is_at_a_positive_frequency(tmp_path, track, datatype):
    samples = 0.3 * (tone(COUNT, 440.25) + noise(COUNT, 10)) + 0.2
    (found,) = track(write_sigmf(tmp_path / "a", samples, datatype))["tones"]
    assert (found["freq_hz"], found["snr_db"]) == (approx(440.25, abs=1e-3), approx(10, abs=0.5))


@pytest.mark.parametrize("freq_hz", [-15, 3000])
def test_a_strong_wandering_dc_offset_is_not_the_tone(track, freq_hz):
    dc = 30 + np.cumsum(noise(COUNT, 65, seed=3))
    samples = dc + tone(COUNT, freq_hz) + noise(COUNT, 10)
    assert frequencies(track(samples)) == approx([freq_hz], abs=0.01)
    assert frequencies(track(samples, "--tone", 0)) == approx([0], abs=0.01)


def test_a_carrier_so_near_dc_that_it_turns_less_than_once(track):
    assert frequencies(track(tone(COUNT, 0.1) + noise(COUNT, 0))) == approx([0.1], abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dc", [0, 3])
def test_noise_has_no_tone(track, dc, seed):
    result = track(noise(COUNT // 4, 0, seed) + dc, exit_code=1)
    assert result["tones"] == []
    assert "no tone" in result["warnings"][0] and ("--tone 0" in result["warnings"][0]) == bool(dc)


def test_tones_come_in_the_order_asked_and_a_missing_one_is_null(track):
    samples = tone(COUNT, 1000) + 0.03 * tone(COUNT, 1300) + tone(COUNT, -9000) + noise(COUNT, 40)
    asked = ["--tone", "1.3k", "--tone", "-9.1k", "--tone", 15_000, "--tone", 1000]
    result = track(samples, *asked, exit_code=1)
    assert frequencies(result) == approx([1300, -9000, None, 1000], abs=1e-3)
    assert frequencies(track(samples, "--tone", 1400, "--span", 200)) == approx([1300], abs=1e-3)
    track(samples, "--tone", 1400, "--span", 50, exit_code=1)


def keyed(period_s):
    return TIME / period_s % 1 < 0.5


NEW_PHASES = np.exp(2j * np.pi * np.random.default_rng(4).random(200))
LEVELS = {
    "a second's fade": (abs(TIME - 2) > 0.5, 0.002),
    "deep fading": (np.cos(2 * np.pi * 0.7 * TIME) ** 2, 0.002),
    "late": (TIME > 3.7, 0.05),
    "keyed fast": (keyed(0.004), 0.002),
    "keyed slowly": (keyed(0.3), 0.002),
    "keyed with new phases": (keyed(0.04) * NEW_PHASES[(TIME / 0.04).astype(int)], 0.5),
}


@pytest.mark.parametrize("kind", LEVELS)
def test_it_rides_through(track, kind):
    level, tolerance_hz = LEVELS[kind]
    result = track(level * tone(COUNT, 3000.3) + noise(COUNT, 8))
    assert frequencies(result) == approx([3000.3], abs=tolerance_hz)


@pytest.mark.parametrize(("hz_per_s", "snr_db"), [(1, 10), (100, 10), (2000, 10), (1000, -3)])
def test_a_drifting_tone_is_followed_from_end_to_end(track, hz_per_s, snr_db):
    samples = np.exp(2j * np.pi * (5000 + hz_per_s * TIME / 2) * TIME) + noise(COUNT, snr_db)
    (found,) = track(samples)["tones"]
    assert found["freq_hz"] == approx(
        5000 + 2 * hz_per_s, abs=0.02 * hz_per_s
    )  # 0.5 % of the sweep
    assert found["heard_s"] > 3.95


def test_a_tone_that_moved_during_a_fade_is_found_again(track):
    samples = np.where(TIME < 2, tone(COUNT, 3000), tone(COUNT, 3060)) * (abs(TIME - 2) > 0.5)
    samples += noise(COUNT, 10)
    (found,) = track(samples)["tones"]
    assert (found["freq_hz"], found["stretches"]) == (approx(3030, abs=0.3), 2)
    assert frequencies(track(samples, "--end", 2)) == approx([3000], abs=0.01)
    assert frequencies(track(samples, "--start", "2600 ms", "--end", 3)) == approx([3060], abs=0.05)


def test_a_gap_a_retune_and_damage(tmp_path, track):
    samples = np.where(TIME < 3, tone(COUNT, 1000.3), tone(COUNT, -3999.7)) + noise(COUNT, 20)
    samples[5000:5003], samples[9000:12_000] = np.nan, 0
    captures = [
        {"sample_start": 0, "frequency": 1e9},
        {"sample_start": 50_000, "global_index": 57_777},
        {"sample_start": 3 * RATE - 7777, "frequency": 1e9 + 5000},
    ]
    kept = np.delete(samples, slice(50_000, 57_777))
    result = track(write_sigmf(tmp_path / "a", kept, captures=captures), "--interval", "5 ms")
    (found,) = result["tones"]
    assert found["freq_hz"] == approx(1000.3, abs=0.005)
    assert found["stretches"] == 2 and found["heard_s"] > 3.7  # only the retune breaks the phase
    assert len(result["warnings"]) == 2


def test_a_recording_longer_than_the_excerpt(track, monkeypatch):
    monkeypatch.setattr(excerpt, "EXCERPT_SAMPLES", 1 << 15)
    (found,) = track(tone(COUNT, 777.7) * (TIME > 2.5) + noise(COUNT, 0))["tones"]
    assert (found["freq_hz"], found["heard_s"]) == (approx(777.7, abs=0.01), approx(1.5, abs=0.05))


def test_the_csv_and_the_plot(tmp_path, track):
    wobble = 0.5 * np.sin(2 * np.pi * TIME)
    samples = tone(COUNT, 2000) * np.exp(1j * (1 + wobble)) + noise(COUNT, 30)
    outputs = ["--csv", tmp_path / "out.csv", "--plot", tmp_path / "out.svg"]
    (found,) = track(samples, "--interval", "10 ms", *outputs)["tones"]
    rows = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    time_s = rows["time_s"]
    assert time_s == approx(0.01 * np.arange(400) + 239.5 / RATE)
    phase_rad = rows["phase_rad"] + 2 * np.pi * (found["freq_hz"] - 2000) * time_s
    assert phase_rad == approx(1 + 0.5 * np.sin(2 * np.pi * time_s), abs=0.01)
    assert rows["freq_hz"][200:] == approx(2000 + 0.5 * np.cos(2 * np.pi * time_s[200:]), abs=0.15)
    assert "Allan deviation" in (tmp_path / "out.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--tone", "1.000002G"], "pass --tone 2000"),
        (["--span", "0"], "--span"),
        (["--interval", "1 us"], "--interval must be from"),
        (["--interval", "1"], "--interval must be from"),
        (["--start", "5"], "ends at 0.0625 s"),
        (["--start", "0.02", "--end", "0.01"], "--end must come after"),
        (["--end", "0.0001"], "too short"),
        (["--rate", "1M"], "leave out --rate"),
        (["--format", "mp3"], "no format 'mp3'"),
        (["--csv", "a.sigmf-data"], "is the recording"),
        (["--csv", "link.csv"], "is the recording"),
        (["--csv", "other.wav"], "may be a recording"),
        (["--csv", "nowhere/out.csv"], "no folder"),
        (["--plot", "other.wav"], ".png"),
    ],
)
def test_bad_arguments_get_one_line_and_harm_nothing(
    tmp_path, monkeypatch, capsys, arguments, words
):
    monkeypatch.chdir(tmp_path)
    write_sigmf(tmp_path / "a", encode(files.signal(), "cf32_le") + b"x", captures=AT_1_GHZ)
    write(tmp_path / "other.wav", files.wav(files.signal()))
    (tmp_path / "link.csv").symlink_to("a.sigmf-meta")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["track", "a", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@given(st.randoms(use_true_random=True))
def test_odd_signals_give_finite_figures_or_no_tone(tmp_path_factory, random):
    count = random.choice([32, 33, 100, 1000, 5000])
    samples = np.zeros(count, complex)
    for _ in range(random.randint(1, 4)):
        first, end = sorted(random.choices([0, count, random.randrange(count), count // 2], k=2))
        freq_hz = random.choice([0, RATE / 2, RATE / 4, random.uniform(-RATE, RATE)])
        part = random.choice([tone(count, freq_hz), noise(count, 0)])
        samples[first : end + 1] += part[first : end + 1] * 10 ** random.uniform(-3, 0)
    samples *= 10.0 ** random.choice([0, 0, -40, -20, 14])
    captures = [
        {"sample_start": start, "global_index": start * 10**9, "frequency": random.uniform(0, RATE)}
        for start in range(0, count, random.choice([count, count, 40, 700]))
    ]
    stem = tmp_path_factory.getbasetemp() / "odd"
    path = write_sigmf(stem, samples, random.choice(["cf32_le", "rf32_le"]), captures)
    part = excerpt.select_part(open_recording(path, warn=len), 0, None)
    tones_hz = random.choice([[], [], [0], [RATE / 4, -RATE / 2]])
    for found in follow_tones(part, tones_hz, random.choice([None, RATE]), None).tones:
        if found:
            assert np.isfinite([found.freq_hz, found.snr_db, found.q1, found.q2]).all()
            assert abs(found.freq_hz) < 2 * RATE


PUBLIC_TONES = [
    ("20171127T104156Z_77500_a_iq.wav", "", [0.0119], 0.001),
    ("20171127T104156Z_77500_b_iq.wav", "", [0.0067], 0.001),
    ("20171127T104156Z_77500_b_iq.wav", "--tone 0", [0.0067], 0.001),
    ("voyager1_carrier.cf32", "--rate 9.999445", [0], 1e-4),
    ("voyager1_carrier.cf32", "--rate 9.999445 --tone 0 --start 10", [0], 1e-4),
    ("stereo_s16.wav", "", [29_736.6], 2),
    ("apt_mono_s16.wav", "", [2400.063], 0.01),
    ("apt_mono_s16.wav", "--start 6", [2400.063], 0.01),
    ("g001_433.92M_250k.cu8", "", [5900], 110),
    ("g001_433.92M_250k.cu8", "--tone 80k", [80_022.4], 0.5),
    ("g001_433.92M_250k.cu8", "--end 0.28", [80_022.4], 0.5),
    ("stereo_u8.wav", "", [-10_827], 5),
    ("stereo_f32.wav", "--start 0.082 --end 0.094", [22_611], 15),
    ("stereo_f32.wav", "--tone 22.6k", [22_611], 15),
    ("nbiot_uplink", "--start 0.04738 --end 0.04878", [47_267], 3),
    ("nbiot_uplink", "--tone 47k --span 1k", [47_267], 3),
    (
        "nbiot_uplink",
        "--tone 47267 --tone 43517 --tone 21017 --tone 24767",
        [47_267, 43_517, 21_017, 24_767],
        3,
    ),
]


@pytest.mark.parametrize(("name", "arguments", "expected_hz", "tolerance_hz"), PUBLIC_TONES)
def test_public_recordings(public_data, track, name, arguments, expected_hz, tolerance_hz):
    result = track(public_data / "iq" / name, *arguments.split())
    assert frequencies(result) == approx(expected_hz, abs=tolerance_hz)


def test_public_phase_records_played_as_iq(tmp_path, public_data, track):
    folder = public_data / "oscillators"
    beacons = np.fromfile(folder / "qo100_two_tone_phase.f32x2", "<f4").reshape(-1, 2)
    for phase_rad, mean_hz in zip(beacons.T, (2.595, 2.024), strict=True):
        path = write_sigmf(tmp_path / "qo100", np.exp(1j * phase_rad), sample_rate=100)
        assert frequencies(track(path, "--start", 50, "--end", 890)) == approx([mean_hz], abs=1e-3)
    phase_rad = np.fromfile(folder / "hl2_10mhz_phase.f32", "<f4")
    path = write_sigmf(tmp_path / "hl2", np.exp(1j * phase_rad), sample_rate=10)
    assert frequencies(track(path)) == approx([-3.57628e-3], abs=1e-7)
