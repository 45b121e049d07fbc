"""Changing values in a user's parameter file, and nothing else in it.

`ruamel.yaml` keeps the comments, the order and the style. Each result is read back with the
package's own reader, and is refused if any other value has changed.
"""

import io
import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from riap_control.config import PARAMETERS
from riap_control.errors import InputError
from riap_control.files.documents import (
    MAX_BYTES,
    PARAMETERS_FORMAT,
    PARAMETERS_MARK,
    parse_yaml,
    read_yaml,
)
from riap_control.files.parameters import spell
from riap_control.files.text import open_text

_MARKER = "ros__parameters"
_OUR_NODES = ("*", "**", "mpc_node", "estimator_node", "lane_node", "monitor_node", "sim_node")
_PLAIN = str.maketrans(
    {
        "\t": "  ",
        "\u00a0": " ",
        "\u202f": " ",
        "\u2212": "-",
        "\ufeff": "",
        "\u200b": "",
        "\x1a": "",
    }
)

Keys = tuple[Any, ...]


class _Leaf(NamedTuple):
    """A value, and the keys that lead to it."""

    path: Keys
    value: Any

    @property
    def section(self) -> Keys:
        """Up to `ros__parameters`. Empty in a file without it."""
        return self.path[: self.path.index(_MARKER) + 1] if _MARKER in self.path else ()

    @property
    def key(self) -> str:
        return ".".join(map(str, self.path[len(self.section) :]))

    @property
    def node(self) -> str:
        """The last part of the section's node name."""
        return str(self.section[-2]).rpartition("/")[2] if len(self.section) > 1 else "**"

    @property
    def is_ours(self) -> bool:
        return self.node in _OUR_NODES and self.key in PARAMETERS


class ParameterDocument:
    """A parameter file as its user wrote it."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = path
        document = read_yaml(path)
        if not isinstance(document, dict | None):
            raise InputError(f"{path}: not a parameter file; it must begin '/**: ros__parameters:'")
        with open_text(path, MAX_BYTES) as file:
            text = file.read(MAX_BYTES).translate(_PLAIN)
        self._expected = dict(_leaves(document or {}))
        self._yaml = YAML()
        self._yaml.preserve_quotes, self._yaml.width = True, MAX_BYTES
        # The library drops what stands before a `---`, and the comments of an empty document.
        lines = text.splitlines(keepends=True)
        content = (
            n for n, line in enumerate(lines) if line.split("#")[0].strip() not in ("", "---")
        )
        start = next(content, len(lines))
        self._heading, body = "".join(lines[:start]).rstrip("\n"), "".join(lines[start:])
        try:
            self._root = self._yaml.load(body) or {}
            self._yaml.indent(mapping=_indent(lines[start:]))
        except YAMLError as error:
            raise InputError(f"{path}: cannot be edited: {str(error).splitlines()[0]}") from None

    def values(self) -> dict[str, Any]:
        """This package's parameters, with a node's own section over a wildcard's."""
        leaves = sorted(self._leaves(), key=lambda leaf: leaf.node != "**")
        return {leaf.key: leaf.value for leaf in leaves if leaf.is_ours}

    def set(self, key: str, value: Any) -> None:
        """Wherever one of our nodes is given `key`, and for those that are not."""
        stated = [leaf for leaf in self._leaves() if leaf.node in _OUR_NODES and leaf.key == key]
        for leaf in stated:
            self._put(leaf.path, value)
        if not any(leaf.node == "**" for leaf in stated):
            self._add(self._shared_section(), key, value)

    def absorb(self, other: "ParameterDocument") -> None:
        """Take every value of `other`, ours or not. It wins where both have one."""
        for leaf in sorted(other._leaves(), key=lambda leaf: leaf.node != "**"):
            if leaf.is_ours and leaf.node == "**":
                self.set(leaf.key, leaf.value)
            elif leaf.value is not None:
                section = self._shared_section() if leaf.node == "**" else leaf.section
                same = (
                    own for own in self._leaves() if (own.section, own.key) == (section, leaf.key)
                )
                if own := next(same, None):
                    self._put(own.path, leaf.value)
                else:
                    self._add(section, leaf.key, leaf.value)

    def text(self) -> str:
        stream = io.StringIO()
        self._yaml.dump(self._root, stream)
        mark = "" if PARAMETERS_MARK in self._heading else f"{PARAMETERS_MARK} {PARAMETERS_FORMAT}"
        text = "\n".join(filter(None, (mark, self._heading, stream.getvalue())))
        written = dict(_leaves(parse_yaml(text, os.fspath(self._path))))
        for path, value in self._expected.items():
            if value is not None and repr(written.get(path)) != repr(value):
                raise InputError(
                    f"{self._path}: cannot be edited without changing "
                    f"{'.'.join(map(str, path))[:80]}; write its YAML aliases out"
                )
        return text

    def _leaves(self) -> list[_Leaf]:
        return [_Leaf(*item) for item in self._expected.items()]

    def _shared_section(self) -> Keys:
        """The widest section that all our nodes read; a new `/**` if there is none."""
        shared = [leaf.section for leaf in self._leaves() if leaf.node == "**"]
        return min(shared, key=lambda keys: len(str(keys)), default=("/**", _MARKER))

    def _add(self, section: Keys, key: str, value: Any) -> None:
        """Dotted if the section's other keys are, and else nested."""
        names = {
            leaf.path[len(section)]
            for leaf in self._leaves()
            if leaf.section == section and leaf.key
        }
        dotted = key.split(".")[0] not in names and any("." in str(name) for name in names)
        self._put((*section, *([key] if dotted else key.split("."))), value)

    def _put(self, path: Keys, value: Any) -> None:
        spelt = spell(value, reals=_Leaf(path, value).is_ours)
        plain = parse_yaml(spelt, os.fspath(self._path))
        if path in self._expected and self._expected[path] == plain:
            return
        branch = self._root
        for name in path[:-1]:
            if branch.get(name) is None:
                branch[name] = {}
            branch = branch[name]
            if not isinstance(branch, dict):
                raise InputError(f"{self._path}: {name} must hold keys and values")
        branch[path[-1]] = self._yaml.load(spelt)
        self._expected[path] = plain


def _indent(lines: list[str]) -> int:
    """The file's step of indentation."""
    widths = (len(line) - len(line.lstrip(" ")) for line in lines if line.split("#")[0].strip())
    return max(next(filter(None, widths), 2), 2)


def _leaves(tree: Mapping[Any, Any], path: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    for name, branch in tree.items():
        if isinstance(branch, Mapping):
            yield from _leaves(branch, (*path, name))
        else:
            yield (*path, name), branch
