# SPDX-License-Identifier: GPL-3.0-or-later
"""Lays the statuses out for a terminal of 80 columns or more."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

from .asking import SILENT, Status
from .reading import is_locked, is_old, number, section

_Link = tuple[str, str, Mapping[str, Any]]

_NONE = "-"
_STYLES = {
    **dict.fromkeys(("locked", "active"), "green"),
    **dict.fromkeys(("acquiring", "holdover", "muted", "settling", "no bursts"), "yellow"),
}
_FAULTS = {
    "overflows": "over",
    "underflows": "under",
    "late_packets": "late",
    "lost_packets": "lost",
}
_LONGEST_NAME = 12


def draw(statuses: Mapping[str, Status], height: int | None = None) -> Group:
    """With a `height`, it leaves out the healthiest rows that do not fit."""
    nodes = list(statuses.values())
    links = [
        (status["node"], name, section(status["links"], name))
        for status in nodes
        for name in section(status, "links")
    ]
    notes = _notes(nodes)
    senders = [status for status in nodes if section(status, "payload")]
    # Every member holds the same figures.
    targets: Mapping[str, Any] = max(
        (section(status, "targets") for status in nodes), key=_members, default={}
    )
    locked = sum(map(is_locked, nodes))
    title = f"{locked} of {len(nodes)} nodes locked"
    if height is not None:
        notes = notes[: max(height // 4, 1)]
        # A title, two headings, two blank lines, and the notes with theirs. One may wrap.
        room = max(
            height - 5 - (len(notes) + 2 if notes else 0) - (len(targets) + 2 if targets else 0), 2
        )
        if room < len(nodes) + len(senders) + 2 + min(len(links), len(nodes)):
            senders = []
        room -= len(senders) + 2 if senders else 0
        shown_nodes = _worst(nodes, list(map(is_locked, nodes)), max(room // 2, room - len(links)))
        shown_links = _worst(links, list(map(_health, links)), room - len(shown_nodes))
        if len(shown_nodes) < len(nodes):
            title += f"; the worst {len(shown_nodes)} are shown"
        if len(shown_links) < len(links):
            title += f"; the worst {len(shown_links)} of {len(links)} links"
        nodes, links = shown_nodes, shown_links
    parts: list[Text | Table] = [Text(title, "bold"), Text(), _node_table(nodes)]
    if targets:
        parts += [Text(), _target_table(targets)]
    if senders:
        parts += [Text(), _payload_table([status for status in nodes if status in senders])]
    if links:
        parts += [Text(), _link_table(links)]
    if notes:
        parts += [Text(), *(_text(note, "yellow") for note in notes)]
    return Group(*parts)


def _worst(rows: Sequence[Any], healths: Sequence[Any], count: int) -> list[Any]:
    """In their own order."""
    ranked = sorted(range(len(rows)), key=healths.__getitem__)
    return [rows[index] for index in sorted(ranked[:count])]


def _health(link: _Link) -> tuple[bool, float, float]:
    fields = link[2]
    # In steps, or the rows would change places with every breath of noise.
    loss, snr_db = number(fields, "loss") or 0.0, number(fields, "snr_db") or 0.0
    return fields.get("use") == "active", -round(loss, 1), snr_db // 3


def _text(value: Any, style: str = "") -> Text:
    """Neither markup nor control characters in it take effect."""
    return Text("".join(letter if letter.isprintable() else "?" for letter in str(value)), style)


def _word(value: Any) -> Text:
    return _text(value, _STYLES.get(str(value), "red"))


def _cell(fields: Mapping[str, Any], key: str, layout: str, scale: float = 1.0) -> str:
    value = number(fields, key)
    return _NONE if value is None else layout.format(value * scale)


def _table(names: Sequence[str], words: Sequence[str], numbers: Sequence[str]) -> Table:
    table = Table(box=None, pad_edge=False, padding=(0, 1), header_style="bold")
    for heading in names:
        table.add_column(heading, no_wrap=True, max_width=_LONGEST_NAME)
    for heading in words:
        table.add_column(heading, no_wrap=True)
    for heading in numbers:
        table.add_column(heading, no_wrap=True, justify="right")
    return table


def _node_table(nodes: Sequence[Status]) -> Table:
    table = _table(["node"], ["state"], ["error", "correction", "links", "breaks"])
    table.add_column("calibration", no_wrap=True)
    table.add_column("radio faults", no_wrap=True)
    for status in nodes:
        if "links" not in status:
            table.add_row(_text(status["node"]), _word(status["state"]))
            continue
        links = section(status, "links")
        active = sum(section(links, name).get("use") == "active" for name in links)
        radio, calibration = section(status, "radio"), status.get("calibration", _NONE)
        faults = [
            f"{count:.0f} {word}" for key, word in _FAULTS.items() if (count := number(radio, key))
        ]
        table.add_row(
            _text(status["node"]),
            _word("stalled" if is_old(status) else status["state"]),
            _cell(status, "error_deg", "{:.2f}°") if is_locked(status) else _NONE,
            _cell(status, "freq_hz", "{:+.1f} Hz"),
            f"{active}/{len(links)}",
            _cell(status, "phase_breaks", "{:.0f}"),
            _text(calibration, "red" if calibration == "stale" else ""),
            Text(", ".join(faults), "red") if faults else "none" if radio else _NONE,
        )
    return table


def _members(targets: Mapping[str, Any]) -> float:
    return max((number(section(targets, name), "members") or 0 for name in targets), default=-1)


def _target_table(targets: Mapping[str, Any]) -> Table:
    table = _table(["target"], [], ["power", "signal to interference", "nodes", "last heard"])
    for name in targets:
        figures = section(targets, name)
        table.add_row(
            _text(name),
            _cell(figures, "power_db", "{:+.1f} dB"),
            _cell(figures, "sir_db", "{:.1f} dB"),
            _cell(figures, "members", "{:.0f}"),
            _cell(figures, "age_s", "{:.3f} s ago"),
        )
    return table


def _payload_table(nodes: Sequence[Status]) -> Table:
    keys = ("sent", "clipped", "late", "dropped", "packets", "missed_packets")
    table = _table(["node"], [], ["samples sent", *keys[1:-1], "missed"])
    for status in nodes:
        counts = section(status, "payload")
        table.add_row(_text(status["node"]), *(_cell(counts, key, "{:.0f}") for key in keys))
    return table


def _link_table(links: Sequence[_Link]) -> Table:
    headings = ["SNR dB", "offset Hz", "q1 s", "q2 1/s", "age ms", "loss"]
    table = _table(["node", "hears"], ["use"], headings)
    for node, neighbour, link in links:
        heard = {} if link.get("use") == "no pilot" else link
        table.add_row(
            _text(node),
            _text(neighbour),
            _word(link.get("use", _NONE)),
            _cell(heard, "snr_db", "{:.1f}"),
            _cell(heard, "offset_hz", "{:+.1f}"),
            _cell(heard, "q1", "{:.1e}"),
            _cell(heard, "q2", "{:.1e}"),
            _cell(link if link.get("loss") is not None else {}, "message_age_s", "{:.2f}", 1e3),
            _cell(link, "loss", "{:.0f}%", 100),
        )
    return table


def _notes(nodes: Sequence[Status]) -> list[str]:
    silent = [status["node"] for status in nodes if status["state"] == SILENT]
    notes = []
    if silent:
        notes.append(
            f"no answer from {', '.join(silent)}: not running, or with another file or key"
        )
    for status in nodes:
        problems = status.get("problems")
        said = list(problems) if isinstance(problems, list) else []
        if problem := section(status, "payload").get("problem"):
            said.append(problem)
        if is_old(status):
            said.append(f"its status is {status['status_age_s']:.0f} s old; has its radio stopped?")
        elif status["state"] == "unknown" and "datagrams" in status:
            said.append("no samples yet, or its status port is not connected to its State Link")
        notes += [f"{status['node']}: {text}" for text in said]
    return notes
