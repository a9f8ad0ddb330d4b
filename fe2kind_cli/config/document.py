"""YAML as plain data that remembers its lines.

Scalars are read by narrow rules, so `on`, `no` and `1:30` stay text and `1e3` is a number. An alias is a copy, so
overriding a value in one place leaves the others alone.
"""

import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from fe2kind_cli import limits
from fe2kind_cli.errors import InputError, KeyPath
from fe2kind_cli.settings import fold

_INTEGER = re.compile(r"[-+]?[0-9]{1,40}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
_WORDS = {
    "": None,
    "~": None,
    "null": None,
    "true": True,
    "false": False,
    ".inf": "inf",
    "+.inf": "inf",
    "-.inf": "-inf",
}
_TAGS = tuple(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map"))
_TOO_DEEP = f"the config is nested past the limit of {limits.CONFIG_DEPTH} levels."
_QUOTE_IT = "Inside {...} or [...], put quotes round a formula that holds a comma or a bracket."


def folded(path: KeyPath) -> KeyPath:
    return tuple(part if isinstance(part, int) else fold(part) for part in path)


@dataclass
class Document:
    name: str
    data: Any = None
    origins: dict[KeyPath, str] = field(default_factory=dict)

    def origin(self, *paths: KeyPath) -> str:
        """Where the best match among the paths was written: a file and a line, or an option."""
        for cut in range(max(map(len, paths))):
            for path in paths:
                if (known := folded(path[: len(path) - cut])) and known in self.origins:
                    return self.origins[known]
        return self.name


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if len(text) < 400 and _FLOAT.fullmatch(text) and abs(float(text)) < float("inf") else text


class _Builder:
    def __init__(self, text: str, document: Document) -> None:
        self._events: Iterator[Any] = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._document, self._values = document, 0
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # the value, how many values it holds, and its depth
        self._deepest = 0

    def _at(self, event: Any) -> str:
        return f"{self._document.name}, line {event.start_mark.line + 1}"

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._at(event)}: {cause}")

    def build(self) -> None:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self._events), ())
                if value is not None and self._document.data is not None:
                    raise self._error(event, "a second document starts here; a file holds one config.")
                self._document.data = self._document.data if value is None else value

    def _spend(self, event: Any, values: int, depth: int) -> None:
        self._values, self._deepest = self._values + values, max(self._deepest, depth)
        if self._values > limits.CONFIG_VALUES:
            raise self._error(
                event, f"with aliases expanded, the config is past the limit of {limits.CONFIG_VALUES:,} values."
            )
        if depth > limits.CONFIG_DEPTH:
            raise self._error(event, _TOO_DEEP)

    def _value(self, event: Any, path: KeyPath) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no finished anchor &{event.anchor} before it.")
            value, size, depth = self._anchors[event.anchor or ""]
            self._spend(event, size, len(path) + depth)
            return copy.deepcopy(value)
        if event.tag not in (None, "!", *_TAGS):
            raise self._error(event, f"the tag {event.tag} is not allowed: a config holds data only.")
        before, deepest, self._deepest = self._values, self._deepest, 0
        self._spend(event, 1 + len(getattr(event, "value", "")) // 100, len(path))
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style or event.tag == _TAGS[0] else _scalar(event.value)
        else:
            value = (
                self._mapping(event, path) if isinstance(event, yaml.MappingStartEvent) else self._sequence(event, path)
            )
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before, self._deepest - len(path)
        self._deepest = max(self._deepest, deepest)
        return value

    def _sequence(self, start: Any, path: KeyPath) -> list[Any]:
        items: list[Any] = []
        gaps, last = [], None
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            self._document.origins[folded((*path, len(items)))] = self._at(event)
            items.append(self._value(event, (*path, len(items))))
            if last is not None and last.end_mark.line == event.start_mark.line:
                gaps.append(event.start_mark.column - last.end_mark.column)
            last = event
        if start.flow_style and all(isinstance(item, int) for item in items) and 1 in gaps and max(gaps) > 1:
            raise self._error(
                start, "this list seems to have decimal commas. Write 0.5, not 0,5, and a space after each comma."
            )
        return items

    def _mapping(self, start: Any, path: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(key := next(self._events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise self._error(key, f"a key must be a plain word. {_QUOTE_IT}")
            if key.value in own:
                raise self._error(key, f"duplicate key '{key.value}': it is given twice.")
            event = next(self._events)
            if start.flow_style and isinstance(event, yaml.ScalarEvent) and not event.value and not event.style:
                hint = "Write a decimal comma as a point." if key.value.isdigit() else _QUOTE_IT
                raise self._error(
                    key, f"'{key.value}' has no value, so a comma seems to have cut the one before it. {hint}"
                )
            self._document.origins[folded((*path, key.value))] = self._at(key)
            value = self._value(event, (*path, key.value))
            if key.value != "<<":
                own[key.value] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self._error(key, "'<<' merges mappings only.")
                merged |= {name: item for name, item in source.items() if name not in merged}
        return merged | own


def _untabbed(text: str, name: str) -> str:
    """Tabs as spaces. Indents that mix the two have no one meaning, and are refused."""
    lines = text.replace("\u00a0", " ").replace("\ufeff", "").split("\n")
    indents = [line[: len(line) - len(line.lstrip())] if line.strip()[:1] not in ("", "#") else "" for line in lines]
    tabbed = [number for number, indent in enumerate(indents, 1) if "\t" in indent]
    if tabbed and any(indent.startswith(" ") for indent in indents):
        raise InputError(
            f"{name}, line {tabbed[0]}: this line is indented with a tab, and others with spaces. Use spaces."
        )
    return "\n".join(
        indent.replace("\t", "    ") + line[len(indent) :].replace("\t", " ")
        for indent, line in zip(indents, lines, strict=True)
    )


def parse_document(text: str, name: str) -> Document:
    document, text = Document(name), _untabbed(text, name)
    if strange := re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", text):
        line = text.count("\n", 0, strange.start()) + 1
        raise InputError(
            f"{name}, line {line}: the character {strange[0]!r} cannot be in a config. Is this a text file?"
        )
    try:
        _Builder(text, document).build()
    except yaml.MarkedYAMLError as error:
        if "nesting depth" in (error.problem or ""):  # the parser looks ahead, and may meet its own limit first
            raise InputError(
                f"{name}, line {error.problem_mark.line + 1 if error.problem_mark else 1}: {_TOO_DEEP}"
            ) from None
        flow = "flow" in (error.context or "")
        mark = error.context_mark if error.context_mark and "block" not in (error.context or "") else error.problem_mark
        hint = "Check the indentation, and put quotes round text that holds ': ' or starts with a sign."
        if re.search("escape|hexa?decimal", error.problem or ""):
            hint = "Put a Windows path in single quotes, or write it with '/'."
        elif flow:
            hint = _QUOTE_IT
        raise InputError(
            f"{name}, line {mark.line + 1 if mark else 1}: this is not valid YAML ({error.problem}). {hint}"
        ) from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{name}: this is not valid YAML ({error}).") from None
    return document
