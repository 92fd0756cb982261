"""YAML's syntax alone: a bounded tree of text that remembers its lines.

No value is given a type here, so none of YAML 1.1's guesses (`no`, `010`, `1:30`) can apply.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import yaml

from controller.protocol.errors import InputError, printable, shown
from controller.protocol.limits import MAX_NESTING

MAX_VALUES = 500_000
_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_STANDARD_TAGS = {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")
}
_TOO_DEEP = f"nested too deeply; use at most {MAX_NESTING} levels"
_NO_BREAK = "replace the no-break spaces with plain ones"
_TYPOGRAPHIC_QUOTES = tuple("“”„‘’")


@dataclass(slots=True)
class Node:
    line: int
    content: "str | list[Node] | dict[str, Node]"
    quoted: bool = False
    key_lines: dict[str, int] = field(default_factory=dict)
    size: int = 1
    """Values in the node once aliases are expanded."""
    height: int = 0


def parse_tree(text: str, name: str) -> Node:
    """The one document in `text`; an empty one is an empty mapping. Raises `InputError`."""
    try:
        return _Builder(yaml.parse(text, Loader=_PARSER), name).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, name) from None
    except (yaml.YAMLError, UnicodeError):
        found = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, found.start() if found else 0) + 1
        raise InputError(f"{name}:{line}: holds a control character; remove it") from None


def _syntax_error(error: yaml.MarkedYAMLError, text: str, name: str) -> InputError:
    """The line itself is never quoted: it may hold a password."""
    problem = error.problem or "not YAML"
    unclosed = error.context_mark and ("end of stream" in problem or "expected ':'" in problem)
    mark = error.context_mark if unclosed else error.problem_mark
    number = mark.line + 1 if mark else 1
    line = "".join(text.split("\n")[number - 1 : number])
    if "nesting" in problem:  # the parser may have a limit of its own
        return InputError(f"{name}:{number}: {_TOO_DEEP}")
    if line.startswith("```"):
        remedy = "remove the lines of backticks"
    elif "\t" in line:
        remedy = "use spaces, not tabs"
    elif "\xa0" in line:
        remedy = _NO_BREAK
    elif "escape" in problem or "hex" in problem:
        remedy = "put text with backslashes in single quotes"
    elif "end of stream" in problem:
        remedy = "close the quote or bracket"
    else:
        remedy = "check the indentation, brackets and quotes, and put a space after each colon"
    return InputError(f"{name}:{number}: not YAML: {printable(problem)}; {remedy}")


class _Builder:
    def __init__(self, events: Iterator[yaml.Event], name: str) -> None:
        self._events = events
        self._name = name
        self._anchors: dict[str, Node] = {}

    def document(self) -> Node:
        roots = [
            self._node(next(self._events), 0)
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        roots = [root for root in roots if root.content != ""]
        if len(roots) > 1:
            raise self._error(roots[1].line, "a second document; remove the --- above it")
        return roots[0] if roots else Node(1, {})

    def _node(self, event: yaml.Event, depth: int) -> Node:
        line = _line(event)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(line, "an alias with no anchor above; quote text that starts *")
            node = self._anchors[event.anchor]
            self._check_depth(line, depth + node.height)
            return node
        self._check_depth(line, depth)
        tag = getattr(event, "tag", None)
        if tag is not None and tag not in _STANDARD_TAGS:
            raise self._error(line, "tags are not read; quote text that starts with !")
        if isinstance(event, yaml.ScalarEvent):
            node = Node(line, event.value, bool(event.style) or str(tag).endswith(":str"))
            if not node.quoted and event.value.startswith(_TYPOGRAPHIC_QUOTES):
                raise self._error(line, 'typographic quotes; type plain ones (")')
            if not node.quoted and re.search("(^|:)\xa0", event.value):
                raise self._error(line, _NO_BREAK)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Node(line, [])
            node.content = [child for _, child in self._children(node, depth)]
        else:
            node = self._mapping(line, depth)
        if anchor := getattr(event, "anchor", None):
            self._anchors[anchor] = node
        return node

    def _children(self, parent: Node, depth: int) -> Iterator[tuple[int, Node]]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            child = self._node(event, depth + 1)
            parent.size += child.size
            parent.height = max(parent.height, child.height + 1)
            if parent.size > MAX_VALUES:
                raise self._error(
                    _line(event), f"over {MAX_VALUES:,} values with aliases expanded; use fewer"
                )
            yield _line(event), child

    def _mapping(self, line: int, depth: int) -> Node:
        entries: dict[str, Node] = {}
        node = Node(line, entries)
        children = self._children(node, depth)
        for (key_line, key), (_, value) in zip(children, children, strict=True):
            if not isinstance(key.content, str):
                raise self._error(key_line, "a list or mapping as a key; write a name")
            if key.content in entries:
                lines = f"lines {node.key_lines[key.content]} and {key_line}"
                raise self._error(
                    key_line, f"key {shown(key.content)} is given twice, on {lines}; keep one"
                )
            entries[key.content] = value
            node.key_lines[key.content] = key_line
        if merged := entries.pop("<<", None):
            for source in merged.content if isinstance(merged.content, list) else [merged]:
                if not isinstance(source.content, dict):
                    raise self._error(node.key_lines["<<"], "<< merges mappings only; name one")
                for name, value in source.content.items():
                    entries.setdefault(name, value)
                    node.key_lines.setdefault(name, source.key_lines[name])
        return node

    def _check_depth(self, line: int, depth: int) -> None:
        if depth > MAX_NESTING:
            raise self._error(line, _TOO_DEEP)

    def _error(self, line: int, text: str) -> InputError:
        return InputError(f"{self._name}:{line}: {text}")


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1
