# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's six figures, and four that go beyond it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from .figure import Curve, Figure, Panel
from .point import Result, Study, algorithms

__all__ = ["Curve", "Figure", "Panel", "figures"]

_CARRIER_MHZ = 1000
_SIZES = (20, 40, 100)
_CONNECTIVITIES = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
# The genie is broad and pale, since the others are meant to lie on it.
_FILTER_STYLES: dict[str, dict[str, Any]] = {
    "genie": {"color": "0.6", "linewidth": 4, "zorder": 1.9},
    "naive": {"color": "C1"},
}
# Any other method is drawn in Figures 5 and 6 without being asked for.
_PLACED = {
    *(f"{kf}{mix}" for kf in ("", "naive-kf-", "genie-kf-", "em-kf-") for mix in ("psfpc", "dfpc")),
    *("genie-hcmci", "genie-hcmci-omega-n", "plain-average"),
    *("dlms", "kcif", "kcif-posterior", "dkf", "vb-hcmci", "stepped-push-sum"),
}


def figures(
    trials: int = 1000,
    seed: int = 1,
    *,
    threads: int = 0,
    progress: Callable[[float], Any] | None = None,
) -> Iterator[Figure]:
    """Computes each figure in turn. `progress` is told the share that is done, from 0 to 1."""
    bench = _Bench(Study("psfpc", trials=trials, seed=seed), threads, progress)
    # Each with its rough share of the time.
    makers = [
        (_frequencies, 0.02),
        (_phases, 0.02),
        (_against_connectivity, 0.2),
        (_convergence, 0.03),
        (_em_starts, 0.08),
        (_against_size, 0.17),
        (_formula, 0.1),
        (_one_way_mean, 0.02),
        (_auto_spread, 0.34),
        (_auto_estimates, 0.02),
    ]
    for make, share in makers:
        bench.begin(share)
        yield make(bench)


class _Bench:
    """Runs each point once, however many figures show it, and keeps the progress."""

    def __init__(self, base: Study, threads: int, progress: Callable[[float], Any] | None) -> None:
        self.base = base
        self.run = cache(lambda study: study.run(threads=threads))
        self._progress = progress or (lambda share: None)
        self._done = self._share = 0.0

    def begin(self, share: float) -> None:
        self._done, self._share = self._done + self._share, share

    def each(self, items: Any) -> Iterator[Any]:
        """The items, with a step of this figure's progress after each."""
        for index, item in enumerate(items):
            yield item
            self._progress(min(self._done + self._share * (index + 1) / len(items), 1.0))

    def study(self, algorithm: str, nodes: int, connectivity: float, **options: Any) -> Study:
        return replace(
            self.base, algorithm=algorithm, nodes=nodes, connectivity=connectivity, **options
        )

    def result(self, algorithm: str, nodes: int, connectivity: float, **options: Any) -> Result:
        return self.run(self.study(algorithm, nodes, connectivity, **options))


def _own_methods() -> list[str]:
    return [name for name in algorithms() if name not in _PLACED]


def _style(algorithm: str) -> dict[str, Any]:
    if algorithm in _own_methods():
        return {"color": f"C{(2, 4, 6, 8, 9)[_own_methods().index(algorithm) % 5]}"}
    if "hcmci" in algorithm:
        return {"color": "C5" if algorithm.endswith("-n") else "C3", "linestyle": ":"}
    style = _FILTER_STYLES.get(algorithm.partition("-")[0], {"color": "C0"})
    return style | {"linestyle": "--" if algorithm.endswith("dfpc") else "-"}


def _by_iteration(label: str, values: Any, **style: Any) -> Curve:
    return Curve(label, np.arange(1, len(values) + 1), values, style=style)


def _final(label: str, x: Any, results: list[Result], bars: bool = False, **style: Any) -> Curve:
    spread, sd = np.array([(r.spread_deg[-1], r.spread_sd_deg[-1]) for r in results]).T
    return Curve(
        label, np.array(x), spread, sd if bars else None, {"marker": "o", "ms": 4, **style}
    )


def _node_panels(bench: _Bench, unit: str, read: Callable[[Any], Any]) -> list[Panel]:
    panels = []
    for nodes, snr_db in bench.each([(20, 0), (100, 0), (100, 30)]):
        states = read(bench.study("psfpc", nodes, 0.2, snr_db=snr_db, iterations=50).trace())
        errors = states - states.mean(axis=1, keepdims=True)
        left = errors[-10:].std()
        curves = [
            Curve(f"node {n}", np.arange(len(errors)), errors[:, n], style={"linewidth": 0.6})
            for n in range(nodes)
        ]
        panels.append(Panel(f"N = {nodes}, {snr_db} dB: ends at {left:.2g}{unit} RMS", curves))
    return panels


def _frequencies(bench: _Bench) -> Figure:
    panels = _node_panels(bench, " ppm", lambda trace: trace.freq_hz / _CARRIER_MHZ)
    title = "Figure 1. PsFPC: each node's frequency less the mean (one trial, c = 0.2)"
    return Figure("fig1_frequencies", title, "iteration", "freq_error_ppm", panels)


def _phases(bench: _Bench) -> Figure:
    panels = _node_panels(bench, "°", lambda trace: np.degrees(trace.phase_rad))
    title = "Figure 2. PsFPC: each node's phase less the mean (one trial, c = 0.2)"
    return Figure("fig2_phases", title, "iteration", "phase_error_deg", panels)


