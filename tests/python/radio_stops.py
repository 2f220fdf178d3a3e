# SPDX-License-Identifier: GPL-3.0-or-later
"""Nodes on the wall clock, whose processes are stopped at random, judged at the virtual antennas.

`radio_stops.py STOPS [LEAD]` makes that many stops in each of two arrays, and prints the table in
docs/results.md. A busy host adds stops of its own, so this is no test for CI.
"""

import os
import random
import signal
import sys
import tempfile
from pathlib import Path

from isolation import isolated
from radio_faults import FLAWS, MEASURING_S, RECOVERY_S, outcome_of, print_table
from radio_runs import NAMES, PROFILES, phase_among_others_deg, radio, start, write_array

ARRAYS = [("b2xx", "n2xx", "rfnoc"), ("n3xx", "x410", "b2xx")]
SHORTEST_S, LONGEST_S = 0.005, 0.1
# Three nodes share the host. No second run can take the oscillators' noise out, so they are quiet.
KEYS = {"sample_rate": "500 kHz", "interval": "0.5 ms", "message_interval": "5 ms"}
KEYS |= {"carrier": "915 MHz", "tolerance": "0.5 ppm", "simulation": {"q1": 1e-23, "q2": 1e-21}}


def stop_at_random(path, count):
    """Each stop's node, start and length, and the trace."""
    from gnuradio.dpasync._blocks_radio import Observer
    from gnuradio.dpasync.array_file import load_array
    from gnuradio.dpasync.radio.block import lone_radio
    from gnuradio.dpasync.radio.virtual import stage

    array, chance, stops = load_array(path), random.Random(1), []
    own = lone_radio(array, array.nodes[0])
    air = stage(array, own)
    nodes = [start("run", path, "--node", name, own_namespace=False) for name in NAMES[:3]]
    try:
        for node in nodes:
            assert any("locked at" in line for line in node.stderr), "a node has ended"
        observer = Observer(own.args, array.config())
        observer.start_trace()
        observer.listen_until(observer.time_s + 1, 60)
        for _ in range(count):
            index = chance.randrange(len(nodes))
            air.lock()  # A process that was stopped within the air would stop every radio.
            nodes[index].send_signal(signal.SIGSTOP)
            assert os.WIFSTOPPED(os.waitpid(nodes[index].pid, os.WUNTRACED)[1]), "a node has ended"
            air.unlock()
            start_s = observer.time_s
            observer.listen_until(start_s + chance.uniform(SHORTEST_S, LONGEST_S), 60)
            nodes[index].send_signal(signal.SIGCONT)
            stops.append((index, start_s, observer.time_s - start_s))
            observer.listen_until(observer.time_s + RECOVERY_S + MEASURING_S + 0.05, 60)
            for node in nodes:  # A full pipe would stop it too.
                os.set_blocking(node.stderr.fileno(), False)
                node.stderr.buffer.read()
        return stops, observer.take_trace()
    finally:
        for node in nodes:
            node.kill()


def main(count, lead="40 ms"):
    outcomes = {profile: [] for profile in PROFILES}
    for profiles in ARRAYS:
        air = f"air=stops-{os.getpid()},pace=wall,{FLAWS}"
        radios = [radio(f"{air},{PROFILES[each]}", lo_offset="1.2345678 MHz") for each in profiles]
        with tempfile.TemporaryDirectory() as folder:
            path = write_array(Path(folder), radios, lead=lead, **KEYS)
            stops, trace = isolated(stop_at_random, path, int(count), timeout=None)
        phases_deg = [phase_among_others_deg(trace, index) for index in range(len(profiles))]
        for index, *stop in stops:
            outcome = outcome_of(profiles[index], [("stop", *stop)], trace[:, 0], phases_deg[index])
            outcomes[profiles[index]].append(outcome)
            if not outcome.passes:
                print("FAILED", outcome, flush=True)
    return print_table({profile: own for profile, own in outcomes.items() if own})


if __name__ == "__main__":
    import radio_stops  # `isolated` needs its functions under the module's own name.

    sys.exit(radio_stops.main(*sys.argv[1:]))
