# SPDX-License-Identifier: GPL-3.0-or-later
"""Put the beam on the probe: find each node's phase, delay and gain, and tell the nodes.

It works on nodes that are running. A simulated array, or a virtual one that is not running, is
started first. With any other SDR as the probe, record during --sound, then pass --recording.
Exits 1, and changes nothing, if a node does not answer, does not lock, or is not heard.
"""

import argparse
import math
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import InputError
from ...units import FREQUENCY, SAMPLE_RATE, TIME
from ..arguments import add_array, array_of, quantity
from ..beam import add_seed, reporting_failures
from ..output import Report, progress, tabulate, warn

if TYPE_CHECKING:
    from ...array_file import ArrayFile
    from ...beam.calibration import Calibration

EXAMPLE = "dpasync calibrate examples/beam.yml --out beam.json"
_LONGEST_SOUND_S = 600
_SIMULATED_FOLLOW_S = 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    seconds = quantity(TIME)
    add_array(parser)
    parser.add_argument(
        "--out",
        metavar="FILE",
        type=Path,
        default=Path("calibration.json"),
        help="where to save it (default: calibration.json)",
    )
    way = parser.add_mutually_exclusive_group()
    way.add_argument("--follow", action="store_true", help="repeat it four times a second")
    way.add_argument("--load", metavar="FILE", type=Path, help="send one that was saved")
    way.add_argument("--sound", metavar="S", type=seconds, help="only send the codes, this long")
    way.add_argument("--recording", metavar="FILE", help="solve a recording of those codes")
    parser.add_argument("--seconds", metavar="S", type=seconds, help="how long to follow")
    parser.add_argument("--no-send", action="store_true", help="only save what a recording gives")
    parser.add_argument("--rate", metavar="HZ", type=quantity(SAMPLE_RATE), help="the recording's")
    parser.add_argument("--center", metavar="HZ", type=quantity(FREQUENCY), help="the recording's")
    parser.add_argument("--format", metavar="F", help="a raw recording's, such as cu8")
    add_seed(parser)


@reporting_failures
def run(arguments: argparse.Namespace) -> Report:
    from ...beam.calibration import check_destination

    array = array_of(arguments)
    needs = dict.fromkeys(("no_send", "rate", "center", "format"), "recording")
    for name, needed in (needs | {"seconds": "follow"}).items():
        given = getattr(arguments, name)
        if given is not None and given is not False and not getattr(arguments, needed):
            raise InputError(f"--{name.replace('_', '-')} needs --{needed}")
    if arguments.sound is not None:
        return _sound(array, arguments.sound)
    if arguments.load:
        return _load(array, arguments.load)
    check_destination(arguments.out)
    return (_from_recording if arguments.recording else _from_probe)(array, arguments)


def _from_probe(array: "ArrayFile", arguments: argparse.Namespace) -> Report:
    from ...beam.calibrating import Calibrator
    from ...beam.opening import open_rig
    from ...beam.rig import BeamError

    if arguments.seconds is not None and arguments.seconds <= 0:
        raise InputError("seconds must be above 0")
    calibrator, count, failures = Calibrator(array), 1, 0
    with open_rig(array, arguments.seed, warn) as rig:
        rig.await_lock()
        calibration = calibrator.calibrate(rig)
        calibration.save(arguments.out)
        seconds = arguments.seconds or (_SIMULATED_FOLLOW_S if rig.is_started_here else math.inf)
        end_s, trouble = rig.time_s + seconds if arguments.follow else 0.0, ""
        with suppress(KeyboardInterrupt), progress(None, "calibrations") as bar:
            while rig.time_s + calibrator.wait_s(rig) < end_s:
                try:
                    rig.wait(calibrator.wait_s(rig))
                    calibration = calibrator.calibrate(rig)
                except BeamError as error:
                    if len(error.nodes) == len(array.nodes) and "no answer" in str(error):
                        raise
                    if str(error) != trouble:
                        warn(str(error))
                    failures, trouble = failures + 1, str(error)
                    continue
                calibration.save(arguments.out)
                count, trouble = count + 1, ""
                bar.update()
    report = _report(calibration, f"sent to {len(array.nodes)} nodes, and saved", arguments.out)
    if arguments.follow:
        report.data |= {"calibrations": count, "failures": failures}
        report.text += f"\nfollowed with {count} calibrations; {failures} more failed"
    return report


