# SPDX-License-Identifier: GPL-3.0-or-later
"""Asking nodes for their status, which `measure` does too."""

from ..beam.asking import LINE_VERSION, SILENT, Answer, Asker, Status

__all__ = ["LINE_VERSION", "SILENT", "Answer", "Asker", "Status"]
