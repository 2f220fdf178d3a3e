# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes separate radios transmit as one phased array."""
