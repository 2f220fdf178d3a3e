# SPDX-License-Identifier: GPL-3.0-or-later
"""Receiving as one array: the combiner's settings, its report and its recording."""
