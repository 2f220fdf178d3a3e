# SPDX-License-Identifier: GPL-3.0-or-later
"""The cited methods, against their equations node by node, and against known answers."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.dpasync.study import Study, algorithms
from gnuradio.dpasync.study.comparison import compare
from numpy.linalg import inv

T = 1e-4
DRIFT = 1e18 * 5e-19 * (1 / T + T)
Q = DRIFT * np.outer([1, -np.pi * T], [1, -np.pi * T]) + np.diag([0, 2 * 10**-5.346])
TOTAL = np.array([2 * np.pi * T, 1])
GRAPH = Study("dfpc", 7, 0.5, seed=5).weights() > 0
ONE_WAY = Study("psfpc", 7, 0.6, seed=5).weights() > 0
COMPLETE = np.ones((6, 6))


def sigma(snr_db):
    snr = 10 ** (snr_db / 10)
    return np.diag([1e18 * 6 / ((2 * np.pi) ** 2 * 1e9 * snr), (2e-3 / snr) ** 2])


def states(study):
    """As [iteration, node, (f, θ)]."""
    trace = study.trace()
    return np.stack([trace.freq_hz, trace.phase_rad], axis=2)


def surprises(study):
    """Each measurement less what the oscillator was set to. One seed gives all methods the same."""
    nodes = len(study.graph)
    ring = np.roll(np.eye(nodes), 1, axis=0)  # If odd, its W has an inverse.
    plain = replace(study, algorithm="plain-average", graph=ring)
    x = states(plain)
    return inv(plain.weights()) @ x[1:] - x[:-1]


def metropolis(graph):
    size = graph.sum(axis=1)
    weights = (graph & ~np.eye(len(graph), dtype=bool)) / np.maximum.outer(size, size)
    return weights + np.diag(1 - weights.sum(axis=1))


class Plain:
    """Each method's step takes every node's measurement, and gives every node's new state."""

    def __init__(self, study):
        self.study, self.k, self.r = study, 0, sigma(study.snr_db)
        self.nodes = range(len(study.graph))
        self.around = [np.flatnonzero(row) for row in study.graph]
        self.x = np.tile([0, np.pi], (len(self.nodes), 1))
        self.p = [np.diag([1e10, np.pi**2 / 3]) for _ in self.nodes]
        self.s = np.ones(len(self.nodes))
        self.scale = [np.zeros((2, 2)) for _ in self.nodes]
        self.noise = [np.diag([1e3, 1e-12]) for _ in self.nodes]
        self.count = 0.0

    def dlms(self, z):
        q, r = TOTAL @ Q @ TOTAL, TOTAL @ self.r @ TOTAL
        step = 1 if self.k == 1 else self.study.lms_step or q / (q + r)
        return metropolis(self.study.graph) @ (self.x + step * (z - self.x))

    def _incremental(self, n, z):
        information = len(self.around[n]) * inv(self.r)
        self.p[n] = inv(inv(self.p[n] + Q) + information)
        return self.x[n] + self.p[n] @ inv(self.r) @ sum(z[m] - self.x[n] for m in self.around[n])

    def dkf(self, z):
        return metropolis(self.study.graph) @ [self._incremental(n, z) for n in self.nodes]

    def kcif(self, z, by_prior=True, tuned=0.35):
        new = []
        for n in self.nodes:
            prior, estimate = self.p[n] + Q, self._incremental(n, z)
            p = prior if by_prior else self.p[n]
            epsilon = (self.study.consensus_gain or tuned) / len(self.around[n])
            gaps = sum(self.x[m] - self.x[n] for m in self.around[n])
            new.append(estimate + epsilon * p @ gaps / (1 + np.linalg.norm(p)))
        return np.array(new)

    def kcif_posterior(self, z):
        return self.kcif(z, by_prior=False, tuned=0.5)

    def vb_hcmci(self, z):
        tau, rho = self.study.vb_confidence, self.study.em_memory
        self.count = rho * self.count + 1
        matrices, vectors = [], []
        for n in self.nodes:
            p = nominal = self.p[n] + Q
            r = self.noise[n]
            for _ in range(self.study.vb_passes):
                posterior = inv(inv(p) + inv(r))
                move = posterior @ inv(r) @ (z[n] - self.x[n])
                left = r @ inv(p + r) @ (z[n] - self.x[n])
                p = (tau * nominal + posterior + np.outer(move, move)) / (tau + 1)
                scale = rho * self.scale[n] + np.diag(left**2 + np.diag(posterior))
                r = scale / self.count
            self.scale[n], self.noise[n] = scale, r
            matrices.append(inv(p) + inv(r))
            vectors.append(inv(p) @ self.x[n] + inv(r) @ z[n])
        weights = metropolis(self.study.graph)
        self.p = inv(np.tensordot(weights, matrices, 1))
        return np.einsum("nij,nj->ni", self.p, weights @ vectors)

    def stepped_push_sum(self, z):
        weights, step = self.study.graph / self.study.graph.sum(0), self.study.frequency_step_hz
        sums, self.s = weights @ (self.s * z[:, 0]), weights @ self.s
        return np.column_stack([step * np.round(sums / self.s / step), z[:, 1]])


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        ("dlms", {}),
        ("dlms", {"snr_db": 50}),
        ("dlms", {"lms_step": 0.3}),
        ("dkf", {}),
        ("dkf", {"snr_db": 0}),
        ("kcif", {}),
        ("kcif", {"consensus_gain": 0.1, "snr_db": 10}),
        ("kcif-posterior", {}),
        ("vb-hcmci", {}),
        ("vb-hcmci", {"vb_confidence": 4, "vb_passes": 5, "em_memory": 0.9, "snr_db": 20}),
        # Here a measured phase is the true one, which this method leaves alone.
        ("stepped-push-sum", {"graph": ONE_WAY, "snr_db": 60, "frequency_step_hz": 7}),
    ],
)
def test_every_state_is_what_the_equations_give(algorithm, options):
    study = Study(algorithm, **({"graph": GRAPH, "iterations": 60, "seed": 9} | options))
    ours, plain = states(study), Plain(study)
    true = ours[0]
    for expected, surprise in zip(ours[1:], surprises(study), strict=True):
        plain.k += 1
        true = plain.x = getattr(plain, algorithm.replace("-", "_"))(true + surprise)
        assert true[:, 0] == pytest.approx(expected[:, 0], abs=0.02)
        assert true[:, 1] == pytest.approx(expected[:, 1], abs=1e-5)


