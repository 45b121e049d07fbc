"""Parameters on a node's command line.

They are read here and not by rcl, which refuses a list that mixes whole and real numbers, and
answers a bad file with a screenful. `riap` and the nodes thus read a file in the same way.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from riap_control.config import PARAMETERS
from riap_control.errors import InputError
from riap_control.files.documents import parse_yaml, read_yaml

_MARKER = "ros__parameters"
_WILDCARDS = {"*": "/[^/]+", "**": "(/[^/]+)*"}


@dataclass(frozen=True)
class Setting:
    """One value, for the nodes whose full name matches a pattern such as `/**`."""

    nodes: str
    key: str
    value: Any

    def applies_to(self, full_name: str) -> bool:
        """A pattern with no leading slash matches in any namespace."""
        parts = [part for part in self.nodes.split("/") if part]
        if not self.nodes.startswith("/"):
            parts.insert(0, "**")
        pattern = "".join(_WILDCARDS.get(part, "/" + re.escape(part)) for part in parts)
        return re.fullmatch(pattern, full_name) is not None


def split_arguments(argv: Sequence[str]) -> tuple[list[str], list[Setting]]:
    """The arguments that are left for rcl, and the settings in the order in which they apply."""
    remaining, settings = list(argv[:1]), []
    words, for_ros = iter(argv[1:]), False
    for word in words:
        if not for_ros and word != "--ros-args":
            raise InputError(f"unexpected argument {word[:80]!r}; ROS arguments follow --ros-args")
        for_ros = word != "--"
        if word not in ("--params-file", "-p", "--param"):
            remaining.append(word)
        elif (value := next(words, None)) is None:
            raise InputError(f"{word} needs a value")
        else:
            settings += read_settings(value) if word == "--params-file" else [_assignment(value)]
    return remaining, settings


def read_settings(path: str) -> list[Setting]:
    document = read_yaml(path) or {}
    if not isinstance(document, dict):
        raise InputError(f"{path}: not a parameter file; it must begin '/**: ros__parameters:'")
    settings = []
    for keys, value in _leaves(document):
        if _MARKER not in keys:
            settings.append(Setting("/**", ".".join(keys), value))
        elif name := keys[keys.index(_MARKER) + 1 :]:
            settings.append(Setting("/".join(keys[: keys.index(_MARKER)]), ".".join(name), value))
        elif value is not None:
            raise InputError(f"{path}: {_MARKER} must hold keys and values")
    if all(setting.value is None for setting in settings):
        raise InputError(f"{path}: the file holds no parameters")
    return settings


def _assignment(text: str) -> Setting:
    target, separator, value = text.partition(":=")
    nodes, _, key = target.rpartition(":")
    if not separator or not key:
        raise InputError(f"-p {text[:80]}: must be KEY:=VALUE, as in speed.target:=20")
    is_text = key in PARAMETERS and isinstance(PARAMETERS[key].default, str)
    if is_text and not value.startswith(("'", '"')):
        return Setting(nodes, key, value)
    return Setting(nodes, key, parse_yaml(value, f"-p {key}"))


def _leaves(tree: Mapping[Any, Any]) -> Iterator[tuple[list[str], Any]]:
    for key, branch in tree.items():
        if isinstance(branch, Mapping):
            yield from (([str(key), *keys], value) for keys, value in _leaves(branch))
        else:
            yield [str(key)], branch
