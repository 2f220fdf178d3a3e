# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes separate radios transmit and receive as one phased array."""

from importlib import import_module
from typing import Any

# Each public name, and its module. They load on first use, so that the command line starts quickly.
_HOMES = {
    "BeamError": "beam.rig",
    "InputError": "errors",
    "MethodError": "own_methods",
    "__version__": "_version",
    "array": "blocks",
    "array_node": "blocks",
    "array_sink": "radio.block",
    "array_source": "radio.source",
    "beam_steering": "beam.blocks",
    "calibrate": "beam.tasks",
    "combiner": "blocks",
    "combiner_link": "blocks",
    "correction_dtype": "blocks",
    "corrector": "blocks",
    "em_kalman_filter": "blocks",
    "link_dtype": "blocks",
    "load_array": "array_file",
    "measure": "beam.tasks",
    "open_recording": "recording",
    "packet_feeder": "blocks",
    "probe": "blocks",
    "push_sum": "blocks",
    "radio_options": "blocks",
    "recording_source": "recording.block",
    "replay": "runner",
    "run": "runner",
    "send": "beam.sending",
    "simulated_air": "blocks",
    "simulated_array": "beam.simulated_array",
    "simulated_beam": "beam.blocks",
    "state_link": "blocks",
    "sweep": "sweeps",
    "steer": "beam.tasks",
    "tone_dtype": "blocks",
    "tone_estimator": "blocks",
    "usrp_node": "radio.block",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        home = import_module(f".{_HOMES[name]}", __name__)
    except ImportError as error:
        raise ImportError(
            f"dpasync.{name} needs a module that did not load ({error}). "
            "Build and install gr-dpasync for this Python and this GNU Radio."
        ) from error
    return getattr(home, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
