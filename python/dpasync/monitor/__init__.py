# SPDX-License-Identifier: GPL-3.0-or-later
"""`dpasync monitor`: asks running nodes for their status, and shows it."""
