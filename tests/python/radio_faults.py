# SPDX-License-Identifier: GPL-3.0-or-later
"""Seeded mixes of radio faults, judged at the virtual antennas.

As a program, `radio_faults.py FIRST LAST [half] [PROFILE...]` runs five mixes for each of those
seeds on each profile, in full or half duplex, and prints the figures in docs/results.md.
"""

import functools
import random
import sys
from dataclasses import dataclass, replace

import numpy as np
from isolation import isolated
from radio_runs import PROFILES, array_text, radio, run_traced

KINDS = ["underflow", "overflow", "late", "lost", "dropped"]
SHORTEST_S, LONGEST_S = 0.3e-3, 0.2
RECOVERY_S, MOST_TURN_DEG = 0.2, 1.0
# In half duplex, a pilot is missed after three frames, and found again after as many.
ALLOWED_S = {"full": RECOVERY_S, "half": RECOVERY_S + 6 * 0.005}
MEASURING_S = 0.15
FIRST_FAULT_S = {"full": 0.45, "half": 0.9}
WRONG_DEG = 18
FLAWS = "lo_leakage_db=-60,roll_off_db=3,dc_notch=100"
LAB = {
    "listening": {"every": "1.6 ms", "length": "0.3 ms"},
    "time_transfer": True,
    "message_interval": "5 ms",
    "payload_bandwidth": "280 kHz",
}


@dataclass(frozen=True)
class Outcome:
    case: str
    back_s: float
    """The longest from the end of a fault until the node was on air and in phase for good."""
    turned_deg: float
    wrong_s: float
    """On air, and out of phase."""
    allowed_s: float = RECOVERY_S

    @property
    def passes(self):
        return self.back_s < self.allowed_s and abs(self.turned_deg) < MOST_TURN_DEG


def draw_mixes(chance, count, duplex):
    """Each is one to three faults, which may overlap: a kind to be chosen, start and length."""
    mixes, start_s = [], FIRST_FAULT_S[duplex]
    for _ in range(count):
        mix = []
        for _ in range(chance.randint(1, 3)):
            length_s = SHORTEST_S * (LONGEST_S / SHORTEST_S) ** chance.random()
            mix.append((None, round(start_s, 6), round(length_s, 6)))
            start_s += chance.uniform(0, 1) ** 2 * (length_s + 0.25)
        mixes.append(mix)
        start_s = end_of(mix) + RECOVERY_S + MEASURING_S
    return mixes


def end_of(faults):
    return max(start_s + length_s for _, start_s, length_s in faults)


def text_for(first_radio, seed, duplex):
    """One seed in four has a short lead, and another the slots and time transfer of a lab."""
    keys = {"carrier": "915 MHz", "lead": "10 ms"} | [{"lead": "2 ms"}, {}, LAB, {}][seed % 4]
    if duplex == "half":
        keys = {key: value for key, value in keys.items() if key != "listening"} | {
            "duplex": duplex
        }
    return array_text([first_radio, radio(), radio()], **keys)


@functools.cache
def undisturbed(seed, seconds, duplex):
    """The same oscillators with no fault. Their noise would otherwise hide a turn of 1°."""
    return isolated(run_traced, text_for(radio(), seed, duplex), seconds, seed)[1:]


def run_mixes(profile, seed, count, duplex="full"):
    mixes = draw_mixes(random.Random(seed), count, duplex)
    chance = random.Random(f"{profile} {seed}")
    keys = {"lo_offset": chance.choice(["0 Hz", "1.2345678 MHz"])}
    if profile in ("b2xx", "n2xx"):
        keys["actuator"] = chance.choice(["host", "uhd"])
    # The profiles share each mix's times, and so the undisturbed run, but not its kinds.
    mixes = [[(chance.choice(KINDS), *fault[1:]) for fault in mix] for mix in mixes]
    return judge(profile, seed, mixes, duplex, **(keys if duplex == "full" else {}))


def judge(profile, seed, mixes, duplex="full", **keys):
    arguments = [PROFILES[profile], FLAWS]
    for kind in KINDS:
        if times := [f"{f[1]}:{f[2]}" for mix in mixes for f in mix if f[0] == kind]:
            arguments.append(f"{kind}_at={';'.join(times)}")
    seconds = end_of(mixes[-1]) + RECOVERY_S + MEASURING_S
    text = text_for(radio(",".join(arguments), **keys), seed, duplex)
    _, time_s, phase_deg = isolated(run_traced, text, seconds, seed)
    error_deg = phase_deg - np.interp(time_s, *undisturbed(seed, seconds, duplex))

    outcomes = (outcome_of(f"{profile}, seed {seed}, {keys}", m, time_s, error_deg) for m in mixes)
    return [replace(outcome, allowed_s=ALLOWED_S[duplex]) for outcome in outcomes]


def outcome_of(case, mix, time_s, error_deg):
    def between(start_s, end_s):
        return (time_s >= start_s) & (time_s < end_s)

    first_s, last_s = mix[0][1], end_of(mix) + RECOVERY_S + MEASURING_S
    moved_deg = error_deg - np.nanmean(error_deg[between(first_s - MEASURING_S, first_s)])
    is_out = ~(abs(moved_deg) < 5)
    back_s = 0.0
    for place, until_s in enumerate([*(fault[1] for fault in mix[1:]), last_s]):
        out_s = time_s[is_out & between(first_s, until_s)]
        back_s = max(back_s, out_s.max(initial=0) - end_of(mix[: place + 1]))
    wrong = np.count_nonzero((abs(moved_deg) > WRONG_DEG) & between(first_s, last_s))
    turned_deg = np.nanmean(moved_deg[between(last_s - MEASURING_S, last_s)])
    return Outcome(f"{case}: {mix}", back_s, turned_deg, wrong * np.median(np.diff(time_s)))


def main(first, last, *words):
    duplex = "half" if "half" in words else "full"
    profiles = [word for word in words if word != duplex]
    outcomes = {profile: [] for profile in profiles or PROFILES}
    for seed in range(int(first), int(last) + 1):
        for profile, own in outcomes.items():
            own += run_mixes(profile, seed, 5, duplex)
            for outcome in own[-5:]:
                if not outcome.passes:
                    print("FAILED", outcome, flush=True)
    return print_table(outcomes)


def print_table(outcomes):
    """Medians and worst cases. True if any failed."""
    print("| Profile | Passed | Back on air, ms | Beam turned | Out of phase, ms |")
    for profile, own in outcomes.items():
        figures = np.abs([(1e3 * o.back_s, o.turned_deg, 1e3 * o.wrong_s) for o in own])
        (back, turned, wrong), worst = np.nanmedian(figures, axis=0), figures.max(axis=0)
        print(
            f"| `{profile}` | {sum(o.passes for o in own)} of {len(own)} "
            f"| {back:.0f}, {worst[0]:.0f} | {turned:.2f}°, {worst[1]:.2f}° "
            f"| {wrong:.0f}, {worst[2]:.0f} |"
        )
    return not all(outcome.passes for own in outcomes.values() for outcome in own)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
