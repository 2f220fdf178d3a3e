# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether an array can work, and how well: its graph, its pilots and its outlook."""
