# SPDX-License-Identifier: GPL-3.0-or-later
"""Ordinary signals on which `track` could give a wrong figure with no warning."""

import numpy as np
import pytest
import recording_files as files
from pytest import approx
from recording_files import RATE, dated, noise, tone, write, write_sigmf

FREQ_HZ = -5368.25
SAMPLE = np.arange(RATE)
TONE, NOISE = tone(RATE, FREQ_HZ), noise(RATE, 31)


def stepped(kind, step_deg, at):
    since = np.maximum(SAMPLE - at, 0)
    share = 1 - np.exp(-since / 100) * np.cos(since / 60) if kind == "relock" else since > 0
    level = {"gain": np.where(since, 0.4, 1), "zeros": (since == 0) | (since > 400)}.get(kind, 1)
    return TONE * level * np.exp(1j * np.radians(step_deg) * share) + NOISE


@pytest.mark.parametrize("kind", ["jump", "relock", "gain", "zeros"])
@pytest.mark.parametrize(
    ("step_deg", "at"), [(90, 24_000), (-6, 17_001), (179, 30_700), (-130, 2500), (30, 45_000)]
)
def test_a_step_in_phase_is_reported_and_left_out(track, kind, step_deg, at):
    result = track(stepped(kind, step_deg, at))
    (found,) = result["tones"]
    assert (found["freq_hz"], found["stretches"]) == (approx(FREQ_HZ, abs=0.003), 2)
    (step,) = found["steps"]
    assert step["time_s"] == approx(at / RATE, abs=0.02)
    assert (step["phase_deg"] - step_deg + 180) % 360 == approx(180, abs=3)
    assert found["q1"] < 1e-22 and "steps by" in result["warnings"][-1]


@pytest.mark.parametrize("at", [60, 200, 700, 47_500, 47_900])
def test_a_step_at_either_end_moves_no_figure(track, at):
    (found,) = track(stepped("jump", 60, at))["tones"]
    assert found["freq_hz"] == approx(FREQ_HZ, abs=0.003) and found["q1"] < 1e-22


def test_samples_that_were_dropped_unmarked(track):
    lost = [*range(9000, 9002), *range(30_000, 31_364)]
    (found,) = track(np.delete(TONE + NOISE, lost))["tones"]
    assert (found["freq_hz"], len(found["steps"])) == (approx(FREQ_HZ, abs=0.003), 2)


def test_a_small_step_in_a_weak_tone(track):
    samples = TONE * np.exp(0.4j * (SAMPLE > 20_000)) + noise(RATE, 3)
    (found,) = track(samples)["tones"]
    assert (found["freq_hz"], len(found["steps"])) == (approx(FREQ_HZ, abs=0.02), 1)


def test_steps_in_more_rounds_than_are_searched_at_once(track):
    samples = TONE * np.exp(1j * np.searchsorted([5000, 32_768, 40_000], SAMPLE, "right"))
    (found,) = track(samples + NOISE, "--interval", 1 / RATE)["tones"]
    assert [step["time_s"] * RATE for step in found["steps"]] == approx(
        [5000, 32_768, 40_000], abs=5
    )


@pytest.mark.parametrize("kind", ["drift", "hop", "wander", "click"])
def test_what_is_no_step(track, kind):
    phase_rad = {
        "drift": 300 * (SAMPLE / RATE) ** 2,
        "hop": 1e-3 * np.maximum(SAMPLE - 20_000, 0),
        "wander": np.cumsum(np.random.default_rng(1).normal(0, 0.01, RATE)),
        "click": 2.0 * (abs(SAMPLE - 20_000) < 20),
    }[kind]
    assert track(TONE * np.exp(1j * phase_rad) + NOISE)["tones"][0]["steps"] == []


@pytest.mark.parametrize("walk_rad", [0.04, 0.08])
@pytest.mark.parametrize("silence_s", [0, 2])
def test_a_tone_with_much_phase_noise_is_followed_throughout(track, walk_rad, silence_s):
    phase_rad = np.cumsum(np.random.default_rng(1).normal(0, walk_rad, RATE))
    samples = np.pad(TONE * np.exp(1j * phase_rad), (0, silence_s * RATE))
    (found,) = track(samples + noise(len(samples), 31))["tones"]
    assert found["freq_hz"] == approx(FREQ_HZ + phase_rad[-1] / (2 * np.pi), abs=0.5)
    assert found["heard_s"] > 0.98


def test_late_time_stamps_break_no_stretch(tmp_path, track):
    starts = SAMPLE[::4800]
    captures = dated(starts, starts / RATE + np.random.default_rng(1).uniform(0, 2e-4, 10))
    (found,) = track(write_sigmf(tmp_path / "a", TONE + NOISE, captures=captures))["tones"]
    assert (found["freq_hz"], found["stretches"]) == (approx(FREQ_HZ, abs=0.001), 1)


@pytest.mark.parametrize("kind", ["white", "wide", "slow", "swinging", "offset"])
def test_a_stronger_line_at_dc_is_taken_or_named(track, kind):
    jitter = np.random.default_rng(2).standard_normal(RATE)
    phase_rad = {
        "white": 0.2 * jitter,
        "wide": jitter,
        "slow": 0.02 * np.cumsum(jitter),
        "swinging": 2.405 * np.sin(2 * np.pi * 3 * SAMPLE / RATE),  # which leaves no mean
        "offset": 0,
    }[kind]
    result = track(np.exp(1j * phase_rad) + 0.1 * TONE + NOISE)
    freq_hz, is_named = result["tones"][0]["freq_hz"], "--tone 0" in "".join(result["warnings"])
    assert (freq_hz == approx(FREQ_HZ, abs=0.1)) if is_named else abs(freq_hz) < 1
    assert is_named == (kind == "offset") or kind in ("wide", "swinging")


