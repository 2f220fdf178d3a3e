# SPDX-License-Identifier: GPL-3.0-or-later
"""The error that is left once unfiltered consensus has converged, from the weights alone."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Theory:
    """One value for each graph."""

    lambda2: Array
    """The second largest modulus among the eigenvalues of W."""
    formula_deg: Array
    """The paper's residual error, σ_e·√(λ2² / (1 − λ2²))."""
    exact_deg: Array
    """The root of the expected sample variance over nodes, in the steady state."""


def predict(weight_matrices: Iterable[Array], step_noise_deg: float) -> Theory:
    lambda2, gain = np.array([(_lambda2(w), _variance_gain(w)) for w in weight_matrices]).T
    formula = lambda2 / np.sqrt(1 - lambda2**2)
    return Theory(lambda2, step_noise_deg * formula, step_noise_deg * np.sqrt(gain))


def _lambda2(weights: Array) -> float:
    return float(np.sort(np.abs(np.linalg.eigvals(weights)))[-2])


def _variance_gain(weights: Array) -> float:
    """Deviations from the mean follow d ← A(d + e), so their covariance is Σ AⁱAⁱᵀ over i ≥ 1."""
    nodes = len(weights)
    # The settled push-sum weights solve Ws = s and sum to N.
    settled = np.linalg.solve(np.eye(nodes) - weights + 1 / nodes, np.ones(nodes))
    update = weights * settled / (weights @ settled)[:, None]
    power = update - update.mean(axis=0)
    covariance = power @ power.T
    # Each pass doubles the number of terms.
    while np.sum(power**2) > 1e-9:
        covariance += power @ covariance @ power.T
        power = power @ power
    return float(np.trace(covariance)) / (nodes - 1)
