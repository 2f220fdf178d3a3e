# SPDX-License-Identifier: GPL-3.0-or-later
"""The array file: one YAML file that describes an array to every command, block and host."""

from .load import load_array, parse_array
from .model import ArrayFile, Node

__all__ = ["ArrayFile", "Node", "load_array", "parse_array"]
