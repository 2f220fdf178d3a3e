# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs whatever loads UHD in an empty network namespace, since UHD's discovery broadcasts."""

import functools
import importlib
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path


@functools.cache
def namespace_command():
    """What to put before a command. Empty where no namespace can be made."""
    for options in (["--net"], ["--net", "--map-root-user"]):
        command = ["unshare", *options, "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
        try:
            if subprocess.run([*command, "true"], capture_output=True).returncode == 0:
                return command
        except FileNotFoundError:
            break
    return []


def isolated(function, *arguments, **options):
    """Calls a module's function in a process and a namespace of its own, and returns its result."""
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder) / "call"
        exchange.write_bytes(pickle.dumps((function.__module__, function.__name__, arguments)))
        command = [*namespace_command(), sys.executable, __file__, exchange]
        child = subprocess.run(
            command, capture_output=True, text=True, **{"timeout": 500, **options}
        )
        assert child.returncode == 0, child.stderr
        return pickle.loads(exchange.read_bytes())


if __name__ == "__main__":
    path = Path(sys.argv[1])
    module, name, given = pickle.loads(path.read_bytes())
    path.write_bytes(pickle.dumps(getattr(importlib.import_module(module), name)(*given)))
