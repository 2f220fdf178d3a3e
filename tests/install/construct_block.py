# SPDX-License-Identifier: GPL-3.0-or-later
"""Constructs a block, and checks that all our code came from the prefix that the argument names."""

import os
import sys
from pathlib import Path

from gnuradio import dpasync

node = dpasync.array_node(dpasync.load_array("examples/two_nodes.yml"), "a")
assert node.status()["state"] == "acquiring"

mapped = {line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
libraries = [path for path in mapped if "dpasync" in path and ".so" in path]
assert any("libgnuradio-dpasync.so" in path for path in libraries), libraries
for path in (dpasync.__file__, *libraries):
    assert os.path.realpath(path).startswith(f"{sys.argv[1]}/lib/"), path
