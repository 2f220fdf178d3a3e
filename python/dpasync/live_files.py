# SPDX-License-Identifier: GPL-3.0-or-later
"""What a live run records beside its samples, for the recorder and for replay."""

from collections.abc import Mapping
from typing import Any

from ._core import ArraySettings
from .array_file import ArrayFile

LOG_SUFFIX = ".messages"
CSV_SUFFIX = ".csv"
EVENTS_SUFFIX = ".events.jsonl"
ORIGIN_KEY = "dpasync:first_sample"
ARRAY_KEY = "dpasync:array"
_OTHER_KEYS = {
    "slot_period_s": "listening",
    "slot_length_s": "listening",
    "uplink_s": "frame",
    "settling_s": "frame",
    "guard_s": "frame",
    "payload_id": "payload",
    "weights": "weight or steer",
    "positions_m": "position",
}


def describe_array(array: ArrayFile) -> dict[str, Any]:
    """The settings in force, defaults and chosen pilots included."""
    settings = array.config().settings
    weights = array.weights or [(1.0, 0.0, 0.0)] * len(array.nodes)
    return {
        **{each["field"]: getattr(settings, each["field"]) for each in ArraySettings.SETTINGS},
        "interval_s": array.interval_s,
        "lead_s": array.lead_s,
        "nodes": [
            {"name": node.name, "pilot_hz": node.pilot_hz, "hears": list(node.hears)}
            for node in array.nodes
        ],
        "weights": [[round(value, 12) for value in weight] for weight in weights],
        "positions_m": [
            list(node.settings["position"] or ()) for node in array.nodes if settings.time_transfer
        ],
    }


def changed_keys(array: ArrayFile, then: Mapping[str, Any]) -> list[str]:
    """Where the array differs from a description. A setting that this lacks is no change."""
    keys = {each["field"]: each["key"] for each in ArraySettings.SETTINGS} | _OTHER_KEYS
    if array.settings["duplex"] == "half":
        keys |= {"slot_period_s": "frame", "slot_length_s": "frame"}
    changed = (name for name, now in describe_array(array).items() if then.get(name, now) != now)
    return list(dict.fromkeys(keys.get(name) or name for name in changed))
