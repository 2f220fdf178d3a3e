# SPDX-License-Identifier: GPL-3.0-or-later
"""Half duplex on virtual USRPs, judged at their antennas.

As a program, `half_duplex_radios.py FIRST LAST [CASE...]` runs eight radios of each profile for
each of those seeds, and prints the figures in docs/results.md.
"""

import json
import sys
from dataclasses import dataclass

import numpy as np
from isolation import isolated
from radio_runs import PROFILES, open_session, radio

USB_TIMING = {"lead": "10 ms", "message_interval": "5 ms"}
ROOM = {"clock_spread": "5 ms", "reflection_level": "0 dB"}
CASES = {"bench": {"lead": "1 ms"}, "room": USB_TIMING | {"simulation": ROOM}}
LOCK_S, FALSE_LOCK_S = 3.0, 0.01


@dataclass(frozen=True)
class Outcome:
    lock_s: float
    error_deg: float
    gain: float
    payload_share: float
    wrong_s: float

    def meets(self, case):
        is_sound = self.lock_s < LOCK_S and self.wrong_s <= FALSE_LOCK_S and self.gain >= 0.99
        return is_sound and (case == "room" or (self.error_deg <= 1 and self.payload_share >= 0.85))


def text_for(profiles, case):
    nodes = {f"n{index}": {"radio": radio(PROFILES[each])} for index, each in enumerate(profiles)}
    keys = {"carrier": "1 GHz", "sample_rate": "2 MHz" if len(nodes) > 5 else "1 MHz"}
    # An N310's usual clock is no multiple of 2 MS/s.
    if "n3xx" in profiles and len(nodes) > 5:
        keys["sample_rate"] = "2.5 MHz"
    keys |= {"duplex": "half", "frame": {"length": "5 ms", "uplink": "0 ms"}}
    return json.dumps(keys | CASES[case] | {"nodes": nodes})


def payload_share(sent, amplitude, rate_hz):
    """Of the time from the first burst with a payload to the last, from what the radio is given."""
    import pmt

    is_payload = np.abs(np.abs(sent.data()) - amplitude) < 0.01 * amplitude
    first = np.flatnonzero(np.convolve(is_payload, np.ones(100), "valid") == 100)[0]
    stamps = [tag for tag in sent.tags() if str(tag.key) == "tx_time" and tag.offset > first]
    start_s, end_s = (sum(pmt.to_python(stamps[place].value)) for place in (0, -1))
    return is_payload[stamps[0].offset : stamps[-1].offset].sum() / (end_s - start_s) / rate_hz


def run_case(profiles, case, seed, scored_s):
    from gnuradio import blocks
    from gnuradio.dpasync.array_file import parse_array

    text, sent = text_for(profiles, case), blocks.vector_sink_c()
    with open_session(text, LOCK_S + scored_s, seed) as session:
        session.graph.top_block.connect(session.graph.nodes[0], sent)
        session.start()
        session.run_until(LOCK_S, lambda: session.observer.score()["scored_s"] > 0)
        lock_s = session.elapsed_s
        session.run_until(lock_s + scored_s)
    result, settings = session.result().as_dict(), parse_array(text).config().settings
    assert result["locked"], result["nodes"]
    share = payload_share(sent, settings.payload_amplitude, settings.sample_rate_hz)
    figures = result["phase_error_deg"], result["coherent_gain"], share, result["false_lock_s"]
    return Outcome(lock_s, *figures)


def main(first, last, *cases):
    print("| Case | Profile | Passed | Locked in, s | Error | Gain, % | Payload on, % |")
    has_failed = False
    for case in cases or CASES:
        for profile in PROFILES:
            seeds = range(int(first), int(last) + 1)
            outcomes = [isolated(run_case, [profile] * 8, case, seed, 1.0) for seed in seeds]
            figures = [
                (o.lock_s, o.error_deg, -100 * o.gain, -100 * o.payload_share) for o in outcomes
            ]
            pairs = zip(np.median(figures, axis=0), np.max(figures, axis=0), strict=True)
            cells = " | ".join(f"{abs(usual):.2f}, {abs(worst):.2f}" for usual, worst in pairs)
            passed = sum(outcome.meets(case) for outcome in outcomes)
            print(f"| {case} | `{profile}` | {passed} of {len(seeds)} | {cells} |", flush=True)
            has_failed |= passed < len(seeds)
    return bool(has_failed)


if __name__ == "__main__":
    import half_duplex_radios  # `isolated` finds a function by its module's name.

    sys.exit(half_duplex_radios.main(*sys.argv[1:]))
