# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs nodes on USRPs, real or virtual, through stock gr-uhd. `runner.run` is the way in."""

import os

# Both are read once, as the libraries load. UHD's notes would bury our one-line errors, and
# GNU Radio's log would otherwise go to standard output, where the result belongs.
os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
