# SPDX-License-Identifier: GPL-3.0-or-later
"""Phase error and coherent gain, from what the probe heard."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..array_file import ArrayFile
from .rig import BeamError
from .sounding import Hearing

# Of its usual amplitude: below this a node counts as muted.
_PRESENT = 0.25
Reals = NDArray[np.float64]


@dataclass(frozen=True)
class Slice:
    start_s: float
    hearing: Hearing
    estimates_deg: Sequence[float]
    """What each node said of its own error."""


@dataclass(frozen=True)
class Verdict:
    """One method. The first four have a row for each instant, and the rest one for each node."""

    time_s: Reals
    gain: Reals
    wander_deg: Reals
    """Each node's phase, less the nodes' mean and less `offset_deg`. NaN while it is muted."""
    noise_deg: Reals
    """What the probe's own noise adds to that."""
    offset_deg: Reals
    delay_s: Reals
    amplitude: Reals
    estimate_deg: Reals

    def phase_deg(self) -> Reals:
        return (self.wander_deg + self.offset_deg + 180) % 360 - 180

    def complex_amplitudes(self) -> NDArray[np.complex128]:
        return self.amplitude * np.exp(1j * np.radians(self.offset_deg))

    def error_deg(self, axis: int | None = None) -> Any:
        """The RMS wander, with the probe's noise taken out."""
        excess = np.nanmean(self.wander_deg**2 - self.noise_deg**2, axis=axis)
        return np.sqrt(np.maximum(excess, 0))

    def summary(self, names: Sequence[str]) -> dict[str, Any]:
        columns = {
            "phase_error_deg": self.error_deg(axis=0),
            "estimated_error_deg": self.estimate_deg,
            "offset_deg": self.offset_deg,
            "delay_s": self.delay_s,
            "gain_db": 20 * np.log10(self.amplitude / self.amplitude.max()),
        }
        return {
            "phase_error_deg": float(self.error_deg()),
            "offset_deg": float(np.sqrt(np.mean(self.offset_deg**2))),
            "noise_deg": float(np.sqrt(np.nanmean(self.noise_deg**2))),
            "coherent_gain": float(self.gain.mean()),
            "coherent_gain_median": float(np.median(self.gain)),
            "coherent_gain_p5": float(np.percentile(self.gain, 5)),
            "muted_fraction": float(np.isnan(self.wander_deg).any(axis=1).mean()),
            "instants": len(self.gain),
            "nodes": {
                name: {key: float(column[index]) for key, column in columns.items()}
                for index, name in enumerate(names)
            },
        }


def judge(array: ArrayFile, slices: Sequence[Slice]) -> Verdict:
    hearings = [each.hearing for each in slices]
    readings = np.stack([hearing.readings for hearing in hearings])
    heard = readings["is_heard"].any(axis=0)
    if unheard := [node.name for node in array.nodes if not heard[node.index]]:
        raise BeamError("the probe cannot hear {nodes}", unheard)
    usual = np.nanmedian(readings["amplitude"], axis=0)
    trace = np.concatenate([_without_unheard(hearing) for hearing in hearings])
    is_present = np.abs(trace) > _PRESENT * usual
    trace = np.where(is_present, trace, 0)
    offset_rad, wander_rad = _split_phases(trace)
    levels = np.where(is_present, np.abs(trace), usual)
    noise = np.concatenate([hearing.noise for hearing in hearings])[:, None]
    # Taking out the nodes' mean takes some of each one's noise away, and adds some of the others'.
    variances, count = (noise / usual) ** 2 / 2, len(array.nodes)
    variances = variances * (1 - 2 / count) + variances.mean(axis=1, keepdims=True) / count
    powers = np.concatenate([_payload_power(array, hearing, usual) for hearing in hearings])
    delays_s = readings["delay_s"] - np.ma.masked_invalid(readings["delay_s"]).mean(1)[:, None]
    return Verdict(
        time_s=np.concatenate(
            [s.start_s + s.hearing.period_s * (1 + np.arange(len(s.hearing.trace))) for s in slices]
        ),
        gain=powers / levels.sum(axis=1) ** 2,
        wander_deg=np.degrees(wander_rad),
        noise_deg=np.where(is_present, np.degrees(np.sqrt(variances)), np.nan),
        offset_deg=np.degrees(offset_rad),
        delay_s=np.nanmedian(np.ma.filled(delays_s, np.nan), axis=0),
        amplitude=usual,
        estimate_deg=np.median([each.estimates_deg for each in slices], axis=0),
    )


def _without_unheard(hearing: Hearing) -> NDArray[np.complex128]:
    return np.where(hearing.readings["is_heard"], hearing.trace, 0).astype(complex)


def _payload_power(array: ArrayFile, hearing: Hearing, usual: Reals) -> Reals:
    """Of the sum, for a payload that fills its band evenly: unequal delays cost some of it."""
    trace = _without_unheard(hearing)
    trace = np.where(np.abs(trace) > _PRESENT * usual, trace, 0)
    delays_s = np.nan_to_num(hearing.readings["delay_s"])
    overlap = np.sinc(array.settings["payload_bandwidth"] * (delays_s[:, None] - delays_s))
    return np.einsum("ti,ij,tj->t", trace, overlap, trace.conj()).real


def _split_phases(trace: NDArray[np.complex128]) -> tuple[Reals, Reals]:
    """Each node's constant, and its wander about that. Both are about the nodes' mean."""
    units = np.sign(np.abs(trace)) * np.exp(1j * np.angle(trace))
    steadiest = units[:, [np.abs(units).sum(axis=0).argmax()]]
    constants = np.exp(1j * np.angle((units * steadiest.conj()).sum(axis=0)))
    aligned = units * constants.conj()
    wander = np.angle(aligned * aligned.sum(axis=1, keepdims=True).conj())
    masked: Any = np.ma.masked_array(wander, units == 0)
    masked -= masked.mean(axis=1, keepdims=True)
    return np.angle(constants * constants.sum().conj()), masked.filled(np.nan)
