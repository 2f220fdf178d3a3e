# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes separate radios transmit as one phased array."""

from importlib import import_module
from typing import Any

# Each public name, and its module. They load on first use, so that the command line starts quickly.
_HOMES = {
    "InputError": "errors",
    "__version__": "_version",
    "load_array": "array_file",
    "replay": "runner",
    "run": "runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
