# SPDX-License-Identifier: GPL-3.0-or-later
"""The keys that name a user's own method. Reading them runs none of its code."""

import os
from pathlib import Path

from ..errors import InputError
from ..own_methods import BUILT_IN, Choice, check_file, split_choice
from .document import ClassNode, Entry

METHOD_KEYS = ("clock_model", "mixing")


class MethodKind:
    def read(self, entry: Entry) -> Choice:
        if isinstance(entry.node, ClassNode):
            return entry.node.given
        if entry.text().lower() == BUILT_IN:
            return None
        choice = os.fspath(Path(entry.source).parent.absolute() / os.path.expanduser(entry.text()))
        try:
            check_file(Path(split_choice(choice)[0]))
        except InputError as error:
            raise entry.error(str(error)) from None
        return choice
