# SPDX-License-Identifier: GPL-3.0-or-later
import runpy
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.dpasync.study import Study
from scipy import sparse

# The spread at iteration 100 and 30 dB, from an implementation that is neither ours nor the peer.
COLUMNS = [
    ("", "b"),
    ("genie-kf-", "b"),
    *((kf, i) for i in "ba" for kf in ("naive-kf-", "em-kf-")),
]
REFERENCE = {
    (20, 0.2, "psfpc"): (14.1, 1.23, 2.17, 1.28, 2.18, 2),
    (20, 0.2, "dfpc"): (11.8, 1.15, 1.95, 1.18, 1.94, 1.7),
    (20, 0.5, "psfpc"): (7.43, 0.646, 0.99, 0.675, 0.991, 1.14),
    (20, 0.5, "dfpc"): (4.37, 0.381, 0.573, 0.394, 0.562, 0.686),
    (40, 0.2, "psfpc"): (9.7, 0.845, 1.35, 0.88, 1.33, 1.57),
    (40, 0.2, "dfpc"): (6.99, 0.607, 0.993, 0.644, 0.972, 1.06),
    (100, 0.2, "psfpc"): (5, 0.44, 0.632, 0.468, 0.615, 0.861),
    (100, 0.2, "dfpc"): (3.88, 0.33, 0.477, 0.348, 0.482, 0.651),
    (100, 0.5, "psfpc"): (2.62, 0.231, 0.321, 0.246, 0.313, 0.466),
    (100, 0.5, "dfpc"): (1.81, 0.161, 0.223, 0.172, 0.216, 0.326),
}
RING = np.roll(np.eye(5), 1, axis=0)  # each node hears the one before it


def run(*arguments, **options):
    return Study(*arguments, **options).run(threads=1)


@pytest.mark.parametrize(("nodes", "connectivity", "family"), REFERENCE)
def test_the_reference_table(nodes, connectivity, family):
    # A few of the sparsest two-way graphs are still converging, and their tail needs many trials.
    trials = {20: 600, 40: 150, 100: 60}[nodes]
    if (nodes, connectivity, family) == (20, 0.2, "dfpc"):
        trials = 4000
    ours = [
        run(kf + family, nodes, connectivity, init=init, trials=trials).spread_deg[-1]
        for kf, init in COLUMNS
    ]
    assert ours == pytest.approx(REFERENCE[nodes, connectivity, family], rel=0.1)


