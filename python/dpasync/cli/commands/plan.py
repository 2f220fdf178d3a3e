# SPDX-License-Identifier: GPL-3.0-or-later
"""Check an array file, and say what to expect of the array.

Lists the pilots, with those that were chosen, and prints λ2, the expected lock time and error,
the floor, and the nodes that the array cannot lose. In half duplex it draws the frame.
`run` and `replay` make the same checks.
"""

import argparse
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from ...units import FREQUENCY, SAMPLE_RATE, TIME
from ..arguments import add_array, array_of
from ..output import Report, tabulate, warn

if TYPE_CHECKING:
    from ...array_file import ArrayFile
    from ...plan.outlook import Outlook
    from ...plan.slots import AirTime

EXAMPLE = "dpasync plan examples/eight_nodes.yml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_array(parser)


def run(arguments: argparse.Namespace) -> Report:
    from ...plan.frame import describe, draw, frame_slots
    from ...plan.outlook import doubts, foresee
    from ...plan.room import cautions
    from ...plan.slots import air_time, blanking

    array = array_of(arguments)
    outlook = foresee(array)
    warnings = [*array.warnings, *doubts(array, outlook), *cautions(array), *blanking(array)]
    slots = air_time(array)
    for text in warnings:
        warn(text)
    nodes = {
        node.name: {
            "pilot_hz": node.pilot_hz,
            "pilot_chosen": node.settings["pilot"] is None,
            "hears": [array.nodes[index].name for index in node.hears],
        }
        for node in array.nodes
    }
    names = ("carrier_hz", "sample_rate_hz", "interval_s", "lead_s", "tolerance")
    settings = {name: getattr(array, name) for name in names}
    frame, parts = frame_slots(array), [_node_table(nodes), _summary(array, outlook, slots)]
    if frame:
        parts += [
            draw(frame),
            tabulate([("slot", "starts", "lasts", "use"), *map(describe, frame)]),
        ]
    lists = {"frame": list(map(asdict, frame)), "nodes": nodes, "warnings": warnings}
    return Report({**settings, **asdict(outlook), **asdict(slots), **lists}, "\n\n".join(parts))


def _node_table(nodes: dict[str, dict[str, Any]]) -> str:
    rows = [("node", "pilot", "hears")]
    for name, node in nodes.items():
        pilot = f"{node['pilot_hz'] / 1e3:+.9g} kHz{' (chosen)' if node['pilot_chosen'] else ''}"
        hears_all = len(node["hears"]) == len(nodes) - 1 > 3
        rows.append((name, pilot, "everyone" if hears_all else ", ".join(node["hears"])))
    return tabulate(rows)


def _summary(array: "ArrayFile", outlook: "Outlook", slots: "AirTime") -> str:
    low_mhz, high_mhz = (hz / 1e6 for hz in outlook.occupied_hz)
    links = f"{outlook.links}, all two-way"
    if outlook.one_way_links:
        links = f"{outlook.links}; {outlook.one_way_links} one-way, which need a still channel"
    depth = f"{outlook.depth} hop{'s' * (outlook.depth > 1)}"
    if outlook.is_thin:
        depth += f"; too thin to average, so the nodes follow {outlook.keeper}"
    rate, interval = SAMPLE_RATE.format(array.sample_rate_hz), TIME.format(array.interval_s, 6)
    return tabulate(
        [
            ("carrier", FREQUENCY.format(array.carrier_hz)),
            ("occupies", f"{low_mhz:.4f} to {high_mhz:.4f} MHz"),
            ("round", f"{interval} at {rate}"),
            *_air_rows(array, slots),
            ("links", links),
            ("depth", depth),
            ("λ2", f"{outlook.lambda2:.4f}"),
            ("lock time", f"about {TIME.format(outlook.lock_time_s, 2)}"),
            ("floor", f"{outlook.floor_deg:.3g}° RMS, at a lead of {TIME.format(array.lead_s, 6)}"),
            ("expected error", f"{outlook.expected_error_deg:.3g}° RMS, in a still room"),
            ("cannot lose", ", ".join(outlook.critical_nodes) or "(none: any one node may fail)"),
        ]
    )


def _air_rows(array: "ArrayFile", slots: "AirTime") -> list[tuple[str, str]]:
    rows, payload = [], array.payload
    if slots.slot_period_s:
        length, period = TIME.format(slots.slot_length_s, 4), TIME.format(slots.slot_period_s, 4)
        share = f"{100 * slots.stream_share:.0f} % of the air time"
        if array.settings["duplex"] == "half":
            rows.append(("frame", f"{period}, in half duplex; the payload has {share}"))
            rows.append(("", "a plain stream is blanked for the rest, so send data as packets"))
        else:
            rows.append(("slots", f"{length} in every {period}, which leaves {share}"))
            rows.append(("", "a plain stream is blanked in them, so send data as packets"))
        rows.append(("longest packet", TIME.format(slots.longest_packet_s, 4)))
    if payload.duration_s:
        what = "a plain stream"
        if payload.packet_count:
            what = f"{payload.packet_count} packets, which fill {100 * payload.air_share:.0f} %"
        how = "once" if payload.plays_once else "repeated"
        rows.append(("payload", f"{what} of {TIME.format(payload.duration_s, 4)}, {how}"))
    return rows
