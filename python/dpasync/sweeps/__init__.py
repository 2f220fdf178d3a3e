# SPDX-License-Identifier: GPL-3.0-or-later
"""Many simulated runs of one array, over values of its keys and over seeds."""

from .sweeping import sweep
from .table import Sweep

__all__ = ["Sweep", "sweep"]
