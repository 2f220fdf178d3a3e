# SPDX-License-Identifier: GPL-3.0-or-later
"""`dpasync doctor`: what stands between this host and a running node, and how to fix it."""
