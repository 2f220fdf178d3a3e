# SPDX-License-Identifier: GPL-3.0-or-later
"""Files whose samples are not what their name, header or time stamps say."""

import numpy as np
import pytest
from gnuradio.dpasync.errors import InputError
from gnuradio.dpasync.recording import open_recording
from numpy.testing import assert_allclose
from recording_files import RATE, dated, encode, noise, read, spans, tone, wav, write, write_sigmf

TONE = tone(RATE, -5368.25) + noise(RATE, 31)
SUFFIXES = {"cfile": "cf32_le", "cs16": "ci16_le", "cs8": "ci8", "cu8": "cu8"}


@pytest.mark.parametrize(
    ("stored", "level", "suffix", "advice"),
    [
        ("ci16_le", 0.25, "cfile", "cs16"),
        ("ci16_le", 0.9, "cfile", "cs16"),
        ("ci16_le", 0.002, "cfile", "cs16"),
        ("cu8", 0.1, "cf32", "cu8"),
        ("ci8", 0.1, "cf32", "cs8"),
        ("cf32_be", 0.1, "cf32", "cf32_be"),
        ("cf64_le", 0.1, "cf32", "cf64"),
        ("cf32_le", 0.1, "cs16", "cf32"),
        ("cf32_le", 0.1, "cu8", "cf32"),
        ("ci16_be", 0.1, "cs16", "ci16_be"),
        ("ci16_le", 0.03, "cs8", "cs16"),
        ("cu8", 0.1, "cs8", "cu8"),
        ("ci8", 0.1, "cu8", "cs8"),
    ],
)
def test_a_name_that_gives_the_wrong_format(tmp_path, stored, level, suffix, advice):
    path = write(tmp_path / f"48k.{suffix}", encode(level * TONE, stored))
    with pytest.raises(InputError, match="--format") as refusal:
        open_recording(path)
    assert advice in str(refusal.value).partition(": ")[2]
    _, samples, warnings = read(path, format=stored)
    assert_allclose(samples, level * TONE, atol=0.006)
    assert not warnings


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("level", [0.9, 0.3, 0.02])
@pytest.mark.parametrize("kind", ["tone", "noise", "carrier", "bursts", "pure"])
def test_a_true_name_is_believed(tmp_path, suffix, level, kind):
    samples = {
        "tone": TONE,
        "noise": noise(RATE, 14),
        "carrier": 0.6 + 0.6j + noise(RATE, 35),
        "bursts": tone(RATE, 900) * (np.arange(RATE) % 9000 < 900) + noise(RATE, 35),
        "pure": tone(RATE, RATE / 4),
    }[kind]
    path = write(tmp_path / f"48k.{suffix}", encode(level * samples, SUFFIXES[suffix]))
    assert_allclose(read(path)[1], level * samples, atol=0.006)


def test_the_user_has_the_last_word_on_integers(tmp_path):
    path = write(tmp_path / "48k.cs8", encode(0.1 * TONE, "cu8"))
    assert "look like cu8 and not ci8: check --format" in read(path, format="cs8")[2][0]


def test_a_datatype_that_is_wrong(tmp_path):
    with pytest.raises(InputError, match="not cf32_le samples: correct core:datatype"):
        open_recording(write_sigmf(tmp_path / "a", encode(0.3 * TONE, "ci16_le")))


def test_many_nans_are_only_damage(tmp_path):
    samples = np.where(np.arange(RATE) % 3, TONE, np.nan)
    assert "NaN" in read(write(tmp_path / "48k.cfile", encode(samples, "cf32_le")))[2][0]


@pytest.mark.parametrize(("left", "right"), [(1, 1), (1, -1), (1, 0), (0, 1), (0.3, 1)])
def test_one_signal_in_two_channels_is_audio(tmp_path, left, right):
    sound = 0.5 * TONE.real
    path = write(tmp_path / "a.wav", wav((left + 1j * right) * sound))
    recording, samples, warnings = read(path)
    assert recording.is_real and len(warnings) == 1 and "audio" in warnings[0]
    assert_allclose(samples, sound, atol=2e-5)
    assert not open_recording(path, format="cs16").is_real


def test_a_keyed_carrier_at_dc_is_no_audio(tmp_path):
    keyed = (0.5 + 0.5j) * (np.arange(RATE) % 1000 < 500)
    assert not open_recording(write(tmp_path / "a.wav", wav(keyed))).is_real


STARTS = np.arange(0, RATE, 4800)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("most_late_s", [2e-4, 0.016])
@pytest.mark.parametrize("kind", ["tone", "noise"])
def test_a_pcs_late_stamps_are_no_gaps(tmp_path, seed, most_late_s, kind):
    late_s = np.random.default_rng(seed).uniform(0, most_late_s, len(STARTS))
    samples = TONE if kind == "tone" else noise(RATE, 0)
    path = write_sigmf(tmp_path / "a", samples, captures=dated(STARTS, STARTS / RATE + late_s))
    recording, _, warnings = read(path)
    assert (spans(recording), warnings) == ([(0, RATE, None)], [])
    assert most_late_s / 3 < recording.date_jitter_s < 1.1 * most_late_s


@pytest.mark.parametrize("freq_hz", [-5368.25, 1000])
@pytest.mark.parametrize("claimed", [3, 48, 500])
@pytest.mark.parametrize("is_true", [False, True])
def test_the_samples_show_whether_one_late_stamp_is_a_gap(tmp_path, freq_hz, claimed, is_true):
    samples = tone(RATE, freq_hz) + noise(RATE, 31)
    samples = np.delete(samples, slice(9000, 9000 + claimed * is_true))
    captures = dated([0, 9000], [0, (9000 + claimed) / RATE])
    recording, _, warnings = read(write_sigmf(tmp_path / "a", samples, captures=captures))
    is_whole_cycles = (freq_hz, claimed) == (1000, 48)  # Nothing shows, so the stamp stands.
    assert recording.segments[-1].position == (9000 + claimed) * (is_true or is_whole_cycles)
    assert not warnings


@pytest.mark.parametrize("lost", [7, 700, 9000])
def test_a_true_gap_among_late_stamps_is_kept_and_said_to_be_rough(tmp_path, lost):
    late_s = np.random.default_rng(1).uniform(0, 2e-4, len(STARTS))
    samples = np.delete(tone(RATE + lost, -5368.25), slice(STARTS[4], STARTS[4] + lost))
    captures = dated(STARTS, (STARTS + lost * (STARTS[4] <= STARTS)) / RATE + late_s)
    path = write_sigmf(tmp_path / "a", samples + noise(RATE, 31), captures=captures)
    recording, _, (warning,) = read(path)
    assert recording.segments[-1].end == pytest.approx(RATE + lost, abs=10)
    assert f"roughly measure the break at sample {STARTS[4]}" in warning
