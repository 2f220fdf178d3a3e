# SPDX-License-Identifier: GPL-3.0-or-later
"""The model of Rashid and Nanzer's paper (arXiv 2207.11859), as NumPy arrays.

`Study` is one point. `gnuradio.dpasync.study.paper` makes the paper's figures from many.
"""

from .point import Result, Study, Trace, algorithms
from .theory import Theory

__all__ = ["Result", "Study", "Theory", "Trace", "algorithms"]
