# SPDX-License-Identifier: GPL-3.0-or-later
"""Put the beam on the probe: find each node's phase, delay and gain, and tell the nodes.

It works on nodes that are running. A simulated array, or a virtual one that is not running, is
started first. With any other SDR as the probe, record during --sound, then pass --recording.
Exits 1, and changes nothing, if a node does not answer, does not lock, or is not heard,
unless --partial is given.
"""

import argparse
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import InputError
from ...units import FREQUENCY, SAMPLE_RATE, TIME
from ..arguments import add_array, array_of, quantity
from ..beam import add_partial, add_seed, reporting_failures
from ..output import Report, progress, tabulate, warn

if TYPE_CHECKING:
    from ...array_file import ArrayFile
    from ...beam.calibration import Calibration
    from ...beam.rig import Members

EXAMPLE = "dpasync calibrate examples/beam.yml --out beam.json"
_LONGEST_SOUND_S = 600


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
    add_partial(parser)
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
        return _sound(array, arguments.sound, arguments.partial)
    if arguments.load:
        return _load(array, arguments.load, arguments.partial)
    check_destination(arguments.out)
    return (_from_recording if arguments.recording else _from_probe)(array, arguments)


def _from_probe(array: "ArrayFile", arguments: argparse.Namespace) -> Report:
    from ...beam.tasks import calibrate

    with progress(None, "calibrations") as bar:
        data = calibrate(
            array,
            out=arguments.out,
            follow=arguments.follow,
            seconds=arguments.seconds,
            partial=arguments.partial,
            seed=arguments.seed,
            progress=lambda _: bar.update(),
            warn=warn,
        )
    text = _table(data, f"sent to {len(data['nodes'])} nodes, and saved")
    if arguments.follow:
        text += (
            f"\nfollowed with {data['calibrations']} calibrations; {data['failures']} more failed"
        )
    return Report(data, text)


def _from_recording(array: "ArrayFile", arguments: argparse.Namespace) -> Report:
    from ..._beam import Verb
    from ...beam.attached import AttachedRig
    from ...beam.calibrating import Calibrator, runs_of, send_calibration
    from ...beam.console import PROBE_CONSOLE
    from ...beam.rig import Members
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
    members = Members(array, arguments.partial)
    calibration = calibrator.conclude(hearing, {}, members)
    if arguments.no_send:
        calibration.save(arguments.out)
        return _report(calibration, members, "saved", arguments.out)
    with closing(AttachedRig(array, PROBE_CONSOLE, arguments.partial)) as rig:
        rig.missing = members.missing
        reports = rig.command(Verb.ASK)
        rig.leave_out(
            "the phase of {nodes} has changed since --sound; record again",
            rig.names(not r.has_sounded or r.sounded_breaks != r.phase_breaks for r in reports),
        )
        calibration = calibrator.conclude(hearing, runs_of(rig, reports), rig)
        send_calibration(rig, calibration)
    calibration.save(arguments.out)
    return _report(calibration, rig, f"sent to {len(rig.nodes)} nodes, and saved", arguments.out)


def _sound(array: "ArrayFile", seconds: float, is_partial: bool) -> Report:
    from ..._beam import Verb
    from ...beam.attached import AttachedRig
    from ...beam.console import PROBE_CONSOLE
    from ...beam.sounding import Sounding
    from ...beam.tasks import name_missing

    if not 0 < seconds <= _LONGEST_SOUND_S:
        raise InputError(f"--sound must be above 0 and at most {_LONGEST_SOUND_S} s")
    with closing(AttachedRig(array, PROBE_CONSOLE, is_partial)) as rig:
        rig.await_lock()
        Sounding.for_delay(array).start(rig, Verb.SOUND_BARE, seconds)
    text = (
        f"the codes are on air for {TIME.format(seconds)}; "
        f"record {FREQUENCY.format(array.carrier_hz)} at {SAMPLE_RATE.format(array.sample_rate_hz)}"
    )
    return Report({"sound_s": seconds, **name_missing(rig, warn)}, text)


def _load(array: "ArrayFile", path: Path, is_partial: bool) -> Report:
    from ..._beam import Verb
    from ...beam.attached import AttachedRig
    from ...beam.calibrating import send_calibration, stale_nodes
    from ...beam.calibration import load_calibration
    from ...beam.console import PROBE_CONSOLE

    calibration = load_calibration(path, array)
    with closing(AttachedRig(array, PROBE_CONSOLE, is_partial)) as rig:
        lacking = rig.names(node.name not in calibration.nodes for node in rig.nodes)
        rig.leave_out("it was made without {nodes}", lacking)
        rig.leave_out(
            "it was made before a restart, a retune or a re-zeroed link of {nodes}, "
            "so it was not sent",
            stale_nodes(rig, calibration, rig.command(Verb.ASK)),
        )
        send_calibration(rig, calibration)
    return _report(calibration, rig, f"sent to {len(rig.nodes)} nodes, as it is", path)


def _report(calibration: "Calibration", members: "Members", done: str, path: Path) -> Report:
    from ...beam.tasks import name_missing

    data = {"nodes": calibration.as_dict()["nodes"], "file": str(path)}
    return Report(data | name_missing(members, warn), _table(data, done))


def _table(data: Mapping[str, Any], done: str) -> str:
    rows = [("node", "phase", "delay", "level", "SNR")]
    rows += [
        (
            name,
            f"{node['phase_deg']:+.2f}°",
            f"{1e9 * node['delay_s']:+.1f} ns",
            f"{node['gain_db']:.1f} dB",
            f"{node['snr_db']:.0f} dB",
        )
        for name, node in data["nodes"].items()
    ]
    return f"{tabulate(rows)}\n\n{done} in {data['file']}"
