# SPDX-License-Identifier: GPL-3.0-or-later
"""A YAML file as entries that know their key and line.

Every scalar stays text until the schema reads it, so YAML's guesses (`no` is false, `010` is
eight, `1e9` is a string) never apply.
"""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path

import yaml

from ..errors import InputError

MAX_BYTES = 256 * 1024
MAX_DEPTH = 16
NO_LINE, OVERRIDE_LINE = 0, -1
"""The `line` of a value from a dict, and of one that replaces the file's."""
_MERGE_KEY = "<<"
_QUOTED_OR_BARE_KEY = re.compile(r"""("[^"]*"|'[^']*')|(?<=[^\s:]):(?=[,}\]])""")
_TAB_AT_START = re.compile(r"^(?:[ \t]+#| *-\t+)")

_Pairs = dict[str, tuple[yaml.Node, yaml.Node]]


class ClassNode(yaml.ScalarNode):
    """A class that Python gave where a file's name would stand. Its text is the class's name."""

    given: type


@dataclass(frozen=True)
class Entry:
    """One value in the file."""

    source: str
    keys: tuple[str, ...]
    line: int
    node: yaml.Node = field(repr=False)
    node_names: tuple[str, ...] = field(default=(), repr=False)
    """The file's nodes, for the keys that refer to one."""

    def locate(self, text: str) -> str:
        """`text`, after the file, the line and the key."""
        shown = (key if key.isprintable() else ascii(key) for key in self.keys)
        where = f" {'.'.join(shown)}:" if self.keys else ""
        line = {NO_LINE: "", OVERRIDE_LINE: ", as overridden"}.get(self.line, f":{self.line}")
        return f"{self.source}{line}:{where} {text}"

    def error(self, cause: str) -> InputError:
        return InputError(self.locate(cause))

    @property
    def is_empty(self) -> bool:
        node = self.node
        return isinstance(node, yaml.ScalarNode) and not node.style and node.value in ("", "~")

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.node, yaml.MappingNode)

    def text(self) -> str:
        if self.is_empty:
            raise self.error("has no value")
        if not isinstance(self.node, yaml.ScalarNode):
            raise self.error("takes a single value")
        return self.node.value

    def items(self) -> list["Entry"]:
        """A list's items. Anything else counts as a list of one."""
        if not isinstance(self.node, yaml.SequenceNode):
            return [self]
        return [self._at(item, item) for item in self.node.value]

    def children(self) -> dict[str, "Entry"]:
        """A mapping's entries by key, in the file's order."""
        if self.is_empty or self.node.value == "null":
            return {}
        pairs = self._pairs(self.node, {}, 0)
        return {name: self._at(key, value, name) for name, (key, value) in pairs.items()}

    def named(self) -> dict[str, "Entry"]:
        """As `children`, where a list of names will do. An item may also be `name: settings`."""
        if self.is_mapping or self.is_empty or self.node.value == "null":
            return self.children()
        if not isinstance(self.node, yaml.SequenceNode):
            raise self.error("takes a list of names, [a, b], or entries, {a: , b: {...}}")
        pairs = []
        for item in self.items():
            if isinstance(item.node, yaml.ScalarNode):
                pairs.append((item.node, yaml.ScalarNode("", "")))
            elif (
                item.is_mapping
                and len(item.node.value) == 1
                and not _is_text(item.node.value[0][1])
            ):
                pairs += item.node.value
            else:
                raise item.error("an item is a name, or `name: {its settings}`")
        return replace(self, node=yaml.MappingNode("", pairs)).children()

    def commas_in_numbers(self) -> list[tuple[str, str]]:
        """The text on either side of each comma that lies between two digits, in [...] or {...}."""
        if self.is_mapping:
            sides = [(one[1], other[0]) for one, other in pairwise(self.node.value)]
        else:
            sides = list(pairwise(item.node for item in self.items()))
        return [
            (left.value, right.value)
            for left, right in sides
            if _is_text(left) and _is_text(right)
            if left.end_mark.index + 1 == right.start_mark.index and _line(left) == _line(right)
            if re.fullmatch(r"[+\-\u2212]?[0-9]+", left.value) and right.value[0].isdecimal()
        ]

    def find(self, *keys: str) -> "Entry":
        """The entry at those keys. One that was left out takes its parent's line."""
        entry = self
        for key in keys:
            absent = replace(entry, keys=(*entry.keys, key), node=yaml.ScalarNode("", ""))
            entry = entry.children().get(key, absent) if entry.is_mapping else absent
        return entry

    def _at(self, start: yaml.Node, node: yaml.Node, *keys: str) -> "Entry":
        return Entry(self.source, (*self.keys, *keys), _line(start), node, self.node_names)

    def _pairs(self, node: yaml.Node, known: dict[int, _Pairs], depth: int) -> _Pairs:
        if not isinstance(node, yaml.MappingNode):
            is_list = isinstance(node, yaml.SequenceNode)
            advice = "not a list" if is_list else "with a space after each colon"
            raise self.error(f"expected `key: value` entries, {advice}")
        if depth > MAX_DEPTH:
            raise self.error(f"merges (<<) nest more than {MAX_DEPTH} deep")
        if id(node) not in known:  # Merges can reach one mapping by exponentially many routes.
            pairs = self._own_pairs(node)
            if _MERGE_KEY in pairs:
                merged = pairs.pop(_MERGE_KEY)[1]
                for other in merged.value if isinstance(merged, yaml.SequenceNode) else [merged]:
                    pairs = self._pairs(other, known, depth + 1) | pairs
            known[id(node)] = pairs
        return known[id(node)]

    def _own_pairs(self, node: yaml.MappingNode) -> _Pairs:
        pairs: _Pairs = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._at(key, key).error("a key must be a word")
            name = unicodedata.normalize("NFC", key.value)
            if name in pairs:
                raise self._at(key, value, name).error(
                    f"is repeated; keep either this one or the one on line {_line(pairs[name][0])}"
                )
            pairs[name] = (key, value)
        return pairs


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about a word that is none of `choices`."""
    by_folded = {choice.casefold(): choice for choice in choices}
    folded = word.casefold()
    close = (
        [choice for choice in by_folded if folded in choice.split("_")]
        or get_close_matches(folded, by_folded, n=1)
        or [choice for choice in by_folded if len(folded) > 2 and folded in choice]
    )
    if close:
        return f"did you mean '{by_folded[close[0]]}'?"
    names = list(by_folded.values())
    return f"choose from {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}"


def read_text(path: Path, kind: str = "an array file", most_bytes: int = MAX_BYTES) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > most_bytes:
        raise InputError(f"{path}: {kind} is at most {most_bytes // 1024} KiB")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: is not UTF-8 text; save it as UTF-8") from None


def parse_document(text: str, source: str) -> Entry:
    # YAML takes a no-break space for a letter.
    lines = text.replace("\u00a0", " ").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    text = "\n".join(map(_respaced, lines))
    try:
        _check_depth(text)
        root = yaml.compose(text, yaml.CBaseLoader)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, source) from None
    except yaml.reader.ReaderError as error:
        line = text.encode().count(b"\n", 0, error.position) + 1
        raise InputError(f"{source}:{line}: holds a control character; is it text?") from None
    if root is None:
        raise InputError(f"{source}: is empty; `dpasync init` writes an array file to start from")
    return Entry(source, (), _line(root), root)


def _respaced(line: str) -> str:
    """libyaml wants a space in `{a:, b:}`, and no tab to indent a comment or a list's item."""
    line = _QUOTED_OR_BARE_KEY.sub(lambda found: found[1] or ": ", line.rstrip(" \t"))
    return _TAB_AT_START.sub(lambda start: start[0].replace("\t", " "), line)


def _check_depth(text: str) -> None:
    """libyaml's nodes are built by recursion in C, which must not run out of stack."""
    depth = 0
    for event in yaml.parse(text, yaml.CBaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise yaml.MarkedYAMLError(
                problem=f"nests more than {MAX_DEPTH} deep", problem_mark=event.start_mark
            )


def _syntax_error(error: yaml.MarkedYAMLError, text: str, source: str) -> InputError:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    cause = error.problem or ""
    if error.problem_mark and text.startswith("\t", error.problem_mark.index):
        cause = "YAML does not allow a tab here; use spaces"
    elif error.context and error.context_mark:
        cause = f"{error.context} from line {error.context_mark.line + 1}, {cause}"
    return InputError(f"{source}:{line}: not valid YAML: {cause}")


def _is_text(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and bool(node.value)


def _line(node: yaml.Node) -> int:
    return node.start_mark.line + 1
