"""YAML documents."""

import os
import re
from typing import Any

import yaml

from riap_control.errors import InputError
from riap_control.files.text import open_text

MAX_BYTES = 1_000_000
MAX_DEPTH = 32
MAX_VALUES = 50_000
"""Counted with every alias written out."""
MAX_DIGITS = 400
"""Of a whole number. A float ends at 309, and reading more takes time with their square."""
PARAMETERS_MARK = "# riap_control parameters, format"
PARAMETERS_FORMAT = 1

_TAG = "tag:yaml.org,2002:"
_INTEGER = re.compile(r"[-+]?[0-9][0-9_]*$")
_REAL = re.compile(
    r"[-+]?([0-9][0-9_]*(\.[0-9_]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?$|[-+]?\.(inf|Inf|INF)$"
    r"|\.(nan|NaN|NAN)$"
)
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}
)


class _Loader(yaml.SafeLoader):
    """Bounds the size, refuses repeated keys, and reads numbers as YAML 1.2 does.

    In YAML 1.1, 1e5 is text, 010 is eight and 1:30 is ninety.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = 0
        self._values = 0
        self._sizes: dict[int, tuple[int, int]] = {}
        self._deepest = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        if isinstance(event, yaml.AliasEvent):
            node = super().compose_node(parent, index)
            if id(node) not in self._sizes:
                raise _problem("an alias refers to itself", event)
            self._count(*self._sizes[id(node)], event)
            return node
        values, deepest, self._deepest = self._values, self._deepest, 0
        self._count(1, 1, event)
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        self._sizes[id(node)] = (self._values - values, self._deepest - self._depth)
        self._deepest = max(deepest, self._deepest)
        if isinstance(node, yaml.MappingNode):
            _refuse_repeated_keys(node)
        return node

    def _count(self, values: int, height: int, event: Any) -> None:
        self._values += values
        self._deepest = max(self._deepest, self._depth + height)
        if self._values > MAX_VALUES:
            raise _problem(f"more than the limit of {MAX_VALUES} values", event)
        if self._deepest > MAX_DEPTH:
            raise _problem(f"nested deeper than the limit of {MAX_DEPTH}", event)

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        tag = super().resolve(kind, value, implicit)
        if kind is not yaml.ScalarNode or not implicit[0]:
            return tag
        if _INTEGER.match(value):
            return _TAG + "int"
        if _REAL.match(value):
            return _TAG + "float"
        return tag if tag.removeprefix(_TAG) in ("bool", "null", "merge") else _TAG + "str"


def _integer(_: _Loader, node: yaml.Node) -> int:
    if len(node.value) > MAX_DIGITS:
        raise _problem(f"a number has more than the limit of {MAX_DIGITS} digits", node)
    return int(node.value.replace("_", ""))


_Loader.add_constructor(_TAG + "int", _integer)
# launch_ros writes the lists of a launch file's parameters as tuples.
_Loader.add_constructor(_TAG + "python/tuple", _Loader.yaml_constructors[_TAG + "seq"])


def read_yaml(path: str | os.PathLike[str]) -> Any:
    """The document at `path`, or an `InputError` of one line."""
    with open_text(path, MAX_BYTES) as file:
        text = file.read(MAX_BYTES)
    stated = re.match(rf"\s*{PARAMETERS_MARK} (\d{{1,9}})", text)
    if stated and int(stated[1]) > PARAMETERS_FORMAT:
        raise InputError(f"{path}: is in format {stated[1]}, which needs a newer riap_control")
    return parse_yaml(text, os.fspath(path))


def parse_yaml(text: str, source: str) -> Any:
    """The document in `text`. Errors begin with `source`."""
    try:
        documents = yaml.load_all(_tidy(text), _Loader)
        found = [document for document in documents if document is not None]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = f", line {mark.line + 1}" if mark and "\n" in text else ""
        cause = ", ".join(filter(None, (error.context, error.problem)))
        raise InputError(f"{source}{line}: {cause[:200]}") from None
    except (yaml.YAMLError, ValueError, KeyError, AttributeError, TypeError, IndexError) as error:
        # PyYAML lets built-in errors through when a value does not fit its tag.
        raise InputError(f"{source}: not YAML: {' '.join(str(error).split())[:200]}") from None
    if len(found) > 1:
        raise InputError(f"{source}: holds {len(found)} YAML documents; remove the '---' between")
    return found[0] if found else None


def _tidy(text: str) -> str:
    """Replace what editors put in and YAML forbids, where that cannot change the meaning."""
    lines = text.translate(_LOOKALIKES).split("\n")
    indents = [line[: len(line) - len(line.lstrip(" \t"))] for line in lines]
    content = [n for n, line in enumerate(lines) if line.strip()[:1] not in ("", "#")]
    tabbed = [n for n in content if "\t" in indents[n]]
    if tabbed and any(" " in indents[n] for n in content):
        mark = yaml.Mark("", 0, tabbed[0], 0, None, 0)
        raise yaml.MarkedYAMLError(problem="indented with both tabs and spaces", problem_mark=mark)
    return "\n".join(line.replace("\t", "  ") for line in lines)


def _refuse_repeated_keys(node: yaml.MappingNode) -> None:
    seen: dict[str, int] = {}
    for key, _ in node.value:
        if isinstance(key, yaml.ScalarNode) and key.value != "<<":
            if key.value in seen:
                raise _problem(f"{key.value!r} is already given on line {seen[key.value]}", key)
            seen[key.value] = key.start_mark.line + 1


def _problem(message: str, where: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=message, problem_mark=where.start_mark)