def _against_connectivity(bench: _Bench) -> Figure:
    curves = []
    for nodes, algorithm in bench.each([(n, a) for n in _SIZES for a in ("psfpc", "dfpc")]):
        results = [bench.result(algorithm, nodes, c) for c in _CONNECTIVITIES]
        style = _style(algorithm) | {"color": f"C{_SIZES.index(nodes)}"}
        curves.append(_final(f"{algorithm}, N = {nodes}", _CONNECTIVITIES, results, True, **style))
    title = (
        "Figure 3. Spread against connectivity (30 dB; bars are ±1 standard deviation over trials)"
    )
    panels = [Panel("Iteration 100", curves)]
    return Figure("fig3_connectivity", title, "connectivity", "spread_deg", panels)


def _convergence(bench: _Bench) -> Figure:
    panels = []
    for nodes, c in bench.each([(20, 0.2), (20, 0.5), (100, 0.2), (100, 0.5)]):
        two_way = bench.result("psfpc", nodes, c, two_way=True)
        curves = [
            _by_iteration("psfpc", bench.result("psfpc", nodes, c).spread_deg),
            _by_iteration("dfpc", bench.result("dfpc", nodes, c).spread_deg, linestyle="--"),
            _by_iteration("psfpc on two-way links", two_way.spread_deg, linestyle=":"),
        ]
        panels.append(Panel(f"N = {nodes}, c = {c}", curves))
    title = "Figure 4. Convergence without a filter (30 dB)"
    return Figure("fig4_convergence", title, "iteration", "spread_deg", panels)


def _em_starts(bench: _Bench) -> Figure:
    panels = []
    for nodes, init in bench.each([(20, "a"), (20, "b"), (40, "a"), (40, "b")]):
        curves = []
        for name in ("naive-kf-psfpc", "em-kf-psfpc", "genie-kf-psfpc", *_own_methods()):
            result = bench.result(name, nodes, 0.2, init=init, iterations=250)
            curves.append(_by_iteration(name, result.spread_deg, **_style(name)))
        panels.append(Panel(f"N = {nodes}, start ({init})", curves))
    title = "Figure 5. Filters from the poor start (a) and the good start (b) (c = 0.2, 30 dB)"
    return Figure("fig5_em_starts", title, "iteration", "spread_deg", panels, zoom=True)


def _against_size(bench: _Bench) -> Figure:
    sizes = (20, 40, 60, 80, 100)
    names = ["naive-kf-psfpc", "em-kf-psfpc", "genie-kf-psfpc", *_own_methods()]
    names += ["em-kf-dfpc", "genie-kf-dfpc", "genie-hcmci", "genie-hcmci-omega-n"]
    curves: dict[float, list[Curve]] = {0.2: [], 0.5: []}
    for name, c in bench.each([(name, c) for name in names for c in curves]):
        results = [bench.result(name, nodes, c) for nodes in sizes]
        curves[c].append(_final(name, sizes, results, **_style(name)))
    title = (
        "Figure 6. Spread at iteration 100 against size (start (b), 30 dB; genie-hcmci has ω = 1)"
    )
    panels = [Panel(f"c = {c}", curves[c]) for c in curves]
    return Figure("fig6_sizes", title, "nodes", "spread_deg", panels)


def _formula(bench: _Bench) -> Figure:
    panels = []
    x = np.array(_CONNECTIVITIES)
    for algorithm, nodes in bench.each([(a, n) for a in ("psfpc", "dfpc") for n in _SIZES]):
        studies = [bench.study(algorithm, nodes, c) for c in _CONNECTIVITIES]
        # Large graphs cost the most, and differ the least.
        theories = [study.theory(min(study.trials, 80_000 // nodes**2)) for study in studies]
        formula, exact = np.array([(t.formula_deg.mean(), t.exact_deg.mean()) for t in theories]).T
        curves = [
            Curve("the paper's formula", x, formula, style={"color": "C3"}),
            Curve("exact steady state", x, exact, style={"color": "k"}),
            _final("simulation", x, list(map(bench.run, studies)), linestyle="", color="C0", ms=6),
        ]
        panels.append(Panel(f"{algorithm}, N = {nodes}", curves))
    title = "The paper's residual error in λ2, beside the exact steady state (30 dB)"
    return Figure("residual_formula", title, "connectivity", "spread_deg", panels)


def _one_way_mean(bench: _Bench) -> Figure:
    panels = []
    for nodes in bench.each([20, 100]):
        curves = [
            _by_iteration(name, bench.result(name, nodes, 0.2).mean_error_deg)
            for name in ("psfpc", "plain-average")
        ]
        panels.append(Panel(f"N = {nodes}", curves))
    title = (
        "On one-way links push-sum finds the mean, and plain averaging does not (c = 0.2, 30 dB)"
    )
    return Figure("one_way_mean", title, "iteration", "mean_error_deg", panels)


def _auto_panels(bench: _Bench, score: str) -> list[Panel]:
    panels = []
    for snr_db, scale in bench.each([(snr, scale) for snr in (30, 0) for scale in (0.1, 1, 10)]):
        options = {"snr_db": snr_db, "drift_scale": scale, "init": "a", "iterations": 2000}
        curves = []
        for name in ("em-kf-psfpc", "genie-kf-psfpc", "auto-kf-psfpc"):
            values = getattr(bench.result(name, 20, 0.5, **options), score)
            curves.append(_by_iteration(name, values, **_style(name)))
        panels.append(Panel(f"{snr_db} dB, drift scale {scale}", curves))
    return panels


def _auto_spread(bench: _Bench) -> Figure:
    title = "With no starting guess, beside EM from start (a): spread (N = 20, c = 0.5)"
    score = "spread_deg"
    return Figure("auto_spread", title, "iteration", score, _auto_panels(bench, score), zoom=True)


def _auto_estimates(bench: _Bench) -> Figure:
    title = "With no starting guess, beside EM from start (a): estimation error (N = 20, c = 0.5)"
    score = "estimate_error_deg"
    return Figure(
        "auto_estimates", title, "iteration", score, _auto_panels(bench, score), zoom=True
    )
