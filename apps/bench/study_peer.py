# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's model in vectorised NumPy: the peer that `study` is timed and checked against.

It shares no code with the library, and follows the paper's equations where the library has
rearranged them. To be a fair peer it steps many trials at once, in batches that fit the cache,
writes 2×2 matrices out by element, and mixes with one sparse product.
"""

from typing import Any

import numpy as np
from gnuradio.dpasync.study import Study
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

Array = NDArray[np.float64]
Sym2 = tuple[Any, Any, Any]  # the elements ff, fθ and θθ

T = 1e-4
BATCH_NODES = 16_000  # the fastest of 1,000 to 40,000


def spread_deg(study: Study, batch_nodes: int = BATCH_NODES) -> tuple[Array, Array]:
    """The mean of the spread at each iteration, and its standard deviation over trials."""
    assert study.nodes
    random = np.random.Generator(np.random.SFC64(study.seed))
    batch = max(batch_nodes // study.nodes, 1)
    sizes = np.diff([*range(0, study.trials, batch), study.trials])
    spreads = np.hstack([_run_batch(study, size, random) for size in sizes])
    return spreads.mean(axis=1), spreads.std(axis=1, ddof=1)


def _draw_weights(study: Study, trials: int, random: np.random.Generator) -> sparse.csr_matrix:
    """Every trial's W, along the diagonal of one matrix."""
    assert study.nodes and study.connectivity
    nodes, push_sum = study.nodes, study.algorithm.endswith("psfpc")
    pairs = np.array(np.triu_indices(nodes, 1))
    count = round(study.connectivity * nodes * (nodes - 1) / 2)
    graphs: list[Any] = []
    while len(graphs) < trials:
        ends = pairs[:, random.choice(pairs.shape[1], count, replace=False, shuffle=False)]
        if push_sum and not study.two_way:
            ends = np.where(random.random(count) < 0.5, ends, ends[::-1])
        else:
            ends = np.hstack([ends, ends[::-1]])
        if all(np.bincount(end, minlength=nodes).all() for end in ends):
            hears = sparse.csr_matrix((np.ones(ends.shape[1]), tuple(ends)), (nodes, nodes))
            if connected_components(hears, connection="strong", return_labels=False) == 1:
                graphs.append(ends + len(graphs) * nodes)
    listener, sender = np.hstack(graphs)
    degree = np.bincount(sender)
    own: NDArray[Any]
    if push_sum:
        own = 1 / (1 + degree)
        others = own[sender]
    else:
        others = 1 / (1 + np.maximum(degree[sender], degree[listener]))
        own = 1 - np.bincount(listener, others)
    return sparse.csr_matrix((others, (listener, sender))) + sparse.diags(own, format="csr")


def _inverse(m: Sym2) -> Sym2:
    scale = 1 / (m[0] * m[2] - m[1] * m[1])
    return m[2] * scale, -m[1] * scale, m[0] * scale


def _product(a: Sym2, b: Sym2) -> tuple[Any, Any, Any, Any]:
    shared = a[1] * b[1]
    return (
        a[0] * b[0] + shared,
        a[0] * b[1] + a[1] * b[2],
        a[1] * b[0] + a[2] * b[1],
        shared + a[2] * b[2],
    )


