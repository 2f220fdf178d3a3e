# SPDX-License-Identifier: GPL-3.0-or-later
"""What each target of an array that aims is getting: by its samples, or by what the nodes say."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..array_file import ArrayFile
from ..array_file.payload import Payload
from ..payload import payload_cycle
from .simulated import SimulatedRig
from .streams import Splitter, Stream, Values

# Of the samples' usual power: a look with less of a payload in it fell between packets.
_LEAST_PRESENCE = 0.05
LIGHT_M_PER_S = 299_792_458.0


@dataclass(frozen=True)
class Reception:
    """One target's figures. What does not apply, or is not known, is NaN."""

    power_db: float
    """Of its payload, or of all payloads if it is avoided, over one node's at full power."""
    sir_db: float
    """Its payload over the others'. If it is avoided, what the others get over what it does."""
    coherent_gain: float = math.nan
    arrivals: Values | None = None
    """What each node adds to its payload."""

    def summary(self) -> dict[str, float]:
        return {key: getattr(self, key) for key in ("power_db", "sir_db", "coherent_gain")}


def by_nodes(
    array: ArrayFile, reports: Sequence[Sequence[Mapping[str, Any]]]
) -> dict[str, Reception]:
    """From rounds of every node's status."""

    def values(target: str, key: str) -> NDArray[np.float64]:
        rows = [
            [each.get("targets", {}).get(target, {}).get(key) for each in row] for row in reports
        ]
        return np.array(rows, float)

    def mean_db(levels_db: NDArray[np.float64], sign: int) -> float:
        known = levels_db[np.isfinite(levels_db)]
        return sign * _decibels(np.mean(10 ** (sign * known / 10))) if known.size else math.nan

    receptions = {}
    for aim in array.aims:
        phases = np.radians(values(aim.name, "own_phase_deg")[-1])
        receptions[aim.name] = Reception(
            mean_db(values(aim.name, "power_db"), 1),
            mean_db(values(aim.name, "sir_db"), -1),
            arrivals=np.nan_to_num(values(aim.name, "own_level")[-1] * np.exp(1j * phases)),
        )
    return receptions


class SampleJudge:
    """Looks at the simulated targets' samples. Nothing in its figures comes from a node."""

    def __init__(self, rig: SimulatedRig, started_s: float | None) -> None:
        """`started_s` is when the payloads that do not repeat were told to start."""
        array = self._array = rig.array
        self._rig = rig
        period = max(round(array.config().settings.slot_period_s * array.sample_rate_hz), 1)
        start = -(-round((started_s or 0.0) * array.sample_rate_hz) // period) * period
        sent = [None if aim.is_avoided else aim.payload or array.payload for aim in array.aims]
        payloads = list({id(each): each for each in sent if each}.values())
        self._wanted = [next((k for k, p in enumerate(payloads) if p is e), None) for e in sent]
        streams = [self._stream(payload, start) for payload in payloads]
        self._streams = [stream for stream in streams if stream]
        self._can_split = len(self._streams) == len(streams)
        self._splitter = Splitter(
            array.sample_rate_hz, array.settings["payload_bandwidth"], _longest_way_s(array)
        )
        # For each target and look: each stream's power there, and as one node would bring it.
        self._powers: list[list[NDArray[np.float64]]] = [[] for _ in sent]
        self.levels: list[list[NDArray[np.float64]]] = [[] for _ in sent]
        """For each target and look: its payload's level, and then each node's part of that."""
        self._arrivals: list[Values | None] = [None] * len(sent)

    def look(self) -> None:
        for target, wanted in enumerate(self._wanted if self._can_split else ()):
            shares = self._rig.look(target).astype(complex)
            first = self._rig.loop.listened_from(target)
            if not math.isfinite(first):
                continue
            parts = self._splitter.split(shares, round(first), self._streams)
            sent = np.array([_power(s.read(round(first), shares.shape[1])) for s in self._streams])
            alone = _power(self._rig.loop.paths(target)) * self._amplitude**2
            self._powers[target].append(np.array([_power(parts.sum(axis=1), -1), alone * sent]))
            if wanted is None:
                continue
            own = parts[wanted]
            self.levels[target].append(_levels(own))
            if sent[wanted] > _LEAST_PRESENCE * _power(self._streams[wanted].samples) and own.any():
                self._arrivals[target] = own @ own.sum(axis=0).conj()

    def receptions(self, gains: Sequence[float]) -> dict[str, Reception]:
        # [target][stream]: what arrives of it, over what one node would bring.
        totals = [
            np.sum(looks, axis=0) if looks else np.full((2, 1), np.nan) for looks in self._powers
        ]
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios = [total[0] / total[1] for total in totals]
        served = [
            ratios[t][k % len(ratios[t])] for t, k in enumerate(self._wanted) if k is not None
        ]
        receptions = {}
        for target, (aim, wanted) in enumerate(zip(self._array.aims, self._wanted, strict=True)):
            own = None if wanted is None else wanted % len(ratios[target])
            others = np.nansum(np.delete(ratios[target], [] if own is None else [own]))
            power = others if own is None else ratios[target][own]
            signal = np.mean(served) if own is None else power
            receptions[aim.name] = Reception(
                _decibels(power),
                _decibels(signal) - _decibels(others),
                gains[target],
                self._arrivals[target],
            )
        return receptions

    @property
    def _amplitude(self) -> float:
        return self._array.config().settings.payload_amplitude

    def _stream(self, payload: Payload, start: int) -> Stream | None:
        """None for a payload that is fed, if at all, and so is not known here."""
        if payload.samples is not None:
            return Stream(payload.samples, payload.repeats, 0 if payload.repeats else start)
        if self._array.settings["payload"] in ("live", "none"):
            return None
        cycle = payload_cycle(self._array)
        return Stream(np.ones(1, np.complex64) if cycle is None else cycle, True)


def _levels(parts: Values) -> NDArray[np.float64]:
    """Parts add up fully if they are in phase at each frequency, however their spectra differ."""
    spectra = np.fft.fft(parts * np.hanning(parts.shape[1]))
    each = np.linalg.norm(spectra, axis=1)
    in_step = max(float(np.linalg.norm(np.abs(spectra).sum(axis=0))), 1e-300)
    return np.array([np.linalg.norm(spectra.sum(axis=0)) / in_step * each.sum(), *each])


def _longest_way_s(array: ArrayFile) -> float:
    scene = array.settings["simulation"]
    nodes = [node.settings["position"] for node in array.nodes]
    ways_m = [
        math.dist(n, t.position) for n in nodes for t in array.targets.values() if n and t.position
    ]
    radios_s = 2 * ((scene.get("group_delay") or 0.0) + (scene.get("delay_mismatch") or 0.0))
    return radios_s + max(ways_m, default=0.0) / LIGHT_M_PER_S


def _power(samples: NDArray[Any], axis: int | None = None) -> Any:
    return np.mean(np.abs(samples) ** 2, axis=axis)


def _decibels(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else math.nan