def test_dlms_with_a_whole_step_is_dfpc():
    dlms, dfpc = (Study(name, graph=GRAPH, lms_step=1) for name in ("dlms", "dfpc"))
    assert states(dlms) == pytest.approx(states(dfpc))


def test_dlms_has_the_textbook_error_and_its_default_step_the_least():
    def error_deg(step):
        study = Study("dlms", 50, 0.3, snr_db=50, lms_step=step, trials=20)
        return study.run(threads=1).estimate_error_deg[1:].mean()

    q, r = TOTAL @ Q @ TOTAL, TOTAL @ sigma(50) @ TOTAL
    assert error_deg(0) == pytest.approx(np.degrees(np.sqrt(q * r / (q + r))), rel=0.02)
    for step in (0.2, 0.7):
        expected = np.degrees(np.sqrt((1 - step) ** 2 * q + step**2 * r))
        assert error_deg(0) < error_deg(step) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("algorithm", ["kcif", "kcif-posterior", "dkf"])
def test_on_a_complete_graph_each_node_is_the_central_kalman_filter(algorithm):
    study = Study(algorithm, graph=np.ones((7, 7)), iterations=30)
    ours = states(study)
    x, p, true = np.array([0, np.pi]), np.diag([1e10, np.pi**2 / 3]), ours[0]
    for expected, surprise in zip(ours[1:], surprises(study), strict=True):
        p = p + Q
        for z in true + surprise:  # one after the other
            gain = p @ inv(p + sigma(30))
            x, p = x + gain @ (z - x), gain @ sigma(30)
        true = x
        assert expected == pytest.approx(np.tile(x, (7, 1)), rel=1e-6)


@pytest.mark.parametrize("snr_db", [30, 45])
def test_vb_hcmci_learns_its_way_to_the_hcmci_that_is_told_the_noise(snr_db):
    vb, genie = (
        Study(name, 20, 0.5, snr_db=snr_db, iterations=500, trials=10).run(threads=1)
        for name in ("vb-hcmci", "genie-hcmci")
    )
    assert vb.spread_deg[-100:].mean() == pytest.approx(genie.spread_deg[-100:].mean(), rel=0.05)


