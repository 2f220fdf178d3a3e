# SPDX-License-Identifier: GPL-3.0-or-later
"""Loads a user's clock model and mixing rule for one run, and reports how they failed."""

import os
import re
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType, TracebackType
from typing import Any

from .errors import InputError

BUILT_IN = "built_in"
Choice = str | os.PathLike[str] | type | None
"""A class, a file of Python or a shared library, or `FILE:NAME`. None is the built-in method."""

# For each key: the class that a file defines, and the function that the class needs.
_KINDS = {"clock_model": ("ClockModel", "forecast"), "mixing": ("MixingRule", "weigh")}
_SYMBOL = "dpasync_plugin"
_LONGEST_NAME = 60


class MethodError(InputError):
    """A user's method failed. What it raised, if anything, is the `__cause__`."""


def split_choice(text: str) -> tuple[str, str]:
    """The file, and the class or the symbol in it, which may be empty."""
    match = re.fullmatch(r"(.+):(\w+)", text)
    return (match[1], match[2]) if match else (text, "")


def name_of(choice: Choice) -> str:
    name = choice.__name__ if isinstance(choice, type) else os.path.basename(choice or BUILT_IN)
    return _one_line(name)[:_LONGEST_NAME]


class OwnMethods:
    """Whatever runs on `plugins` must keep this alive."""

    def __init__(self, clock_model: Choice = None, mixing: Choice = None) -> None:
        self.plugins: Any = None
        self.is_python = False
        self._raised: list[BaseException] = []
        methods = [self._load("clock_model", clock_model), self._load("mixing", mixing)]
        if any(methods):
            try:
                self.plugins = _binding().Plugins(*methods)
            except ValueError as error:
                raise InputError(str(error)) from None

    def check(self, nodes: Sequence[Any]) -> None:
        """Raises the failure of a whole array's method, if there has been one."""
        if self.plugins and self.plugins.failure:
            text = self.plugins.failure.decode(errors="replace")
            self.fail(f"at node {nodes[self.plugins.failed_node].name}, {text}")

    def fail(self, text: str) -> None:
        cause = self._raised[0] if self._raised else None
        if isinstance(cause, KeyboardInterrupt):
            raise cause
        raise MethodError(text) from cause

    def _load(self, key: str, choice: Choice) -> Any:
        if choice is None or choice == BUILT_IN:
            return None
        usual, function = _KINDS[key]
        if isinstance(choice, type):
            kind: Any = choice
        elif isinstance(choice, str | os.PathLike):
            file, inner = split_choice(os.fspath(choice))
            path = Path(file)
            check_file(path)
            if path.suffix.lower() != ".py":
                return _open_library(name_of(choice), path, inner or _SYMBOL)
            kind = _run_file(path, key).get(inner or usual)
            if not isinstance(kind, type):
                raise InputError(f"{path}: defines no class {inner or usual}")
        else:
            raise InputError(f"{key} takes a class or a file, not a {type(choice).__name__}")
        if not callable(getattr(kind, function, None)):
            raise InputError(f"{name_of(choice)} has no {function} function")
        self.is_python, raised = True, self._raised

        def explain(error: BaseException, frames: TracebackType | None) -> str:
            raised.append(error.with_traceback(frames))
            return _describe(error)

        return _binding().Method(name_of(choice), kind, explain)


def check_file(path: Path) -> None:
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}; give a .py file, a library, or {BUILT_IN}")
    if path.suffix.lower() in (".c", ".cc", ".cpp"):
        raise InputError(f"{path}: is source; build it with cc -shared -fPIC, and name the result")


def _binding() -> Any:
    return import_module("._plugins", __package__)


def _open_library(name: str, path: Path, symbol: str) -> Any:
    try:
        return _binding().Method(name, os.fsencode(path.resolve()), symbol)
    except ValueError as error:
        raise InputError(str(error)) from None


def _run_file(path: Path, key: str) -> dict[str, Any]:
    """Afresh for each run, so that an edit counts and no global outlives a run."""
    module = sys.modules[f"dpasync_own_{key}"] = ModuleType(f"dpasync_own_{key}")
    module.__file__ = str(path)
    source = path.read_bytes()
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        error.__traceback__ = error.__traceback__ and error.__traceback__.tb_next
        raise MethodError(f"{path} did not load: {_describe(error)}") from error
    return vars(module)


def _describe(error: BaseException) -> str:
    """With the last line that it passed in the user's own file."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == frames[0].filename]
    where = f" on line {lines[-1]}" if lines else ""
    return _one_line(f"{type(error).__name__}{where}: {error}").removesuffix(":")


def _one_line(text: str) -> str:
    return " ".join(text.split()).encode(errors="backslashreplace").decode()
