# SPDX-License-Identifier: GPL-3.0-or-later
"""The error that users are meant to see."""


class InputError(ValueError):
    """Bad input. Its text is one line that names the cause; the command line exits 2 with it."""
