# SPDX-License-Identifier: GPL-3.0-or-later
"""Values that come from Python or the command line, as if they had been written in the file."""

import os
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import yaml

from ..errors import InputError
from .document import MAX_DEPTH, NO_LINE, OVERRIDE_LINE, ClassNode, Entry, parse_document, suggest
from .keys import ARRAY
from .schema import NodeTable

Overrides = Mapping[str, Any]
"""Values by dotted key, such as `simulation.snr`. None takes a key out."""

_EVERY = "*"


class Typed(str):
    """A value from the command line. Brackets, braces, quotes and `null` are as in YAML."""


def document_of(values: Mapping[str, Any], source: str) -> Entry:
    return Entry(source, (), NO_LINE, _node_of(values, Entry(source, (), NO_LINE, _blank())))


def overridden(document: Entry, overrides: Overrides) -> Entry:
    """Applies them in order, and leaves `document` as it was."""
    for key, value in overrides.items():
        path = unicodedata.normalize("NFC", str(key)).strip().split(".")
        here = Entry(document.source, (str(key),), OVERRIDE_LINE, _blank())
        if not all(path) or len(path) > MAX_DEPTH:
            raise here.error("is not a key; write one like lead or simulation.snr")
        is_removed = value is None or (isinstance(value, Typed) and value.strip() == "null")
        node = None if is_removed else _node_of(value, here)
        document = replace(document, node=_with_value(document, ARRAY, path, node))
    return document


def _with_value(entry: Entry, kind: Any, path: list[str], value: yaml.Node | None) -> Any:
    """A copy of the entry's node, since an alias may share it. `kind` is None where unknown."""
    if not path:
        return value
    is_table = isinstance(kind, NodeTable)
    is_list = isinstance(entry.node, yaml.SequenceNode) and not is_table
    if is_list:
        children = {str(place): item for place, item in enumerate(entry.items())}
    elif is_table:
        children = entry.named()
    else:  # A plain value, as in `listening: true`, gives way to the keys.
        children = entry.children() if entry.is_mapping else {}
    name, rest = _split(path, children)
    absent = Entry(entry.source, (*entry.keys, name), OVERRIDE_LINE, _blank())
    kinds = {key.name: key.kind for key in getattr(kind, "keys", ())}
    if name not in children:
        if name == _EVERY and not children:
            raise absent.error("stands for every entry there, and the file has none")
        # Otherwise a misspelt name would add a node, or take nothing out.
        if name != _EVERY and (is_list or (is_table and (rest or value is None))):
            raise absent.error(f"is not in the file; {suggest(name, children)}")
        if name != _EVERY and kinds and name not in kinds:
            raise absent.error(f"is not a key here; {suggest(name, kinds)}")

    if value is None and not children:
        return entry.node
    pairs = {each: (child.line, child.node) for each, child in children.items()}
    for each in children if name == _EVERY else [name]:
        child = children.get(each, absent)
        node = _with_value(child, kind.node if is_table else kinds.get(each), rest, value)
        if node is None or (value is None and each not in children):
            pairs.pop(each, None)
        else:
            pairs[each] = (child.line if rest else OVERRIDE_LINE, node)
    mark = _mark(entry.line)
    if is_list:
        return yaml.SequenceNode("", [node for _, node in pairs.values()], mark, mark)
    keyed = [(_scalar(each, line), node) for each, (line, node) in pairs.items()]
    return yaml.MappingNode("", keyed, mark, mark)


def _split(path: list[str], names: Iterable[str]) -> tuple[str, list[str]]:
    """The first key and the rest. A node's name may itself hold dots."""
    fitting = (n for n in range(len(path), 1, -1) if ".".join(path[:n]) in names)
    count = next(fitting, 1)
    return ".".join(path[:count]), path[count:]


def _node_of(value: Any, entry: Entry, depth: int = 0) -> yaml.Node:
    """`entry` is where it goes, for its line and for messages."""
    line, mark = entry.line, _mark(entry.line)
    if depth > MAX_DEPTH:
        raise entry.error(f"nests more than {MAX_DEPTH} deep")
    if isinstance(value, Typed):
        return _parsed(value.strip(), entry)
    if isinstance(value, type):
        node = ClassNode("", value.__name__, mark, mark)
        node.given = value
        return node
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, Mapping):
        pairs = []
        for key, item in value.items():
            child = replace(entry, keys=(*entry.keys, str(key)))
            pairs.append((_scalar(str(key), line), _node_of(item, child, depth + 1)))
        return yaml.MappingNode("", pairs, mark, mark)
    if isinstance(value, list | tuple | range):
        return yaml.SequenceNode("", [_node_of(v, entry, depth + 1) for v in value], mark, mark)
    return _scalar(_text_of(value, entry), line)


def _text_of(value: Any, entry: Entry) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Real):
        return str(value) if isinstance(value, Integral) else repr(float(value))
    raise entry.error(f"takes numbers, text, lists and dicts, not a {type(value).__name__}")


def _parsed(text: str, entry: Entry) -> yaml.Node:
    if not text:  # as an unset shell variable leaves it
        raise entry.error("has no value; write null to take the key out")
    if not text.startswith(("[", "{", '"', "'")):
        return _scalar(text, entry.line)
    try:
        root = parse_document(text, "its value").node
    except InputError as error:
        raise entry.error(str(error)) from None
    pending = [root]
    while pending:  # Each keeps its place in the text, by which a decimal comma is found.
        node = pending.pop()
        if node.start_mark.line == entry.line - 1:
            continue
        node.start_mark = _mark(entry.line, node.start_mark.index)
        if isinstance(node, yaml.SequenceNode):
            pending += node.value
        elif isinstance(node, yaml.MappingNode):
            pending += [part for pair in node.value for part in pair]
    return root


def _mark(line: int, index: int = 0) -> Any:
    return yaml.Mark("", index, line - 1, 0, None, 0)


def _scalar(text: str, line: int) -> yaml.ScalarNode:
    return yaml.ScalarNode("", text, _mark(line), _mark(line))


def _blank() -> yaml.ScalarNode:
    return _scalar("", OVERRIDE_LINE)