def test_stepped_push_sum_lands_on_the_step_nearest_the_mean():
    study = Study("stepped-push-sum", graph=COMPLETE, snr_db=90, frequency_step_hz=5000)
    freq_hz = study.trace().freq_hz
    assert np.all(freq_hz[1:] == 5000 * np.round(freq_hz[0].mean() / 5000))


def test_fine_steps_give_the_frequencies_of_psfpc_and_leave_the_phases_apart():
    stepped, psfpc = (
        Study(name, 20, 0.5, frequency_step_hz=1e-6, trials=50).run(threads=1)
        for name in ("stepped-push-sum", "psfpc")
    )
    assert stepped.freq_spread_hz == pytest.approx(psfpc.freq_spread_hz)
    assert stepped.spread_deg[-1] == pytest.approx(360 / np.sqrt(12), rel=0.07)


def test_the_frequency_spread_is_that_of_the_trace():
    study = Study("dkf", 9, 0.5, trials=1)
    expected = study.trace().freq_hz[1:].std(axis=1, ddof=1)
    assert study.run().freq_spread_hz == pytest.approx(expected)


@pytest.mark.parametrize("threads", [1, 3])
def test_a_method_that_diverges_stops_the_run_with_its_name_and_the_iteration(threads):
    study = Study("kcif", graph=GRAPH, consensus_gain=10, iterations=500, trials=6)
    with pytest.raises(ValueError, match=r"kcif .* not finite, in iteration 1\d\d of trial 0"):
        study.run(threads=threads)
    with pytest.raises(ValueError, match=r"kcif .* not finite, in iteration 1\d\d of trial 2"):
        study.trace(2)


def test_the_papers_claims_stand_as_the_manual_says():
    rows = {row.method: row for row in compare(20, 0.5, trials=40, threads=1).rows}
    assert set(algorithms()) < set(rows)
    kf = rows["genie-kf-dfpc"]
    assert rows["dlms"].estimate_error_deg > 3 * kf.estimate_error_deg
    assert rows["dlms"].spread_deg < kf.spread_deg / 5
    assert rows["kcif"].iterations_to_converge > 2 * kf.iterations_to_converge
    assert rows["dkf"].iterations_to_match < 0.75 * kf.iterations_to_match
    sent = {"psfpc": 3, "dfpc": 2, "em-kf-psfpc": 6, "vb-hcmci": 5, "kcif": 4, "dkf": 4}
    for name, numbers in (sent | {"dlms": 2, "stepped-push-sum": 2}).items():
        assert rows[name].message_bytes == 8 * numbers


def test_compare_writes_one_table_and_one_figure(dpasync, tmp_path):
    point = ("--nodes", 12, "--connectivity", 0.17, "--trials", 2, "--iterations", 20)
    report = dpasync.json("compare", *point, "--threads", 1, "--out", tmp_path)
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")
    with (tmp_path / "comparison.csv").open(newline="") as file:
        rows = {row["method"]: row for row in csv.DictReader(file)}
    assert list(rows) == [row["method"] for row in report["methods"]]
    expected = Study("dkf", 12, 0.17, trials=2, iterations=20).run().spread_deg[-1]
    assert float(rows["dkf"]["spread_deg"]) == expected
    assert "cannot connect" in rows["psfpc"]["failure"] and rows["psfpc"]["spread_deg"] == ""


def test_study_passes_on_the_tuning(dpasync):
    flags = "--lms-step 0.2 --consensus-gain 0.1 --vb-confidence 7 --vb-passes 2"
    point = "--algorithm stepped-push-sum --nodes 9 --connectivity 0.7 --trials 2"
    report = dpasync.json("study", *point.split(), *flags.split(), "--frequency-step", "1 kHz")
    tuning = {"lms_step": 0.2, "consensus_gain": 0.1, "vb_confidence": 7, "vb_passes": 2}
    assert (tuning | {"frequency_step_hz": 1000, "message_bytes": 16}).items() <= report.items()
    assert "VB passes" in dpasync.refusal("study", *point.split(), "--vb-passes", 0)
