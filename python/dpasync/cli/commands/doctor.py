# SPDX-License-Identifier: GPL-3.0-or-later
"""Check the install, this host and a node's radio, and say how to fix what is wrong.

With --node it opens that node's radio, measures its lead, time and oscillator, and listens for each
neighbour's pilot and messages. It transmits only with --transmit, which needs a licence or cables.
In half duplex it then also times the antenna's switch, for `frame.settling` and `frame.guard`.
Exits 1 if a check fails.
"""

import argparse
import signal
import textwrap
from pathlib import Path

from ...doctor.finding import Finding
from ...units import TIME
from ..arguments import add_array, array_of, quantity
from ..output import Report, json_ready, progress

EXAMPLE = "dpasync doctor examples/virtual_usrps.yml --node a"
_EXIT_FAILED = 1
_COLUMNS = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_array(parser, is_optional=True)
    parser.add_argument("--node", metavar="ID", help="check this node's radio and links too")
    parser.add_argument(
        "--transmit",
        action="store_true",
        help="ramp up to the file's tx_gain, send the pilot, and try shorter leads",
    )
    parser.add_argument(
        "--seconds",
        metavar="S",
        type=quantity(TIME),
        default=5.0,
        help="how long to listen for neighbours and time the host (default: 5)",
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        help="write report.json there, to attach to a bug, and oscillator.csv, to simulate with",
    )


def run(arguments: argparse.Namespace) -> Report:
    from ...doctor.examination import examine
    from ...doctor.report import compile_report, save
    from ...outputs import make_folder

    for number in (signal.SIGTERM, signal.SIGHUP):  # They too must turn the transmitter off.
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    array = array_of(arguments) if arguments.array is not None or arguments.set else None
    if arguments.out:  # Now, so that no measurement is made in vain.
        make_folder(arguments.out)
    findings = []
    with progress(None, "checking") as bar:
        for finding in examine(array, arguments.node, arguments.seconds, arguments.transmit):
            findings.append(finding)
            bar.update()
    data = compile_report(array, arguments.node, findings)
    text = _describe(findings, data["proposal"])
    if arguments.out:
        written = save(arguments.out, json_ready(data), findings)
        text += f"\n\nwrote {' and '.join(map(str, written))}"
    return Report(data, text, 0 if data["ok"] else _EXIT_FAILED)


def _describe(findings: list[Finding], proposal: dict[str, str]) -> str:
    width = max(len(finding.check) for finding in findings)
    lines = []
    for finding in findings:
        verdict = finding.verdict.upper() if finding.fix else finding.verdict
        head = f"{verdict:9}{finding.check:{width}}  "
        lines.append(_wrap(head, finding.text))
        if finding.fix:
            lines.append(_wrap(" " * len(head) + "fix: ", finding.fix))
    if proposal:
        lines += ["", "proposed for the array file, on every host:"]
        lines += [f"  {key}: {value}" for key, value in proposal.items()]
    return "\n".join(lines)


def _wrap(head: str, text: str) -> str:
    width = max(_COLUMNS - len(head), 40)
    lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    return head + f"\n{' ' * len(head)}".join(lines)
