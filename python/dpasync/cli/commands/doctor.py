# SPDX-License-Identifier: GPL-3.0-or-later
"""Check the install, this host and a node's radio, and say how to fix what is wrong.

With --node it opens that node's radio, finds the shortest safe lead, and listens for each
neighbour's pilot and messages. It transmits only with --transmit, which needs a licence or cables.
Exits 1 if a check fails.
"""

import argparse
import signal
import textwrap
from dataclasses import asdict

from ...doctor.finding import Finding
from ...units import TIME
from ..arguments import add_array, array_of, quantity
from ..output import Report, progress

EXAMPLE = "dpasync doctor examples/virtual_usrps.yml --node a"
_EXIT_FAILED = 1
_COLUMNS = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_array(parser, is_optional=True)
    parser.add_argument("--node", metavar="ID", help="check this node's radio and links too")
    parser.add_argument(
        "--transmit",
        action="store_true",
        help="ramp up to the file's tx_gain, measure isolation, and then send the pilot",
    )
    parser.add_argument(
        "--seconds",
        metavar="S",
        type=quantity(TIME),
        default=5.0,
        help="how long to listen for neighbours and time the host (default: 5)",
    )


def run(arguments: argparse.Namespace) -> Report:
    from ...doctor.examination import examine

    for number in (signal.SIGTERM, signal.SIGHUP):  # They too must turn the transmitter off.
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    array = array_of(arguments) if arguments.array is not None or arguments.set else None
    findings = []
    with progress(None, "checking") as bar:
        for finding in examine(array, arguments.node, arguments.seconds, arguments.transmit):
            findings.append(finding)
            bar.update()
    proposal = {key: value for finding in findings for key, value in finding.proposal.items()}
    is_healthy = all(finding.verdict != "failed" for finding in findings)
    data = {"ok": is_healthy, "findings": list(map(asdict, findings)), "proposal": proposal}
    return Report(data, _describe(findings, proposal), 0 if is_healthy else _EXIT_FAILED)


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
