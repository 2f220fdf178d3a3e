# SPDX-License-Identifier: GPL-3.0-or-later
"""The commands, from their own help."""

import argparse
import importlib
import pkgutil
import textwrap
from collections.abc import Iterator

from gnuradio.dpasync.cli import commands


def describe() -> Iterator[str]:
    for entry in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{entry.name}")
        parser = argparse.ArgumentParser(add_help=False)
        module.add_arguments(parser)
        actions = [action for action in parser._actions if action.dest != "set"]
        operands = [_operand(action) for action in actions if not action.option_strings]
        yield from (f"## {entry.name}", "", f"`{' '.join(['dpasync', entry.name, *operands])}`", "")
        for paragraph in module.__doc__.strip().split("\n\n"):
            is_list = "\n  " in paragraph
            yield (
                f"```text\n{paragraph}\n```"
                if is_list
                else textwrap.fill(paragraph, 100, break_on_hyphens=False)
            )
            yield ""
        options = [_option(action) for action in actions if action.option_strings]
        if options:
            yield from ("```text", *options, "```", "")


def _operand(action: argparse.Action) -> str:
    return f"[{action.metavar}]" if action.nargs == "?" else str(action.metavar)


def _option(action: argparse.Action) -> str:
    values = action.metavar or "|".join(action.choices or ())
    words = [*action.option_strings, *(values if isinstance(values, tuple) else [values])]
    return f"{' '.join(words):<22}  {action.help}"
