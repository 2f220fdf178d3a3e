# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs tests/scenarios/*.yml on random graphs of eight nodes.

usage: scenarios.py FIRST_SEED COUNT [NAME...]

A name that ends in `@half` runs that scenario in half duplex, and `@half` alone runs them all so.

The nodes are `a` to `h`, and a scenario has these keys:
  faults, array  as in an array file; `array` holds any other keys
  samples        true runs on samples, and not on one measurement a round
  parts          groups that the graph must keep connected on their own
  must_fail      checks that must fail, which shows that they can
  expect         a list, whose items are of three kinds:
    `from`, `to`   limits on `error` (times the floor), `calibration` and `common_step` for
                   `nodes`, which must stay locked, or with `may_coast` keep sending
    `at`           `degraded`; `named`, the senders of bad state; `widest_gap`; `learned`, a
                   node's factor on q1
    `coasting`     that node passes through `states`, and predicts its error truly
"""

import json
import math
import random
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml
from gnuradio.dpasync._runner import Referee, Simulation
from gnuradio.dpasync.array_file import parse_array
from gnuradio.dpasync.graph import find_unreachable
from gnuradio.dpasync.units import DEGREES, TIME

FOLDER = Path(__file__).resolve().parents[1] / "scenarios"
NAMES = sorted(path.stem for path in FOLDER.glob("*.yml"))
EVERYONE = "abcdefgh"
IN_LINKS = 3
LONGEST_FALSE_LOCK_S = 0.010
# A long span's mean could hide its start, so this much is also judged alone.
ONSET_S = 0.1
POLL_S = 1e-3
# Half duplex measures once a frame. So it gets this much longer to lock, and to recover.
FRAME_S, HALF_LOCK_S, HALF_RECOVERY_S = 5e-3, 1.0, 1.0
# A run of outliers, which is how a jump is noticed, takes so many measurements.
NOTICING_FRAMES = 6


@dataclass(frozen=True)
class Figure:
    check: str
    where: str
    value: float
    limit: float

    @property
    def passes(self):
        return self.value <= self.limit  # NaN does not.

    def __str__(self):
        return f"{self.check} {self.where}: {self.value:.3g} (limit {self.limit:g})"


def in_half_duplex(scenario):
    """The same faults, once the array has had time to find its frame."""

    def seconds(entry, key):
        return TIME.parse(entry.get(key, "0"))

    last_s = max(seconds(fault, "at") + seconds(fault, "for") for fault in scenario["faults"])
    if scenario["faults"][0]["kind"] == "noise":  # Learning it is a recovery too.
        (fault,) = scenario["faults"]
        fault["for"] = f"{seconds(fault, 'for') + HALF_RECOVERY_S} s"
        for rule in scenario["expect"]:
            for key in {"from", "to", "at"} & set(rule):
                rule[key] = f"{seconds(rule, key) + HALF_RECOVERY_S:.6f} s"
        last_s += HALF_RECOVERY_S
    for fault in scenario["faults"]:
        key = "at" if "at" in fault else "for"
        fault[key] = f"{seconds(fault, key) + HALF_LOCK_S:.6f} s"
    for rule in scenario["expect"]:
        for key in {"from", "to", "at"} & set(rule):
            is_recovery = seconds(rule, key) > last_s + 1e-9
            rule[key] = f"{seconds(rule, key) + HALF_LOCK_S + is_recovery * HALF_RECOVERY_S:.6f} s"
    array = {"sample_rate": "1 MHz", **scenario.get("array", {}), "duplex": "half"}
    array.pop("listening", None)
    # What a sending node hears of the others is never used, and takes most of the time to render.
    array["simulation"] = {**array.get("simulation", {}), "switch_leak": "off"}
    return {**scenario, "array": array, "samples": True}


def frame_s(array):
    return FRAME_S if array.settings["duplex"] == "half" else 0.0


def load(name):
    if name.endswith("@half"):
        return in_half_duplex(load(name.removesuffix("@half")))
    scenario = yaml.safe_load((FOLDER / f"{name}.yml").read_text())
    assert set(scenario) <= {"array", "samples", "faults", "parts", "expect", "must_fail"}, name
    return scenario


def draw_graph(scenario, rng):
    """Whom each node hears. Without the links that faults name, each part is still connected."""
    named = {(f["from"], f["to"]) for f in scenario["faults"] if "from" in f and "to" in f}

    def is_connected(hears, part):
        kept = [
            [part.index(s) for s in hears[n] if s in part and (s, n) not in named] for n in part
        ]
        return not find_unreachable(kept)

    while True:
        order = rng.sample(EVERYONE, len(EVERYONE))  # It decides who gets which pilot.
        hears = {n: rng.sample(EVERYONE.replace(n, ""), IN_LINKS) for n in order}
        if all(sender in hears[listener] for sender, listener in named) and all(
            is_connected(hears, part) for part in (EVERYONE, *scenario.get("parts", ()))
        ):
            return hears


def array_text(scenario, seed):
    hears = draw_graph(scenario, random.Random(seed))
    settings = {"carrier": "1 GHz", "sample_rate": "2 MHz", **scenario.get("array", {})}
    settings["nodes"] = {name: {"hears": heard} for name, heard in hears.items()}
    settings["simulation"] = {**settings.get("simulation", {}), "faults": scenario["faults"]}
    return json.dumps(settings)


class Trial:
    def __init__(self, scenario, seed):
        self.array = parse_array(array_text(scenario, seed))
        self.world = self.array.world(seed)
        self.index = {node.name: node.index for node in self.array.nodes}
        self.simulation = Simulation(
            self.array.config(),
            self.world,
            False,
            skip_samples=not scenario.get("samples"),
            targets=int(self.array.settings["duplex"] == "half"),
        )
        self.referee = Referee(self.simulation)
        self.rounds = self.watches = self.first_breaks = 0

    def run_until(self, time_s):
        rounds = max(round(time_s / self.array.interval_s) - self.rounds, 0)
        self.simulation.run(rounds)
        self.rounds += rounds

    def phase_breaks(self):
        return sum(self.belief(name)["phase_breaks"] for name in EVERYONE) - self.first_breaks

    def belief(self, name):
        return self.referee.belief(self.index[name])

    def links(self):
        """Every link, with its sender's name."""
        for listener in EVERYONE:
            for sender, link in self.belief(listener)["links"].items():
                yield self.array.nodes[sender].name, link

    def drift_deg(self, ahead_s):
        """Of one oscillator, from a perfect prediction."""
        variance_s2 = self.world.q1_s * ahead_s + self.world.q2_per_s * ahead_s**3 / 3
        return 360 * self.array.carrier_hz * math.sqrt(variance_s2)

    def watch(self, nodes, from_s, to_s):
        self.referee.watch([self.index[name] for name in nodes], from_s, to_s)
        self.watches += 1
        return self.watches - 1


