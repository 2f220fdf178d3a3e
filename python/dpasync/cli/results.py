# SPDX-License-Identifier: GPL-3.0-or-later
"""What `run` and `replay` print."""

import math
import sys
from collections.abc import Callable, Mapping
from itertools import groupby
from typing import Any

from ..array_file import ArrayFile
from ..result import explain_troubles
from ..runner import FaultReport, Result, Score
from ..status import SENDING_STATES, describe_payload_faults, describe_radio_faults, describe_target
from ..units import TIME
from .output import Report, progress, tabulate

EXIT_NOT_LOCKED = 1
_COMBINER_COUNTS = {
    "preambles": "preambles found",
    "overflowed": "blocks overflowed",
    "malformed": "blocks malformed",
}
_BLOCK_FAULTS = ("deaf", "missing", "late", "early", "repeated")
_BLOCKS_AT_LOCK = 1


def report_on(array: ArrayFile, verb: str, work: Callable[..., Result]) -> Report:
    """Calls `work(progress=...)` under a progress bar."""
    with progress(1.0, f"{verb} {len(array.nodes)} nodes") as bar:
        result = work(progress=lambda fraction: bar.update(fraction - bar.n))
    for line in explain_troubles(array, result):
        print(line, file=sys.stderr)

    locked = sum(node.state in SENDING_STATES for node in result.nodes.values())
    duration = TIME.format(result.duration_s, 4)
    rows = [("locked", f"{locked} of {len(result.nodes)} nodes, at the end of {duration}")]
    if result.lock_time_s is not None:
        rows.append(("lock time", TIME.format(result.lock_time_s, 3)))
    if result.score:
        rows += _score_rows(result.score)
    if result.score and result.was_wrong:
        wrong_for = TIME.format(result.score.false_lock_s, 3)
        rows.append(("false lock", f"nodes sent out of step for {wrong_for}"))
    for name, radio in (result.radios or {}).items():
        faults = describe_radio_faults(radio)
        rows.append((f"radio {name}", ", ".join([radio["board"], *(faults or ["no faults"])])))
    rows += _payload_rows(array, result)
    if result.combined:
        rows += _combined_rows(result.combined)
    if dead := [name for name, node in result.nodes.items() if node.state == "dead"]:
        rows.append(("dead", ", ".join(dead)))
    if result.faults:
        rows += _fault_rows(result.faults)
    failure = (result.beam or {}).get("failure")
    if failure:
        print(failure, file=sys.stderr)
    if result.beam:
        rows.append(("calibrated", "yes" if result.beam["calibrated"] else "no"))
        targets = result.beam["targets"] if array.aims else {}
        rows += [(f"target {name}", describe_target(each)) for name, each in targets.items()]
    for _, group in groupby(result.files, lambda path: (path.parent, path.suffix)):
        first, *rest = group
        rows.append(("wrote", f"{first}, and {len(rest)} more like it" if rest else str(first)))
    return Report(
        result.as_dict(), tabulate(rows), 0 if result.locked and not failure else EXIT_NOT_LOCKED
    )


def _payload_rows(array: ArrayFile, result: Result) -> list[tuple[str, str]]:
    """One row for all the nodes that sent alike."""
    names_by_text: dict[str, list[str]] = {}
    for name, counts in (result.payload or {}).items():
        sent = f"{TIME.format(counts['sent'] / array.sample_rate_hz, 3)} sent"
        if counts["packets"] or array.payload.packet_count:
            sent += f", in {counts['packets']} packets"
        if array.payload.plays_once and array.payload.packet_count:
            sent += f" of {array.payload.packet_count}"
        text = "; ".join([sent, *describe_payload_faults(counts)])
        names_by_text.setdefault(text, []).append(name)
    if len(names_by_text) == 1:
        return [("payload", next(iter(names_by_text)))]
    return [
        (f"payload at {', '.join(names[:4])}{' …' * (len(names) > 4)}", text)
        for text, names in names_by_text.items()
    ]


def _combined_rows(combined: Mapping[str, Any]) -> list[tuple[str, str]]:
    """With a row for each node that lost more blocks than it does as it locks."""
    nodes, snr_db = combined["nodes"], combined["snr_db"]
    heard = sum(node["used"] > 0 for node in nodes.values())
    words = ["nothing" if math.isnan(snr_db) else f"{heard} nodes, at an SNR of {snr_db:.1f} dB"]
    words += [f"{combined[key]} {text}" for key, text in _COMBINER_COUNTS.items() if combined[key]]
    rows = [("combined", "; ".join(words))]
    for name, node in nodes.items():
        faults = [f"{node[key]} {key}" for key in _BLOCK_FAULTS if node[key] > _BLOCKS_AT_LOCK]
        if faults or not node["used"]:
            rows.append((f"blocks of {name}", ", ".join([f"{node['used']} used", *faults])))
    return rows


def _fault_rows(faults: FaultReport) -> list[tuple[str, str]]:
    degraded = ", ".join(faults.calibration_degraded)
    false_lock = f"{TIME.format(faults.false_lock_s, 3)}, at {faults.false_lock_node}"
    return [
        ("longest false lock", false_lock if faults.false_lock_node else "none"),
        ("calibration", f"degraded at {degraded}" if degraded else "not marked degraded"),
        *(
            ("bad state", f"from {name}: {count} messages ignored")
            for name, count in faults.bad_state.items()
        ),
    ]


def _score_rows(score: Score) -> list[tuple[str, str]]:
    floor = ("floor", f"{score.floor_deg:.3g}°")
    if not score.scored_s > 0:
        return [("phase error", "none, since the nodes sent no payload together"), floor]
    ratio = f", {score.phase_error_deg / score.floor_deg:.2f} × floor" if score.floor_deg else ""
    rows = [
        ("phase error", f"{score.phase_error_deg:.3g}° RMS{ratio}"),
        floor,
        ("oracle", f"{score.oracle_deg:.3g}°"),
        ("coherent gain", f"{100 * score.coherent_gain:.3f} %"),
    ]
    if score.muted_fraction:
        rows.append(("muted", f"{100 * score.muted_fraction:.3g} % of the time after lock"))
    return rows
