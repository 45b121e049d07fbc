"""A node's parameters, from the command line that rcl has parsed.

Only the parameter files go through our own reader first. It is the one that `riap` uses: it takes
a list that mixes whole and real numbers, and names a bad line, which rcl's does not.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.utilities import remove_ros_args

from riap_control.config import PARAMETERS
from riap_control.config.loading import checked
from riap_control.config.sections import (
    EVERY_NODE,
    Setting,
    differ,
    doubts_for,
    is_ours,
    misplaced,
    read_settings,
    values_for,
)
from riap_control.errors import InputError
from riap_control.files.parameters import spell

_FILE = "--params-file"


@dataclass(frozen=True)
class Arguments:
    """The values that a node was given, and what it should warn of."""

    values: dict[str, Any]
    doubts: list[str]


def without_files(argv: Sequence[str]) -> list[str]:
    """The command line for `rclpy.init`."""
    return [word for word, is_file in _words(argv) if not is_file]


def read_arguments(name: str, argv: Sequence[str]) -> Arguments:
    """For the node that is called `name` unless it is remapped. rclpy must be initialised."""
    if stray := remove_ros_args(without_files(argv))[1:]:
        raise InputError(f"unexpected argument {stray[0][:80]!r}; ROS arguments follow --ros-args")
    with _reader(name, []) as node:
        full_name = node.get_fully_qualified_name()
    words: list[str] = []
    settings: list[Setting] = []
    for word, is_file in _words(argv):
        if is_file:
            settings += (found := read_settings(word))
            words += _rules(word, values_for(found, full_name))
        else:
            words.append(word)
    with _reader(name, words) as node:
        given = {key: node.get_parameter(key).value for key in node.get_parameters_by_prefix("")}
    values = {key: _plain(key, value) for key, value in given.items() if is_ours(key)}
    # Values that are set after the files are taken to be set on every node, as launch does.
    in_files = values_for(settings, full_name)
    later = [
        Setting(EVERY_NODE, key, value)
        for key, value in values.items()
        if key not in in_files or differ(key, value, in_files[key])
    ]
    doubts = list(dict.fromkeys(doubts_for([*settings, *later], full_name) + misplaced(given)))
    if settings and not in_files:
        doubts.append(f"no parameter in the files is for {full_name}")
    return Arguments(values, doubts)


def _words(argv: Sequence[str]) -> Iterator[tuple[str, bool]]:
    words = iter(argv)
    for word in words:
        if word != _FILE:
            yield word, False
        elif (path := next(words, None)) is None:
            raise InputError(f"{_FILE} needs a value")
        else:
            yield path, True


def _rules(path: str, values: dict[str, Any]) -> list[str]:
    """A file's values as `-p` rules, which keep its place in the order."""
    try:
        rules = [f"{key}:={spell(checked(key, value), False)}" for key, value in values.items()]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return [word for rule in rules for word in ("-p", rule)]


@contextlib.contextmanager
def _reader(name: str, words: list[str]) -> Iterator[Node]:
    try:
        node = rclpy.create_node(
            name, cli_args=words, enable_rosout=False, start_parameter_services=False,
            automatically_declare_parameters_from_overrides=True,
        )  # fmt: skip
    except RuntimeError as error:
        raise bad_arguments(error) from None
    try:
        yield node
    finally:
        node.destroy_node()


def _plain(key: str, value: Any) -> Any:
    """rcl reads `node.frame:=1` as a number, and a list from launch's `SetParameter` as text."""
    default = PARAMETERS[key].default if key in PARAMETERS else None
    if isinstance(default, tuple) and isinstance(value, str) and value[:1] + value[-1:] == "()":
        return value[1:-1].split(",")
    return str(value) if isinstance(default, str) and type(value) is int else value


def bad_arguments(error: Exception) -> InputError:
    causes = [part for part in str(error).split(", at ")[0].split(": ") if "failed to" not in part]
    return InputError(f"bad ROS arguments: {': '.join(causes)[:300]}")
