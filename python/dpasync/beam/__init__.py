# SPDX-License-Identifier: GPL-3.0-or-later
"""From lock to beam: calibration, steering and measurement. docs/beam.md describes them."""
