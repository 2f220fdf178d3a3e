# SPDX-License-Identifier: GPL-3.0-or-later
"""The Allan deviation of three real clocks, against Stable32's tables."""

import numpy as np
import pytest
from gnuradio.dpasync import _track
from recording_files import write_sigmf


def time_error_s(folder, clock):
    if clock == "ocxo":
        return np.append(0, np.cumsum(np.loadtxt(folder / "ocxo_frequency.txt") / 1e7 - 1))
    return np.loadtxt(folder / f"{clock}_phase.txt.gz")


def stable32(folder, clock):
    return {int(row[0]): row[5] for row in np.loadtxt(folder / f"{clock}_stable32_oadev.txt")}


@pytest.mark.parametrize("clock", ["ocxo", "gps", "cs"])
def test_every_row_of_the_table(public_data, clock):
    phases = time_error_s(public_data / "oscillators", clock)
    table = stable32(public_data / "oscillators", clock)
    rounds = np.zeros(len(phases), _track.ROUND)
    rounds["index"], rounds["phase_rad"] = np.arange(len(phases)), phases
    allan = _track.Allan(list(table))
    for batch in np.array_split(rounds, 7):
        allan.add(batch)
    ratios = np.array([deviation for deviation, _ in allan.deviations()]) / list(table.values())
    print(f"{clock}: at most {100 * np.abs(ratios - 1).max():.3f} % off in {len(table)} rows")
    assert ratios == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("clock", "carrier_hz"), [("ocxo", 1e7), ("gps", 1e6)])
def test_through_track_from_iq(tmp_path, public_data, dpasync, clock, carrier_hz):
    samples = np.exp(2j * np.pi * carrier_hz * time_error_s(public_data / "oscillators", clock))
    path = write_sigmf(tmp_path / "a", samples, sample_rate=1, captures=[{"frequency": carrier_hz}])
    near_hz = 0.125 if clock == "ocxo" else 0
    (tone,) = dpasync.json("track", path, "--tone", near_hz, "--interval", 1)["tones"]
    measured = {round(point["tau_s"]): point["deviation"] for point in tone["allan"]}
    table = stable32(public_data / "oscillators", clock)
    assert [measured[tau] / table[tau] for tau in table] == pytest.approx(
        [1] * len(table), abs=0.01
    )