class Span:
    """Limits on a group's true phases between two times. Unless told, all must stay `locked`."""

    def __init__(self, trial, rule):
        self.trial, self.rule = trial, dict(rule)
        self.nodes = self.rule.pop("nodes", EVERYONE)
        from_s, self.end_s = (TIME.parse(self.rule.pop(key)) for key in ("from", "to"))
        self.where = f"of {self.nodes} from {from_s:g} s"
        ends_s = (self.end_s, min(self.end_s, from_s + ONSET_S))
        self.watches = [trial.watch(self.nodes, from_s, end_s) for end_s in ends_s]

    def figures(self):
        whole, onset = map(self.trial.referee.verdict, self.watches)
        floor_deg = self.trial.drift_deg(self.trial.array.lead_s + frame_s(self.trial.array) / 2)
        floor_deg *= math.sqrt(1 - 1 / len(self.nodes))
        measures = {
            "error": np.max([whole["phase_error_deg"], onset["phase_error_deg"]]) / floor_deg,
            "calibration": whole["calibration_shift_deg"],
            "common_step": whole["common_step_deg"],
        }
        state = "muted" if self.rule.pop("may_coast", False) else "unlocked"
        yield Figure(state, self.where, whole[f"{state}_fraction"], 0)
        for check, limit in self.rule.items():
            yield Figure(check, self.where, measures[check], DEGREES.parse(str(limit)))


def degraded(trial, expected):
    return int((trial.phase_breaks() > 0) != expected), 0


def named(trial, expected):
    """How many links wrongly blame their sender, or wrongly do not."""
    return sum((link["invalid"] > 0) != (name in expected) for name, link in trial.links()), 0


def widest_gap(trial, limit):
    """A twisted array holds a gap on some link of a loop, or has had to drop that link."""
    gaps = [abs(link["gap_deg"]) if link["use"] == "active" else 180 for _, link in trial.links()]
    return max(gaps), DEGREES.parse(limit)


