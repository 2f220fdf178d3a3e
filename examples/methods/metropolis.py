# SPDX-License-Identifier: GPL-3.0-or-later
"""A mixing rule: the Metropolis weights, which the paper's DFPC uses.

dpasync study --algorithm psfpc --nodes 20 --connectivity 0.5 --mixing metropolis.py
"""

from typing import Any

import numpy as np


class MixingRule:
    """Each node has its own."""

    def weigh(self, round: Any, members: Any) -> Any:
        """One weight for each row of `members`. The first row is the node itself."""
        hears = members["hears"]
        weights = 1 / (1 + np.maximum(hears, hears[0]))
        weights[0] = 1 - weights[1:].sum()
        return weights
