# SPDX-License-Identifier: GPL-3.0-or-later
"""Follow tones in a recording, and measure their frequency and stability.

Reads SigMF, WAV, GNU Radio meta, SDRangel and BLUE files, and raw samples. It prints each tone's
mean frequency and SNR, and the q1 and q2 that make simulated oscillators as noisy. Exits 1 if a
tone is not there.
"""

import argparse
import math
import re
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ... import units
from ...errors import InputError
from ..arguments import quantity
from ..output import Report, progress, warn

if TYPE_CHECKING:
    from ...recording import Recording
    from ...track.tone import Tone

EXAMPLE = "dpasync track beacon.sigmf-meta --tone 12.5k --plot beacon.png"
EXIT_NO_TONE = 1
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # argparse would take -713k and -1e3 for flags.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    hertz, seconds = quantity(units.FREQUENCY), quantity(units.TIME)
    add = parser.add_argument
    add("file", metavar="FILE", help="the recording, or - for standard input")
    add(
        "--tone",
        type=hertz,
        action="append",
        default=[],
        metavar="HZ",
        help="a tone's offset from the centre; may be repeated (default: the strongest)",
    )
    add("--span", type=hertz, metavar="HZ", help="look this far to either side of each tone")
    add("--interval", type=seconds, metavar="S", help="of a round (default: to suit the SNR)")
    add("--start", type=seconds, default=0.0, metavar="S", help="from the first sample")
    add("--end", type=seconds, metavar="S", help="from the first sample")
    add("--csv", type=Path, metavar="OUT", help="write a row for each round")
    add("--plot", type=Path, metavar="OUT", help="draw frequency, phase and Allan deviation")
    add = parser.add_argument_group("where the recording does not say").add_argument
    add("--rate", type=quantity(units.SAMPLE_RATE), metavar="HZ", help="its sample rate")
    add("--format", metavar="F", help="cf32, cs16, cs8, cu8 or a SigMF datatype")
    add("--center", type=hertz, metavar="HZ", help="its centre frequency")
    add("--channel", type=int, metavar="N", help="which of several, from 0")


def run(arguments: argparse.Namespace) -> Report:
    from ...recording import open_recording
    from ...track.caveats import caveats, why_missing
    from ...track.excerpt import select_part
    from ...track.follow import follow_tones
    from ...track.output import write_csv, write_plot

    warnings: list[str] = []  # held back, so that a refusal is one line
    recording = open_recording(
        arguments.file,
        sample_rate_hz=arguments.rate,
        center_hz=arguments.center,
        format=arguments.format,
        channel=arguments.channel,
        warn=warnings.append,
    )
    _check_outputs(arguments, recording)
    part = select_part(recording, arguments.start, arguments.end)
    with progress(None if recording.is_open_ended else part.sample_count, "following") as bar:
        result = follow_tones(part, arguments.tone, arguments.span, arguments.interval, bar.update)
    found = [tone for tone in result.tones if tone]
    if arguments.csv:
        write_csv(arguments.csv, result.tones)
    if arguments.plot and found:
        write_plot(arguments.plot, Path(recording.name).name, found)

    lines = [_heading(recording, part.center_hz)]
    for index, tone in enumerate(result.tones):
        if tone:
            lines += _describe(tone)
        else:
            lines.append(why_missing(result, index, recording.sample_rate_hz))
            if arguments.json:
                warnings.append(lines[-1])
    warnings += caveats(result, recording.sample_rate_hz, recording.is_real)
    for text in warnings:
        warn(text)
    listed = result.tones if arguments.tone else list(filter(None, result.tones))
    data = {
        "sample_rate": recording.sample_rate_hz,
        "samples": recording.sample_count,
        "center_hz": part.center_hz,
        "tones": [_as_data(tone) for tone in listed],
        "warnings": warnings,
    }
    return Report(data, "\n".join(lines), 0 if all(result.tones) else EXIT_NO_TONE)


def _check_outputs(arguments: argparse.Namespace, recording: "Recording") -> None:
    if arguments.plot and arguments.plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"--plot {arguments.plot} must end in .png, .svg or .pdf")
    for path, suffixes in ((arguments.csv, (".csv",)), (arguments.plot, _PLOT_SUFFIXES)):
        if path and not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}")
        if not (path and path.is_file() and path.stat().st_size):
            continue
        if any(source.exists() and path.samefile(source) for source in recording.files):
            raise InputError(f"{path} is the recording: name another file to write")
        if path.resolve().suffix.lower() not in suffixes:
            raise InputError(f"{path} exists and may be a recording: name a {suffixes[0]} file")


def _heading(recording: "Recording", center_hz: float | None) -> str:
    rate = units.SAMPLE_RATE.format(recording.sample_rate_hz)
    centre = f", centred on {units.FREQUENCY.format(center_hz, 12)}" if center_hz else ""
    name = recording.name.encode(errors="backslashreplace").decode()  # it need not be UTF-8
    return f"{name}: {recording.sample_count} samples at {rate}{centre}"


def _describe(tone: "Tone") -> list[str]:
    heard_s = tone.rounds.count * tone.interval_s
    decimals = max(0, math.ceil(math.log10(heard_s)) + 3)
    lines = [
        "",
        f"tone at {tone.freq_hz:+.{decimals}f} Hz, SNR {tone.snr_db:.1f} dB per sample",
        f"  heard for {units.TIME.format(heard_s, 4)} "
        f"({100 * tone.heard_share:.3g} % of the time), "
        f"in rounds of {units.TIME.format(tone.interval_s, 4)}",
    ]
    if tone.stretch_count > 1:
        lines.append(f"  in {tone.stretch_count} stretches, with no phase carried between them")
    carrier = units.FREQUENCY.format(tone.carrier_hz, 6)
    lines.append(f"  for an array file (as fractions of {carrier}):")
    lines.append(f"    simulation: {{q1: {tone.q1:.2e}, q2: {tone.q2:.2e}}}")
    hidden = [name for name in ("q1", "q2") if not getattr(tone, f"{name}_is_resolved")]
    if hidden:
        lines.append(f"  other noise hides {' and '.join(hidden)}: the truth may be far smaller")
    return lines


def _as_data(tone: "Tone | None") -> dict[str, Any]:
    if tone is None:
        return dict.fromkeys(("freq_hz", "snr_db", "q1", "q2"))
    return {
        "freq_hz": tone.freq_hz,
        "snr_db": tone.snr_db,
        "q1": tone.q1,
        "q2": tone.q2,
        "q1_resolved": tone.q1_is_resolved,
        "q2_resolved": tone.q2_is_resolved,
        "carrier_hz": tone.carrier_hz,
        "carrier_assumed": tone.carrier_is_assumed,
        "interval_s": tone.interval_s,
        "heard_s": tone.rounds.count * tone.interval_s,
        "stretches": tone.stretch_count,
        "steps": [asdict(step) for step in tone.steps],
        "allan": [{"tau_s": point.tau_s, "deviation": point.deviation} for point in tone.allan],
    }