def _from_recording(array: "ArrayFile", arguments: argparse.Namespace) -> Report:
    from ..._beam import Verb
    from ...beam.attached import AttachedRig
    from ...beam.calibrating import Calibrator, send_calibration
    from ...beam.console import PROBE_CONSOLE
    from ...beam.rig import BeamError
    from ...recording import open_recording

    recording = open_recording(
        arguments.recording,
        sample_rate_hz=arguments.rate,
        center_hz=arguments.center,
        format=arguments.format,
        warn=warn,
    )
    calibrator = Calibrator(array)
    hearing = calibrator.search(recording)
    calibration = calibrator.conclude(hearing, [(0, 0)] * len(array.nodes))
    if arguments.no_send:
        calibration.save(arguments.out)
        return _report(calibration, "saved", arguments.out)
    with closing(AttachedRig(array, PROBE_CONSOLE)) as rig:
        reports = rig.command(Verb.ASK)
        if changed := rig.names(
            not each.has_sounded or each.sounded_breaks != each.phase_breaks for each in reports
        ):
            raise BeamError("the phase of {nodes} has changed since --sound; record again", changed)
        calibration = calibrator.conclude(hearing, [(r.boot, r.phase_breaks) for r in reports])
        send_calibration(rig, calibration)
    calibration.save(arguments.out)
    return _report(calibration, f"sent to {len(array.nodes)} nodes, and saved", arguments.out)


def _sound(array: "ArrayFile", seconds: float) -> Report:
    from ..._beam import Verb
    from ...beam.attached import AttachedRig
    from ...beam.console import PROBE_CONSOLE
    from ...beam.sounding import Sounding

    if not 0 < seconds <= _LONGEST_SOUND_S:
        raise InputError(f"--sound must be above 0 and at most {_LONGEST_SOUND_S} s")
    with closing(AttachedRig(array, PROBE_CONSOLE)) as rig:
        rig.await_lock()
        Sounding.for_delay(array).start(rig, Verb.SOUND_BARE, seconds)
    text = (
        f"the codes are on air for {TIME.format(seconds)}; "
        f"record {FREQUENCY.format(array.carrier_hz)} at {SAMPLE_RATE.format(array.sample_rate_hz)}"
    )
    return Report({"sound_s": seconds}, text)


def _load(array: "ArrayFile", path: Path) -> Report:
    from ..._beam import Verb
    from ...beam.attached import AttachedRig
    from ...beam.calibrating import send_calibration, stale_nodes
    from ...beam.calibration import load_calibration
    from ...beam.console import PROBE_CONSOLE
    from ...beam.rig import BeamError

    calibration = load_calibration(path, array)
    with closing(AttachedRig(array, PROBE_CONSOLE)) as rig:
        if stale := stale_nodes(rig, calibration, rig.command(Verb.ASK)):
            raise BeamError(
                "it was made before a restart, a retune or a re-zeroed link of {nodes}, "
                "so it was not sent",
                stale,
            )
        send_calibration(rig, calibration)
    return _report(calibration, f"sent to {len(array.nodes)} nodes, as it is", path)


def _report(calibration: "Calibration", done: str, path: Path) -> Report:
    rows = [("node", "phase", "delay", "level", "SNR")]
    rows += [
        (
            name,
            f"{node.phase_deg:+.2f}°",
            f"{1e9 * node.delay_s:+.1f} ns",
            f"{node.gain_db:.1f} dB",
            f"{node.snr_db:.0f} dB",
        )
        for name, node in calibration.nodes.items()
    ]
    data = {"nodes": calibration.as_dict()["nodes"], "file": str(path)}
    return Report(data, f"{tabulate(rows)}\n\n{done} in {path}")
