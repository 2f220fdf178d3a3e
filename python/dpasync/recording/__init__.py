# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads recordings in the formats that SDR programs write, and writes SigMF."""

from .layout import Segment
from .opening import open_recording
from .reader import Chunk, Recording
from .writer import SigmfWriter

__all__ = ["Chunk", "Recording", "Segment", "SigmfWriter", "open_recording"]
