# SPDX-License-Identifier: GPL-3.0-or-later
"""Arrays of virtual radios, for the tests that run them through gr-uhd."""

import json
import signal
import subprocess

import numpy as np
from gnuradio.dpasync.array_file import parse_array
from isolation import namespace_command

NAMES = "abcd"
# Each at a clock that 1 MS/s divides.
PROFILES = {name: f"profile={name}" for name in ("b2xx", "n2xx", "rfnoc", "n3xx")}
PROFILES["x410"] = "profile=x410,master_clock_rate=250e6"


def radio(arguments="", **keys):
    return {"args": f"type=virtual,{arguments}", **keys}


def array_text(radios, addresses=None, **keys):
    """Four nodes that all hear each other. One radio stands for four alike."""
    radios = radios if isinstance(radios, list) else [radios] * 4
    addresses = addresses or [f"127.0.0.1:{47801 + index}" for index in range(len(radios))]
    nodes = {
        name: {"radio": each, "address": address}
        for name, each, address in zip(NAMES, radios, addresses, strict=False)
    }
    settings = {"carrier": "1 GHz", "sample_rate": "1 MHz", "lead": "1 ms", "tolerance": "2.5 ppm"}
    return json.dumps(settings | keys | {"nodes": nodes}, indent=1)


def write_array(folder, *arguments, **keys):
    path = folder / "array.yml"
    path.write_text(array_text(*arguments, **keys))
    return path


def start(*arguments, own_namespace=True):
    command = [*(namespace_command() if own_namespace else []), "dpasync", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finish(process, exit_code=0):
    """The JSON that a process prints. With no `exit_code`, the one that a run's result asks for."""
    try:
        out, errors = process.communicate(timeout=400)
    finally:
        process.kill()
    result = json.loads(out) if out else {}
    if exit_code is None:
        exit_code = 0 if result.get("locked") else 1
    assert result and process.returncode == exit_code, f"exit {process.returncode}: {errors}"
    return result


def interrupt(*nodes):
    """Their results. Whether one has yet missed a neighbour that stopped first is up to chance."""
    for node in nodes:
        node.send_signal(signal.SIGINT)
    return [finish(node, None) for node in nodes]


def run(path, seconds, *arguments):
    return finish(start("run", path, "--seconds", seconds, "--json", *arguments))


def open_session(text, seconds, seed=1):
    from gnuradio.dpasync.radio.session import Session
    from gnuradio.dpasync.run_options import RunOptions

    options = RunOptions(seconds=seconds, seed=seed, warn=print)
    return Session(parse_array(text), options)


def run_traced(text, seconds, seed=1):
    """The result, true times, and node a's true phase less the others' mean, in degrees."""
    with open_session(text, seconds, seed) as session:
        session.observer.start_trace()
        session.start()
        session.run_until(seconds)
    trace = session.observer.take_trace()
    return session.result().as_dict(), trace[:, 0], phase_among_others_deg(trace, 0)


def phase_among_others_deg(trace, node):
    """NaN while any node is muted."""
    start = trace[~np.isnan(trace).any(axis=1)][0]
    turned = np.exp(1j * (trace[:, 1:] - start[1:]))
    others = np.delete(turned, node, axis=1).sum(axis=1)
    return np.degrees(np.angle(turned[:, node] * others.conj()))


def times_floor(result):
    assert result["locked"]
    assert result["muted_fraction"] == 0
    assert result["scored_s"] > 0.3
    ratio = result["phase_error_deg"] / result["floor_deg"]
    print(f"{result['phase_error_deg']:.3f}°, {ratio:.2f} × floor")  # for the manual
    return ratio
