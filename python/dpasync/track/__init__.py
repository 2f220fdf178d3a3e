# SPDX-License-Identifier: GPL-3.0-or-later
"""The work behind `dpasync track`: finds tones in a recording, follows them and sums them up."""
