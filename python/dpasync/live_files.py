# SPDX-License-Identifier: GPL-3.0-or-later
"""What a live run records beside its samples, for the recorder and for replay."""

from typing import Any

from .array_file import ArrayFile

LOG_SUFFIX = ".messages"
CSV_SUFFIX = ".csv"
EVENTS_SUFFIX = ".events.jsonl"
ORIGIN_KEY = "dpasync:first_sample"
ARRAY_KEY = "dpasync:array"
_SETTINGS = (
    "carrier_hz",
    "sample_rate_hz",
    "tolerance",
    "message_interval_s",
    "max_error_deg",
    "pilot_amplitude",
    "payload_amplitude",
)


def describe_array(array: ArrayFile) -> dict[str, Any]:
    """The settings in force, defaults and chosen pilots included."""
    settings = array.config().settings
    return {
        **{name: getattr(settings, name) for name in _SETTINGS},
        "interval_s": array.interval_s,
        "lead_s": array.lead_s,
        "learning": settings.learning.name.lower(),
        "nodes": [
            {"name": node.name, "pilot_hz": node.pilot_hz, "hears": list(node.hears)}
            for node in array.nodes
        ],
    }
