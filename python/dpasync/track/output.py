# SPDX-License-Identifier: GPL-3.0-or-later
"""A tracked recording as a table and as a picture."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import whole_or_absent
from .tone import Tone

_PLOTTED_ROUNDS = 20_000
_SETTLING_ROUNDS = 16


def write_csv(path: Path, tones: Sequence[Tone | None]) -> None:
    with whole_or_absent(path), open(path, "w", encoding="ascii") as file:
        file.write("tone,time_s,freq_hz,phase_rad,snr_db,stretch\n")
        for number, tone in enumerate(tones):
            if tone is None:
                continue
            for rounds in tone.rounds.batches():
                columns = (tone.time_s_of, tone.freq_hz_of, tone.phase_rad_of, tone.snr_db_of)
                table = np.column_stack(
                    [*(column(rounds) for column in columns), rounds["stretch"]]
                )
                np.savetxt(file, table, f"{number},%.17g,%.17g,%.17g,%.2f,%d")


def write_plot(path: Path, title: str, tones: Sequence[Tone]) -> None:
    from matplotlib.figure import Figure

    from ..labels import can_draw

    figure = Figure(figsize=(11, 6.5), layout="constrained")
    axes = figure.subplot_mosaic([["frequency", "allan"], ["phase", "allan"]], width_ratios=(3, 2))
    axes["phase"].sharex(axes["frequency"])
    for number, tone in enumerate(tones):
        _plot_history(axes["frequency"], axes["phase"], tone, f"C{number}")
        _plot_allan(axes["allan"], tone, f"C{number}")
    axes["frequency"].set(ylabel="frequency less its mean (Hz)")
    axes["phase"].set(xlabel="time (s)", ylabel="phase less a steady tone's (rad)")
    assumed = " (of an assumed 1 GHz carrier)" if tones[0].carrier_is_assumed else ""
    axes["allan"].set(xlabel="τ (s)", ylabel=f"overlapping Allan deviation{assumed}")
    axes["allan"].legend()
    for panel in axes.values():
        panel.grid(alpha=0.3)
    figure.suptitle(title if can_draw(title) else ascii(title)[1:-1], parse_math=False)
    with whole_or_absent(path):
        figure.savefig(path, dpi=110, format=path.suffix[1:].lower())


def _plot_history(frequency_axes: Any, phase_axes: Any, tone: Tone, colour: str) -> None:
    rounds = tone.rounds.thinned(_PLOTTED_ROUNDS)
    time_s, offset_hz = tone.time_s_of(rounds), tone.freq_hz_of(rounds) - tone.freq_hz
    # Dots, so that fades and gaps stay empty.
    style = {"color": colour, "linestyle": "", "marker": ".", "markersize": 4}
    if len(rounds) > 1000:
        style["markersize"] = 1
    # The filter's first guesses would set the scale.
    settled = slice(min(_SETTLING_ROUNDS, len(rounds) // 8), None)
    frequency_axes.plot(time_s[settled], offset_hz[settled], **style)
    phase_axes.plot(time_s, tone.phase_rad_of(rounds), **style)


def _plot_allan(axes: Any, tone: Tone, colour: str) -> None:
    points = [point for point in tone.allan if point.deviation > 0]
    tau_s = np.array([point.tau_s for point in points])
    deviations = [point.deviation for point in points]
    axes.loglog(tau_s, deviations, "o-", color=colour, label=f"{tone.freq_hz:+.9g} Hz")
    if tone.q1_is_resolved or tone.q2_is_resolved:
        model = np.sqrt(tone.q1 / tau_s + tone.q2 * tau_s / 3)
        axes.loglog(tau_s, model, "--", color=colour, label="its q1 and q2 alone")