def learned(trial, factors):
    """By what factor the links from these nodes are wrong about q1, which both ends add to."""
    ratios = [
        link["q1_s"] / ((factors[name] + 1) * trial.world.q1_s)
        for name, link in trial.links()
        if name in factors
    ]
    return max(*ratios, 1 / min(ratios)), 2


class Instant:
    """What the nodes must be saying at one time."""

    def __init__(self, trial, rule):
        self.trial, self.rule = trial, dict(rule)
        self.end_s = TIME.parse(self.rule.pop("at"))

    def figures(self):
        measures = {each.__name__: each for each in (degraded, named, widest_gap, learned)}
        for check, expected in self.rule.items():
            yield Figure(check, f"at {self.end_s:g} s", *measures[check](self.trial, expected))


class Coasting:
    """A node that hears nothing must predict its error truly, and send only while that is small."""

    def __init__(self, trial, rule):
        self.trial, self.name, self.states = trial, rule["coasting"], rule["states"]
        self.end_s, self.until_s = TIME.parse(rule["from"]), TIME.parse(rule["to"])

    def figures(self):
        trial, node = self.trial, self.trial.index[self.name]
        limit_deg = trial.array.config().settings.max_error_deg
        states, wrong_states, sigmas, factors = [], 0, [], []
        for time_s in np.arange(self.end_s, self.until_s, POLL_S):
            trial.run_until(time_s)
            belief, phase_deg = trial.belief(self.name), trial.simulation.snapshot()[1]
            state, predicted_deg = belief["state"], belief["error_deg"]
            states += [] if states[-1:] == [state] else [state]
            wrong_states += (state == "lost") != (predicted_deg > limit_deg)
            if state == "holdover":
                true_deg = phase_deg[node] - np.delete(phase_deg, node).mean()
                sigmas.append(abs(true_deg) / predicted_deg)
                factors.append(predicted_deg / trial.drift_deg(time_s - self.end_s + POLL_S))
        where = f"of {self.name}"
        yield Figure("states", where, wrong_states + (states != self.states), 0)
        yield Figure("true_per_predicted", where, np.nanmax(sigmas or [math.inf]), 4)
        yield Figure("predicted_per_least", where, max(factors, default=math.inf), 3)


def judge(scenario, seed):
    trial = Trial(scenario, seed)
    rules = [
        (Instant if "at" in rule else Coasting if "coasting" in rule else Span)(trial, rule)
        for rule in scenario["expect"]
    ]
    figures = []
    if frame_s(trial.array):  # Its links come up one by one, and the first nodes lock meanwhile.
        trial.run_until(HALF_LOCK_S)
        trial.first_breaks = trial.phase_breaks()
    for rule in sorted(rules, key=lambda rule: rule.end_s):
        trial.run_until(rule.end_s)
        figures += rule.figures()
    false_lock_s = trial.referee.false_lock()[1]
    longest_s = LONGEST_FALSE_LOCK_S + NOTICING_FRAMES * frame_s(trial.array)
    return [
        *figures,
        Figure("false_lock", "in s", false_lock_s, longest_s),
        Figure("phase_breaks", "in all", trial.phase_breaks(), math.inf),
    ]


def complaints(scenario, figures):
    """Nothing, if exactly the checks that were meant to fail did."""
    must_fail = set(scenario.get("must_fail", ()))
    failed = [figure for figure in figures if not figure.passes]
    # A node that locks afresh and says so is no longer wrong, though its calibration is.
    owned_up = {"false_lock" for each in figures if each.check == "phase_breaks" and each.value}
    return [
        *(str(figure) for figure in failed if figure.check not in must_fail),
        *(
            f"{check} did not fail"
            for check in must_fail - owned_up - {figure.check for figure in failed}
        ),
    ]


def main(first_seed, count, *names):
    failures = 0
    if names == ("@half",):
        names = [f"{name}@half" for name in NAMES]
    for name in names or NAMES:
        scenario, trials = load(name), []
        for seed in range(int(first_seed), int(first_seed) + int(count)):
            trials.append(judge(scenario, seed))
            if found := complaints(scenario, trials[-1]):
                failures += 1
                print(f"{name} FAILED with seed {seed}: {'; '.join(found)}", flush=True)
        worst = [max(same, key=lambda each: each.value) for same in zip(*trials, strict=True)]
        print(
            f"{name}, at worst:", *(each for each in worst if each.value), sep="\n    ", flush=True
        )
    print(f"{failures} of {len(names or NAMES) * int(count)} runs failed")
    return failures > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 2 else __doc__)