@pytest.mark.parametrize("is_coherent", [False, True])
@pytest.mark.parametrize(("period", "length", "count"), [(4800, 3400, 10), (2400, 900, 12)])
def test_trimming_noise_changes_nothing(track, is_coherent, period, length, count):
    sample = np.arange(3 * RATE)
    phases = np.exp(2j * np.pi * np.random.default_rng(1).random(99) * (not is_coherent))
    bursts = (sample % period < length) * (sample < count * period) * phases[sample // period]
    samples = bursts * tone(3 * RATE, 3000.3) + noise(3 * RATE, 20)
    end_s = ((count - 1) * period + length + 600) / RATE
    whole, trimmed = track(samples)["tones"][0], track(samples, "--end", end_s)["tones"][0]
    assert whole["freq_hz"] == approx(3000.3, abs=0.1)
    assert trimmed["freq_hz"] == approx(whole["freq_hz"], abs=1e-3)
    assert trimmed["stretches"] == whole["stretches"] <= count


def test_trimming_the_noise_after_real_bursts(public_data, track):
    path = public_data / "iq/g001_433.92M_250k.cu8"
    whole, trimmed = track(path)["tones"][0], track(path, "--end", 0.485)["tones"][0]
    assert trimmed["freq_hz"] == approx(whole["freq_hz"], abs=1e-3)
    assert trimmed["stretches"] == whole["stretches"]


@pytest.mark.parametrize("right_rad", [0, 0.3, np.pi])
@pytest.mark.parametrize("hiss", [0, 0.1])
def test_stereo_audio_is_at_a_positive_frequency(tmp_path, track, right_rad, hiss):
    angle = 2 * np.pi * 440 * SAMPLE / RATE
    samples = 0.4 * (np.sin(angle) + 1j * np.sin(angle + right_rad) + hiss * noise(RATE, 0))
    result = track(write(tmp_path / "a.wav", files.wav(samples)))
    assert result["tones"][0]["freq_hz"] == approx(440, abs=0.003)
    assert "audio" in result["warnings"][0]


FAST_RATE, FAST_COUNT = 1e6, 300_000


def beside_a_wide_signal(tmp_path, kind, period=FAST_COUNT):
    """A 30 dB tone at 320 kHz, and a signal of about ±100 kHz that is 13 dB stronger."""
    spectrum, freq_hz = np.fft.fft(noise(period, 0, 7)), np.fft.fftfreq(period, 1 / FAST_RATE)
    wide = np.resize(
        np.fft.ifft(spectrum * (abs(freq_hz) < (15e3 if kind == "fm" else 1e5))), FAST_COUNT
    )
    if kind == "fm":
        wide = np.exp(2j * np.pi * np.cumsum(wide.real / wide.real.std()) * 0.03)
    samples = 10**0.65 * wide / wide.std() + tone(FAST_COUNT, 320e3, FAST_RATE)
    return write_sigmf(tmp_path / "a", samples + noise(FAST_COUNT, 30), sample_rate=FAST_RATE)


@pytest.mark.parametrize("interval", [[], ["--interval", "0.3 ms"], ["--interval", "20 ms"]])
def test_a_strong_signal_elsewhere_is_no_noise(tmp_path, track, interval):
    (found,) = track(beside_a_wide_signal(tmp_path, "noise"), "--tone", "320k", *interval)["tones"]
    assert (found["freq_hz"], found["snr_db"]) == (approx(320e3, abs=0.002), approx(30, abs=0.5))


@pytest.mark.parametrize(
    ("kind", "period"),
    [("noise", FAST_COUNT), ("fm", FAST_COUNT), *(("noise", n) for n in (2000, 16_384, 50_000))],
)
def test_no_tone_is_found_in_another_signal(tmp_path, track, kind, period):
    path = beside_a_wide_signal(tmp_path, kind, period)
    result = track(path, "--tone", "100k", "--tone", "-90k", "--tone", "320k", exit_code=1)
    assert [each["freq_hz"] for each in result["tones"]] == [None, None, approx(320e3, abs=0.01)]


def test_a_narrow_span_singles_out_one_line_of_a_comb(tmp_path, track):
    path = beside_a_wide_signal(tmp_path, "noise", 2000)
    assert "a narrow --span" in track(path, "--tone", "-90k", exit_code=1)["warnings"][0]
    (found,) = track(path, "--tone", "-90k", "--span", 200)["tones"]
    assert found["freq_hz"] == approx(-90e3, abs=0.01)


def test_a_weak_tone_just_beside_a_comb(tmp_path, track):
    comb = np.resize(np.fft.ifft(np.arange(2000) < 200) * 200, FAST_COUNT)
    samples = comb + 0.1 * tone(FAST_COUNT, 105e3, FAST_RATE) + noise(FAST_COUNT, 10)
    path = write_sigmf(tmp_path / "a", samples, sample_rate=FAST_RATE)
    assert track(path, "--tone", "105k")["tones"][0]["freq_hz"] == approx(105e3, abs=0.1)
