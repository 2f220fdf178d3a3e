# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
from gnuradio.dpasync.cli.output import json_ready


def test_an_unknown_command_is_refused_in_one_line(dpasync):
    assert "frobnicate" in dpasync.refusal("frobnicate")


def test_json_has_no_nan_and_no_numpy():
    data = {"a": np.array([1.0, np.nan]), "b": (np.float64("inf"), np.int64(3))}
    assert json_ready(data) == {"a": [1.0, None], "b": [None, 3]}
