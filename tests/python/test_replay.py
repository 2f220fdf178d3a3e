# SPDX-License-Identifier: GPL-3.0-or-later
"""Replays of recordings that the product did not make."""

import numpy as np
import pytest
from gnuradio.dpasync import InputError, replay, run_options
from gnuradio.dpasync.array_file import parse_array
from numpy_air import ARRAY_FILE, FLOOR_DEG, RATE_HZ, Air, noise, read_tables, write_sigmf

SECONDS = 2.2
SHORT = 600_000  # samples


@pytest.fixture(scope="module")
def air():
    return Air(SECONDS, seed=1)


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "array.yml").write_text(ARRAY_FILE)
    return tmp_path


def record(lab, air, count=SHORT, **how):
    for name, samples in air.received.items():
        write_sigmf(lab / name, samples[:count], **how)


def replayed(lab, **keywords):
    result = replay(lab / "array.yml", lab, out=lab / "out", **keywords)
    return result, read_tables(lab / "out")


def capture(sample, time_s):
    return {"core:sample_start": sample, "core:datetime": f"2026-01-02T03:04:{time_s:012.9f}Z"}


def test_another_programs_recordings_lock_near_the_floor(dpasync, lab, air):
    record(lab, air, None, datatype="ci16_be")
    report = dpasync.json("replay", lab / "array.yml", lab, "--out", lab / "out")
    tables = read_tables(lab / "out")
    assert report["locked"]
    assert report["lock_time_s"] <= 0.2
    error_deg = air.phase_error_deg(tables, report["lock_time_s"] + 2e-3, SECONDS)
    print(f"{error_deg:.3f}°, {error_deg / FLOOR_DEG:.3f} × floor, {report['lock_time_s']:.4f} s")
    assert 0.9 <= error_deg / FLOOR_DEG <= 1.25
    for table in tables.values():
        assert np.array_equal(table["time_s"], (200 * np.arange(1, 22001) + 2000) / RATE_HZ)
        assert table["state"][0] == "acquiring"


def test_buffers_datatypes_and_cuts_change_no_row(lab, air, monkeypatch):
    record(lab, air)
    _, whole = replayed(lab)
    record(lab, air, datatype="cf64_le", rate_hz=None)
    with open(lab / "c.sigmf-data", "r+b") as file:
        file.truncate(16 * 400_123 + 5)
    monkeypatch.setattr(run_options, "_BUFFER_SAMPLES", 7 * 4 * 200)
    warnings = []
    _, cut = replayed(lab, warn=warnings.append)
    assert all(np.array_equal(cut[name], whole[name][:2000]) for name in whole)
    assert "the replay stops at 200 ms" in warnings[-1]


def test_files_start_at_their_own_times(lab, air):
    late = {"a": 0, "b": 4077, "c": 13_150, "d": 30}
    for name, samples in air.received.items():
        stamp = capture(0, 5 + late[name] / RATE_HZ)
        write_sigmf(lab / name, samples[late[name] : 2 * SHORT], captures=[stamp])
    result, tables = replayed(lab)
    assert result.locked
    assert {table["time_s"][0] for table in tables.values()} == {1.1e-3}
    starts_s = {name: samples / RATE_HZ for name, samples in late.items()}
    assert air.phase_error_deg(tables, 0.2, 0.59, starts_s) <= 1.25 * FLOOR_DEG


def test_a_gap_is_coasted_over(lab, air):
    record(lab, air, 2 * SHORT)
    stop, resume = 500_050, 520_120
    samples = np.delete(air.received["b"][: 2 * SHORT], slice(stop, resume))
    write_sigmf(lab / "b", samples, captures=[capture(0, 5), capture(stop, 5 + resume / RATE_HZ)])
    result, tables = replayed(lab)
    assert result.locked
    assert np.array_equal(tables["b"]["time_s"], tables["a"]["time_s"])
    assert air.phase_error_deg(tables, 0.2, 0.6) <= 1.5 * FLOOR_DEG


def record_dated(lab, air, late_s, step=SHORT, skipped=0):
    """`late_s(name)` is added to each stamp. Node c starts so many samples after the others."""
    for name, samples in air.received.items():
        first = skipped * (name == "c")
        stamps = [capture(at, 5 + at / RATE_HZ + late_s(name)) for at in range(0, 2 * SHORT, step)]
        write_sigmf(lab / name, samples[first : first + 2 * SHORT], captures=stamps)


@pytest.fixture(scope="module")
def exactly_dated(tmp_path_factory, air):
    lab = tmp_path_factory.mktemp("exact")
    (lab / "array.yml").write_text(ARRAY_FILE)
    record_dated(lab, air, lambda name: 0)
    return replayed(lab)[1]


