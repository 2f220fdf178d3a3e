# SPDX-License-Identifier: GPL-3.0-or-later
"""Four radios in NumPy alone. It shares no code with the product, so it can judge a replay."""

import json

import numpy as np

CARRIER_HZ = 1e9
RATE_HZ = 2e6
Q1_S, Q2_PER_S = 8.47e-22, 5.51e-18
LEAD_S = 1e-3
PILOTS_HZ = {"a": -713e3, "b": -452e3, "c": 381e3, "d": 604e3}
ARRAY_FILE = (
    "carrier: 1 GHz\nsample_rate: 2 MHz\nlead: 1 ms\ntolerance: 2.5 ppm\nnodes:\n"
    + "".join(f"  {name}: {{pilot: {pilot_hz}}}\n" for name, pilot_hz in PILOTS_HZ.items())
)
FLOOR_DEG = 360 * CARRIER_HZ * np.sqrt((Q1_S * LEAD_S + Q2_PER_S * LEAD_S**3 / 3) * (1 - 1 / 4))

_CLOCK_STEP_S = 5e-6
_PILOT_AMPLITUDE = 0.02


class Air:
    """Each node hears the others at 30 dB, itself 30 dB above that, DC, and images at -35 dB."""

    def __init__(self, seconds, seed):
        self._random = np.random.default_rng(seed)
        self._grid_s = np.arange(-1e-3, seconds + 1e-2, _CLOCK_STEP_S)
        self._clock_errors_s = {name: self._clock_error_s() for name in PILOTS_HZ}
        own_time_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
        self.received = {name: self._receive(name, own_time_s) for name in PILOTS_HZ}

    def phase_error_deg(self, tables, from_s, to_s, starts_s=None):
        """The RMS error at the antennas, had each node sent as its CSV table says."""
        true_s = np.arange(from_s, to_s, 37e-6)
        phases = []
        for name, table in tables.items():
            error_s = np.interp(true_s, self._grid_s, self._clock_errors_s[name])
            file_s = true_s + error_s - (starts_s or {}).get(name, 0)
            rows = table[np.searchsorted(table["time_s"], file_s, side="right") - 1]
            assert set(rows["state"]) <= {"locked", "holdover"}, f"{name} was muted"
            turns = CARRIER_HZ * error_s + rows["freq_hz"] * (file_s - rows["time_s"])
            phases.append(rows["phase_rad"] + 2 * np.pi * turns)
        phases = np.array(phases) - np.mean(phases, axis=0)
        return np.degrees(np.sqrt(phases.var(axis=1).mean()))

    def _clock_error_s(self):
        white, walk = self._random.standard_normal((2, len(self._grid_s)))
        rate = self._random.uniform(-2e-6, 2e-6) + np.cumsum(walk) * np.sqrt(
            Q2_PER_S * _CLOCK_STEP_S
        )
        error_s = np.cumsum(rate * _CLOCK_STEP_S + white * np.sqrt(Q1_S * _CLOCK_STEP_S))
        return error_s - np.interp(0, self._grid_s, error_s)

    def _receive(self, name, own_time_s):
        own_error_s = self._clock_errors_s[name]
        samples = np.zeros(len(own_time_s), np.complex64)
        for sender, pilot_hz in PILOTS_HZ.items():
            ahead_s = self._clock_errors_s[sender] - own_error_s
            turns = np.interp(
                own_time_s, self._grid_s + own_error_s, (CARRIER_HZ + pilot_hz) * ahead_s
            )
            turns += pilot_hz * own_time_s + self._random.random()
            angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
            amplitude = _PILOT_AMPLITUDE * (10**1.5 if sender == name else 1)
            samples.real += amplitude * np.cos(angle)
            samples.imag += amplitude * np.sin(angle)
        samples += np.complex64(10 ** (-35 / 20) * np.exp(0.7j)) * samples.conj()
        samples += np.complex64(_PILOT_AMPLITUDE * (2 - 1j))
        return samples + noise(self._random, len(samples))


def noise(random, count):
    parts = random.standard_normal(2 * count, np.float32)
    return parts.view(np.complex64) * np.float32(_PILOT_AMPLITUDE * np.sqrt(1e-3 / 2))


def write_sigmf(stem, samples, datatype="cf32_le", captures=(), rate_hz=RATE_HZ):
    dtype, scale = {"cf32_le": ("<f4", 1), "ci16_be": (">i2", 32767), "cf64_le": ("<f8", 1)}[
        datatype
    ]
    values = samples.view(np.float32)
    (np.rint(values * scale) if scale > 1 else values).astype(dtype).tofile(f"{stem}.sigmf-data")
    fields = {"core:datatype": datatype} | ({"core:sample_rate": rate_hz} if rate_hz else {})
    with open(f"{stem}.sigmf-meta", "w") as file:
        json.dump({"global": fields, "captures": list(captures)}, file)


def read_tables(folder):
    columns = [("time_s", float), ("phase_rad", float), ("freq_hz", float), ("state", "U9")]
    tables = {}
    for name in PILOTS_HZ:
        with open(folder / f"{name}.csv") as file:
            assert file.readline() == "time_s,phase_rad,freq_hz,state\n"
            tables[name] = np.loadtxt(file, columns, delimiter=",")
    return tables
