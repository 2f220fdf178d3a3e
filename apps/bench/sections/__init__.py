# SPDX-License-Identifier: GPL-3.0-or-later
"""Each module here is a section of the benchmark, with `measure(effort) -> Iterator[Row]`."""