def test_a_pcs_late_stamps_change_no_row(lab, air, exactly_dated):
    random, warnings = np.random.default_rng(3), []
    record_dated(lab, air, lambda name: random.uniform(0, 2e-4), 200_000)
    result, tables = replayed(lab, warn=warnings.append)
    assert result.locked and not warnings
    assert all(np.array_equal(tables[name], exactly_dated[name]) for name in tables)


@pytest.mark.parametrize(
    ("name", "late_s", "words"),
    [("c", 0.02, "20 ms before"), ("a", 3e-4, "300 µs before"), ("b", -0.45, "450 ms after")],
)
def test_a_wrong_date_is_named_and_changes_no_row(lab, air, exactly_dated, name, late_s, words):
    warnings = []
    record_dated(lab, air, lambda each: late_s * (each == name))
    _, tables = replayed(lab, warn=warnings.append)
    (warning,) = warnings
    assert f"{name}.sigmf-meta: its pilots show that it began {words} its core:datetime" in warning
    assert all(np.array_equal(tables[name], exactly_dated[name]) for name in tables)


def test_a_late_start_that_the_dates_hide_is_found(lab, air):
    warnings = []
    record_dated(lab, air, lambda name: 0, skipped=40_030)
    _, tables = replayed(lab, warn=warnings.append)
    assert "c.sigmf-meta: its pilots show that it began 20 ms after" in warnings[0]
    assert air.phase_error_deg(tables, 0.2, 0.59, {"c": 40_030 / RATE_HZ}) <= 1.25 * FLOOR_DEG


def test_a_date_that_no_pilot_confirms_is_named(lab, air):
    warnings = []
    record_dated(lab, air, lambda name: 0)
    write_sigmf(lab / "c", noise(np.random.default_rng(2), SHORT), captures=[capture(0, 5.02)])
    replayed(lab, warn=warnings.append)
    assert "c.sigmf-meta: its core:datetime has it begin 20 ms after the others" in warnings[0]


@pytest.mark.parametrize("mirror", [np.conj, lambda samples: 1j * samples.conj()])
def test_swapped_i_and_q_are_named(lab, air, mirror):
    record(lab, air)
    write_sigmf(lab / "c", mirror(air.received["c"][:SHORT]))
    with pytest.raises(InputError, match=r"c\.sigmf-meta: its pilots are mirrored"):
        replayed(lab)


def test_a_deaf_node_names_the_pilots_that_it_misses(dpasync, lab, air):
    record(lab, air)
    write_sigmf(lab / "c", noise(np.random.default_rng(2), SHORT))
    result = dpasync("replay", lab / "array.yml", lab, "--out", lab / "out")
    assert result.returncode == 1
    expected = "node c (acquiring) is missing the pilot of a (-713 kHz), b (-452 kHz), d (604 kHz)"
    assert expected in result.stderr
    assert set(read_tables(lab / "out")["c"]["state"]) == {"acquiring"}


@pytest.mark.parametrize(
    ("count", "how", "cause"),
    [
        (1000, {"rate_hz": 2.4e6}, "core:sample_rate is 2.4 MS/s, but .* has sample_rate: 2 MS/s"),
        (1000, {"captures": [{"core:frequency": 915e6}]}, "core:frequency is 915 MHz, but"),
        (
            1000,
            {
                "captures": [
                    {"core:frequency": 1e9},
                    {"core:sample_start": 9, "core:frequency": 2e9},
                ]
            },
            "core:frequency is 2 GHz from sample 9",
        ),
        (1000, {"captures": [capture(0, 7)]}, "core:datetime is 2 s after that of"),
        (
            1000,
            {
                "captures": [
                    {"core:global_index": 0},
                    {"core:sample_start": 9, "core:global_index": 10**12},
                ]
            },
            "the gaps .* too long to coast over",
        ),
        (199, {}, "holds 199 samples, but one round takes 200"),
    ],
)
def test_a_recording_that_does_not_fit_is_refused(tmp_path, count, how, cause):
    for name in "abc":
        write_sigmf(tmp_path / name, np.ones(1000, np.complex64), captures=[capture(0, 5)])
    write_sigmf(tmp_path / "d", np.ones(count, np.complex64), **how)
    with pytest.raises(InputError, match=rf"d\.sigmf-meta: {cause}"):
        replay(parse_array(ARRAY_FILE), tmp_path, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_missing_recording_is_named(dpasync, lab):
    assert "a.sigmf-meta" in dpasync.refusal("replay", lab / "array.yml", lab, "--out", lab / "out")


def test_results_never_land_on_a_recording(lab):
    for name in "abcd":
        write_sigmf(lab / name, np.ones(1000, np.complex64))
    (lab / "out").mkdir()
    (lab / "out/b.csv").symlink_to(lab / "a.sigmf-data")
    with pytest.raises(InputError, match="is part of a recording"):
        replayed(lab)
    assert (lab / "a.sigmf-data").stat().st_size == 8000
