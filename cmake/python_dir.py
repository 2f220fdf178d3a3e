# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints the folder for Python packages under a prefix, relative to that prefix."""

import os
import site
import sys

prefix = os.path.realpath(sys.argv[1])
searched = [os.path.relpath(os.path.realpath(path), prefix) for path in site.getsitepackages()]
# Debian searches /usr/local/lib too, which is under /usr but does not belong to it.
own = [path for path in searched if path.startswith("lib")]
print(own[0] if own else "lib/python{}.{}/site-packages".format(*sys.version_info))