@pytest.mark.parametrize(("nodes", "c", "paper"), [(20, 0.2, 32), (20, 0.5, 11), (100, 0.5, 5)])
def test_the_papers_iterations_to_converge(nodes, c, paper):
    ours = run("psfpc", nodes, c, trials=6000 // nodes).iterations_to_converge
    assert ours == pytest.approx(paper, rel=0.35)


@pytest.mark.parametrize(
    "study",
    [
        Study("psfpc", 13, 0.6, snr_db=0, two_way=True),
        Study("dfpc", 13, 0.6, snr_db=50),
        Study("genie-kf-psfpc", 13, 0.6, snr_db=0, true_bounds=True),
        Study("genie-kf-dfpc", 30, 0.3, drift_scale=0.1),
        Study("naive-kf-psfpc", 30, 0.3, snr_db=10, init="a"),
        Study("naive-kf-dfpc", 13, 0.6, snr_db=45),
        Study("em-kf-psfpc", 30, 0.3, snr_db=10, init="a"),
        Study("em-kf-psfpc", 13, 0.6, snr_db=0),
        Study("em-kf-dfpc", 13, 0.6, em_memory=0.9, drift_scale=10),
        Study("genie-hcmci", 13, 0.6, snr_db=20),
    ],
    ids=lambda study: study.algorithm,
)
def test_every_iteration_agrees_with_the_numpy_peer(study, repository):
    study = replace(study, iterations=40, trials=300)
    peer = runpy.run_path(repository / "apps/bench/study_peer.py")
    expected, expected_sd = peer["spread_deg"](study)
    ours = study.run(threads=1)
    standard_error = np.hypot(expected_sd, ours.spread_sd_deg) / np.sqrt(study.trials)
    assert np.all(np.abs(ours.spread_deg - expected) < 4 * standard_error)
    assert ours.spread_sd_deg[0] == pytest.approx(expected_sd[0], rel=0.25)


@pytest.mark.parametrize("case", [{}, {"drift_scale": 10}, {"drift_scale": 0.1}, {"snr_db": 0}])
def test_auto_needs_no_guess_to_match_the_genie(case):
    trials = 250 if case == {"drift_scale": 0.1} else 25
    auto, genie = (
        run(name, 20, 0.5, init="a", iterations=2000, trials=trials, **case)
        for name in ("auto-kf-psfpc", "genie-kf-psfpc")
    )
    # A filter that ignored its measurements would have no spread, so bound it on both sides.
    assert 0.75 < auto.spread_deg[-50:].mean() / genie.spread_deg[-50:].mean() < 1.15
    assert auto.estimate_error_deg[-50:].mean() < 1.25 * genie.estimate_error_deg[-50:].mean()


def test_auto_at_0_db_with_a_tenth_of_the_drift_is_as_far_off_as_its_prior():
    drift, jitter, error = (np.pi * 1e-4) ** 2 * 50, 2 * 10**-5.346, 2e-3**2
    genies_gain = (drift + jitter - 2 * drift) / (drift + jitter + error)
    priors_gain = 1 - 2 * (4 * 1.0 + 0.5) / 5
    auto, genie = (
        run(name, 20, 0.5, snr_db=0, drift_scale=0.1, iterations=2000, trials=40).spread_deg[1000:]
        for name in ("auto-kf-psfpc", "genie-kf-psfpc")
    )
    assert auto.mean() / genie.mean() == pytest.approx(abs(priors_gain / genies_gain), rel=0.06)


def test_the_sparsest_two_way_graphs_are_high_by_what_is_left_of_their_start():
    study = Study("genie-kf-dfpc", 20, 0.2)
    spreads, left = np.empty((2, 300))
    for trial in range(300):
        trace = study.trace(trial)
        total = np.degrees(2e-4 * np.pi * trace.freq_hz + trace.phase_rad)
        spreads[trial] = total[100].std(ddof=1)
        left[trial] = (np.linalg.matrix_power(study.weights(trial), 100) @ total[0]).std(ddof=1)
    settled = run("genie-kf-dfpc", 20, 0.2, iterations=400, trials=300).spread_deg[-1]
    assert spreads.mean() > 1.1 * settled
    assert spreads[left < 1].mean() == pytest.approx(settled, rel=0.05)
    assert spreads[left > 5] == pytest.approx(left[left > 5], rel=0.2) and np.any(left > 5)


def test_auto_ignores_the_starting_guess():
    a, b = (run("auto-kf-psfpc", 10, 0.5, init=init, trials=2).spread_deg for init in "ab")
    assert np.array_equal(a, b)


def test_on_one_way_links_only_push_sum_finds_the_mean():
    push_sum, plain = (run(name, 20, 0.5, trials=100) for name in ("psfpc", "plain-average"))
    assert plain.spread_deg[-1] < 10
    assert plain.mean_error_deg[15] > 20 * push_sum.mean_error_deg[15]


def test_the_theory_of_a_ring():
    theory = Study("psfpc", graph=RING).theory()
    moduli = np.cos(np.pi * np.arange(1, 5) / 5)
    gains = moduli**2 / (1 - moduli**2)
    assert theory.lambda2 == pytest.approx([moduli[0]])
    assert theory.formula_deg == pytest.approx([14.09 * np.sqrt(gains[0])], rel=1e-3)
    assert theory.exact_deg == pytest.approx([14.09 * np.sqrt(gains.mean())], rel=1e-3)


@pytest.mark.parametrize("algorithm", ["psfpc", "dfpc", "plain-average"])
def test_the_exact_steady_state_is_what_the_simulation_reaches(algorithm):
    graph = Study(algorithm, 11, 0.35).weights() > 0
    study = Study(algorithm, graph=graph, iterations=2000, trials=100)
    result = study.run(threads=1)
    variance = np.mean(result.spread_deg[300:] ** 2 + result.spread_sd_deg[300:] ** 2)
    assert np.sqrt(variance) == pytest.approx(study.theory().exact_deg[0], rel=0.01)


def test_a_users_graph_gets_the_papers_weights():
    hears = [[0, 0, 1], [1, 0, 0], [1, 1, 0]]
    expected = np.array([[2, 0, 3], [2, 3, 0], [2, 3, 3]]) / 6
    for graph in (hears, np.array(hears, bool), sparse.coo_matrix(hears), hears + 5 * np.eye(3)):
        assert Study("psfpc", graph=graph).weights() == pytest.approx(expected)
    line = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    expected = np.array([[2, 1, 0], [1, 1, 1], [0, 1, 2]]) / 3
    assert Study("dfpc", graph=line).weights() == pytest.approx(expected)


def test_a_trace_is_the_trial_that_was_scored():
    study = Study("em-kf-psfpc", 9, 0.5, trials=2)
    totals = [2e-4 * np.pi * t.freq_hz + t.phase_rad for t in map(study.trace, range(2))]
    spreads = np.degrees(np.std(totals, axis=2, ddof=1))[:, 1:]
    result = study.run(threads=1)
    assert result.spread_deg == pytest.approx(spreads.mean(axis=0))
    assert result.spread_sd_deg == pytest.approx(spreads.std(axis=0, ddof=1))


def test_an_error_in_the_progress_callback_ends_the_run():
    with pytest.raises(ZeroDivisionError):
        Study("psfpc", 5, 1, trials=10**9).run(threads=1, progress=lambda done: done / 0)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"algorithm": "kf"}, "not one of auto-kf-psfpc"),
        ({"nodes": 1}, "nodes must be from 2"),
        ({"nodes": 2, "connectivity": 1}, "cannot connect 2 nodes"),
        ({"nodes": 20.5}, "nodes must be a whole number"),
        ({"nodes": 10**30}, "nodes cannot be as large"),
        ({"nodes": 10_000}, "too many"),
        ({"connectivity": 0}, "0 one-way links cannot connect 20 nodes"),
        ({"connectivity": 0.11}, "almost never connect"),
        ({"connectivity": 1.1}, "connectivity must be"),
        ({"connectivity": None}, "give nodes and connectivity"),
        ({"graph": RING}, "not both"),
        ({"snr_db": np.nan}, "snr"),
        ({"drift_scale": 0}, "drift scale"),
        ({"em_memory": 1.5}, "EM memory"),
        ({"init": "ab"}, "init must be"),
        ({"iterations": 0}, "iterations"),
        ({"trials": 0}, "trials"),
        ({"seed": -1}, "seed"),
    ],
)
def test_options_out_of_range_are_refused(changes, cause):
    with pytest.raises(ValueError, match=cause):
        replace(Study("psfpc", 20, 0.5), **changes).run()


@pytest.mark.parametrize(
    ("algorithm", "graph", "cause"),
    [
        ("psfpc", np.triu(np.ones((3, 3))), "not connected"),
        ("psfpc", np.eye(3), "not connected"),
        ("psfpc", RING / 2, "only 0 and 1"),
        ("psfpc", [(0, 1), (1, 2), (2, 0)], "square"),
        ("dfpc", RING, "node 0 does not hear node 1"),
    ],
)
def test_unusable_graphs_are_refused(algorithm, graph, cause):
    with pytest.raises(ValueError, match=cause):
        run(algorithm, graph=graph)