class _Filter:
    """Every node's Kalman filter, with the online EM if `learns`."""

    def __init__(self, q: Sym2, sigma: tuple[Any, Any], alpha: float, learns: bool) -> None:
        self.q, self.sigma, self.alpha, self.learns = q, sigma, alpha, learns
        self.xi: list[Any] = [0.0] * 5
        self.count = 0.0

    def update(self, mean: Any, v: Sym2, measured: Any) -> tuple[Any, Sym2]:
        q, (sigma_f, sigma_t) = self.q, self.sigma
        p = (v[0] + q[0], v[1] + q[1], v[2] + q[2])
        s = _inverse((p[0] + sigma_f, p[1], p[2] + sigma_t))
        k = _product(p, s)
        d_f, d_t = measured[0] - mean[0], measured[1] - mean[1]
        z_f, z_t = s[0] * d_f + s[1] * d_t, s[1] * d_f + s[2] * d_t
        left_f, left_t = sigma_f * z_f, sigma_t * z_t  # y − m, as (I − K)d = ΣS⁻¹d
        updated = (k[0] * sigma_f, k[1] * sigma_t, k[3] * sigma_t)  # (I − K)P = KΣ
        if self.learns:
            # The smoothed step has mean QS⁻¹d and covariance Q − QS⁻¹Q.
            u_f, u_t = q[0] * z_f + q[1] * z_t, q[1] * z_f + q[2] * z_t
            g = _product(q, s)
            terms = (
                u_f * u_f + q[0] - g[0] * q[0] - g[1] * q[1],
                u_f * u_t + q[1] - g[0] * q[1] - g[1] * q[2],
                u_t * u_t + q[2] - g[2] * q[1] - g[3] * q[2],
                left_f * left_f + updated[0],
                left_t * left_t + updated[2],
            )
            self.count = self.alpha * self.count + 1
            self.xi = [self.alpha * xi + term for xi, term in zip(self.xi, terms, strict=True)]
            new = [xi * (1 / self.count) for xi in self.xi]
            self.q, self.sigma = (new[0], new[1], new[2]), (new[3], new[4])
        return (measured[0] - left_f, measured[1] - left_t), updated

    def information(self, mean: Any, v: Sym2, measured: Any) -> list[Any]:
        """HCMCI's prior pair plus its new pair."""
        p = _inverse((v[0] + self.q[0], v[1] + self.q[1], v[2] + self.q[2]))
        return [
            p[0] * mean[0] + p[1] * mean[1] + measured[0] / self.sigma[0],
            p[1] * mean[0] + p[2] * mean[1] + measured[1] / self.sigma[1],
            *(p[0] + 1 / self.sigma[0], p[1], p[2] + 1 / self.sigma[1]),
        ]


def _deviations(study: Study) -> Array:
    """Of the drift, the jitter, and the errors in frequency and phase."""
    snr = 10 ** (study.snr_db / 10)
    drift = study.drift_scale * 1e9 * np.sqrt(5e-19 / T + 5e-19 * T)
    cycles, phase_bound = np.sqrt(6 / ((2 * np.pi) ** 2 * 1e9 * snr)), 2 / (1e3 * snr)
    errors = (1e7 * cycles, phase_bound**0.5) if study.true_bounds else (1e9 * cycles, phase_bound)
    return np.array([drift, np.sqrt(2 * 10**-5.346), *errors])


def _make_filter(study: Study) -> _Filter:
    drift, jitter, error_f, error_t = _deviations(study) ** 2
    q = (drift, -np.pi * T * drift, (np.pi * T) ** 2 * drift + jitter)
    if study.algorithm.startswith("genie"):
        return _Filter(q, (error_f, error_t), study.em_memory, learns=False)
    if study.init == "a":
        q = (T**-0.5, 0.0, (np.pi * T) ** 2 * T**-0.5)
    return _Filter(q, (1e3, 1e-12), study.em_memory, learns=study.algorithm.startswith("em"))


def _run_batch(study: Study, trials: int, random: np.random.Generator) -> Array:
    weights = _draw_weights(study, trials, random)
    squared = weights.multiply(weights).tocsr()
    size = weights.shape[0]
    deviations, filters = _deviations(study)[:, None], _make_filter(study)
    f, theta = random.normal(0, 1e5, size), random.uniform(0, 2 * np.pi, size)
    mean: Any = (0.0, np.pi)
    v: Any = (np.full(size, 1e10), np.zeros(size), np.full(size, np.pi**2 / 3))
    s, noise = np.ones(size), np.empty((4, size))
    spreads = np.empty((study.iterations, trials))
    for k in range(study.iterations):
        random.standard_normal(out=noise)
        noise *= deviations
        sent = (f + noise[0] + noise[2], theta - np.pi * T * noise[0] + noise[1] + noise[3])
        if study.algorithm == "genie-hcmci":
            q_f, q_t, *omega = (weights @ np.column_stack(filters.information(mean, v, sent))).T
            v = _inverse((omega[0], omega[1], omega[2]))
            f, theta = v[0] * q_f + v[1] * q_t, v[1] * q_f + v[2] * q_t
        else:
            if "kf" in study.algorithm:
                sent, v = filters.update(mean, v, sent)
                s_squared = s * s
                v = (squared @ np.column_stack([part * s_squared for part in v])).T
            f, theta, s = (weights @ np.column_stack([sent[0] * s, sent[1] * s, s])).T
            f, theta = f / s, theta / s
            if "kf" in study.algorithm:
                v = np.divide(v, s * s, order="C")
        mean = (f, theta)
        spreads[k] = (2 * np.pi * T * f + theta).reshape(trials, -1).std(axis=1, ddof=1)
    return np.degrees(spreads)
