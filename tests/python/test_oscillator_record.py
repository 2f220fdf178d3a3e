# SPDX-License-Identifier: GPL-3.0-or-later
"""`simulation.oscillator`: clocks that follow a measured one."""

import json

import numpy as np
import pytest
from gnuradio.dpasync import InputError, load_array, run
from gnuradio.dpasync.recording import SigmfWriter

TIMES_S = np.arange(40) * 0.5
ERRORS_S = 1e-9 * np.sin(TIMES_S)
QO100_HZ = 10.489e9


def array_with(folder, text, oscillator=None, scene=None, **keys):
    (folder / "clock.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    scene = {"oscillator": {"file": "clock.csv", **(oscillator or {})}, **(scene or {})}
    nodes = dict.fromkeys("abcd")
    keys = {
        "carrier": "915 MHz",
        "sample_rate": "1 MHz",
        "nodes": nodes,
        "simulation": scene,
    } | keys
    (folder / "array.yml").write_text(json.dumps(keys))
    return load_array(folder / "array.yml")


def rows(form="{},{}", scales=(1, 1), end="\n"):
    pairs = zip(TIMES_S * scales[0], ERRORS_S * scales[1], strict=True)
    return "".join(form.format(*pair) + end for pair in pairs)


@pytest.mark.parametrize(
    "text",
    [
        rows(),
        "time_s,error_s\n" + rows(),
        "My TCXO, run 3\n\nSeconds;Time error\n" + rows("{};{};").replace(".", ",") + ";;\n",
        ("t\tx\r\n" + rows("{}\t{}", end="\r\n\r\n")).encode("utf-16"),
        "\ufeff# a comment\n" + rows("  {}   {}"),
        '"Time (ms)","Error [ns]"\n' + rows('"{}", "{}"', (1e3, 1e9)),
        "Frequency standard, lab\nTime,Error\ns,ns\n" + rows(scales=(1, 1e9)),
        "error,time\n" + rows("{1},{0}"),
        ",time,note,error\n" + rows(",{},warm,{}"),
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, text):
    array = array_with(tmp_path, text)
    assert array.oscillator.step_s == pytest.approx(0.5) and not array.warnings
    assert array.oscillator.errors_s == pytest.approx(ERRORS_S, rel=1e-9, abs=0)
    assert array.world().q2_per_s == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "has no table"),
        (rows("{1}"), "clock.csv:1: has 1 columns"),
        (rows("{1},{0}"), "must rise in even steps"),
        (rows() + "30,0\n", "clock.csv:41: the first column must rise in even steps"),
        (rows() + "20,nan\n", "clock.csv:41: column 2 holds 'nan'"),
        ("t,x\nn/a,0\n" + rows(), "clock.csv:2: column 1 holds 'n/a'"),
        ("t,x\n#DIV/0!,0\n" + rows(), "clock.csv:2: column 1 holds '#DIV/0!'"),
        (rows() + "#REF!,0\n", "clock.csv:41: column 1 holds '#REF!'"),
        (rows() + "20,0,5\n", "clock.csv:41: has more numbers"),
        (rows(scales=(1, 1e9)), "is the error in seconds"),
        ("time,frequency (Hz)\n" + rows(), "is not a time"),
        ("0,0\n1,0\n", "at least 16 rows"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"simulation.oscillator.file: .*{cause}"):
        array_with(tmp_path, text)


def test_what_track_writes_gives_the_time_error_at_its_carrier(dpasync, tmp_path):
    times_s = np.arange(96000) / 48e3
    with SigmfWriter(tmp_path / "tone", 48e3, 100e6) as file:
        noise = 0.01 * np.random.default_rng(1).standard_normal(len(times_s))
        file.write(np.exp(1j * (2 * np.pi * 5e3 * times_s + np.cos(2 * np.pi * times_s))) + noise)
    dpasync.json("track", tmp_path / "tone.sigmf-meta", "--csv", tmp_path / "tracked.csv")
    text = (tmp_path / "tracked.csv").read_text()
    assert "taken to be at 915 MHz" in array_with(tmp_path, text).warnings[0]
    array = array_with(tmp_path, text, {"carrier": "100 MHz"})
    assert np.ptp(array.oscillator.errors_s) * 2 * np.pi * 100e6 == pytest.approx(2, rel=0.1)
    assert not array.warnings


def qo100_ratios(public_data, folder, scene, seeds):
    pairs = np.fromfile(public_data / "oscillators/qo100_two_tone_phase.f32x2", "<f4")
    errors_s = np.unwrap(pairs[1::2].astype(float)[5000:89000]) / (2 * np.pi * QO100_HZ)
    text = "".join(f"{index / 100},{error_s:.17g}\n" for index, error_s in enumerate(errors_s))
    array = array_with(folder, text, scene=scene, lead="10 ms")
    results = [run(array, seconds=3, seed=seed) for seed in seeds]
    assert all(each.locked and each.score.muted_fraction == 0 for each in results)
    assert all(each.score.false_lock_s == 0 for each in results)
    errors_deg = np.array([each.score.phase_error_deg for each in results])
    ratios = errors_deg / [each.score.oracle_deg for each in results]
    usual_deg, usual = np.median(errors_deg), np.median(ratios)
    print(f"{scene}: {usual_deg:.3f}°, {usual:.2f} × oracle, at worst {max(ratios):.2f}")
    return ratios


@pytest.mark.parametrize("count", [1, pytest.param(20, marks=pytest.mark.full)])
def test_an_array_locks_on_a_real_oscillator(public_data, tmp_path, count):
    seeds = range(1, count + 1)
    qo100_ratios(public_data, tmp_path, {"q1": 8.47e-24}, seeds)
    assert np.median(qo100_ratios(public_data, tmp_path, {}, seeds)) <= 1.25
