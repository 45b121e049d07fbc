"""Which values of a ROS parameter file are for which node. It needs no ROS.

One file may serve a whole stack, so it can hold other nodes' sections and other nodes' keys.
"""

import difflib
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from riap_control.config.root import PARAMETERS
from riap_control.errors import InputError
from riap_control.files.documents import read_yaml

CONTROLLER = ("estimator_node", "mpc_node", "monitor_node")
NODES = (*CONTROLLER, "lane_node", "sim_node", "autoware_node")
EVERY_NODE = "/**"
OWNED_BY_ROS = ("use_sim_time", "qos_overrides", "start_type_description_service")
SECTIONS = {key.split(".")[0] for key in PARAMETERS}

_MARKER = "ros__parameters"
_WILDCARDS = {"*": "/[^/]+", "**": "(/[^/]+)*"}
_OWNERS = {"sim": "sim_node", "sim_node": "sim_node", "estimator": "estimator_node"}
"""Whose value counts where there are no nodes. For other sections it is `mpc_node`'s."""
_PRIVATE = ("node.", "speed.", "fallback.", "sim.", "sim_node.", "estimator.state_file")
"""Keys on which the controller's nodes need not agree."""
_ALIKE = 0.8
"""`difflib`'s ratio for one slip of the finger in a five-letter name."""
_MOST_NAMED = 5  # keys in one message


@dataclass(frozen=True)
class Setting:
    """One value, for the nodes whose full name matches a pattern such as `/**`."""

    nodes: str
    key: str
    value: Any

    @property
    def parts(self) -> list[str]:
        """A pattern with no leading slash matches in any namespace."""
        parts = [part for part in self.nodes.split("/") if part]
        return parts if self.nodes.startswith("/") and parts else ["**", *parts]

    @property
    def is_for_our_nodes(self) -> bool:
        return self.parts[-1] in (*NODES, *_WILDCARDS)

    def applies_to(self, full_name: str) -> bool:
        pattern = "".join(_WILDCARDS.get(part, "/" + re.escape(part)) for part in self.parts)
        return re.fullmatch(pattern, full_name) is not None


def read_settings(path: str | os.PathLike[str]) -> list[Setting]:
    """In the file's order. A file without `ros__parameters` is ours alone, so all its keys are."""
    document = read_yaml(path) or {}
    if not isinstance(document, dict):
        raise InputError(f"{path}: not a parameter file; it must begin '/**: ros__parameters:'")
    settings: dict[tuple[str, str], Setting] = {}
    for keys, value in leaves(document):
        if _MARKER not in keys:
            setting = Setting(EVERY_NODE, ".".join(keys), value)
            if not is_ours(setting.key):
                raise InputError(f"{path}: {unknown(setting.key)}")
        elif name := keys[keys.index(_MARKER) + 1 :]:
            setting = Setting("/".join(keys[: keys.index(_MARKER)]), ".".join(name), value)
        elif value is None:
            continue
        else:
            raise InputError(f"{path}: {_MARKER} must hold keys and values")
        if value is None and setting.key in SECTIONS:
            continue
        if repr(settings.setdefault((setting.nodes, setting.key), setting).value) != repr(value):
            raise InputError(f"{path}: {setting.key} is given twice with different values")
    # launch_ros writes an empty mapping for an empty dictionary. A file cut short has none.
    if not settings and not any(each == {_MARKER: {}} for each in document.values()):
        raise InputError(f"{path}: the file holds no parameters")
    return list(settings.values())


def leaves(tree: Mapping[Any, Any]) -> Iterator[tuple[list[str], Any]]:
    for key, branch in tree.items():
        if isinstance(branch, Mapping):
            yield from (([str(key), *keys], value) for keys, value in leaves(branch))
        else:
            yield [str(key)], branch


def is_ours(key: str) -> bool:
    """Whether it is ROS's own, in one of our sections, or our name under a misspelt section."""
    section, _, name = key.partition(".")
    if section in SECTIONS or section in OWNED_BY_ROS:
        return True
    having = [other for other in SECTIONS if f"{other}.{name}" in PARAMETERS]
    return bool(having and difflib.get_close_matches(section.lower(), having, 1, _ALIKE))


def unknown(key: str) -> InputError:
    close = difflib.get_close_matches(key.lower()[:80], PARAMETERS, n=1)
    hint = f"; did you mean {close[0]}?" if close else ""
    return InputError(f"unknown parameter {key[:80]!r}{hint}")


def values_for(settings: Iterable[Setting], full_name: str) -> dict[str, Any]:
    """What this node takes. A later value wins, and other nodes' keys are left out."""
    return {s.key: s.value for s in settings if s.applies_to(full_name) and is_ours(s.key)}


def misplaced(keys: Iterable[str]) -> list[str]:
    """A sentence on each ignored key that may be one of ours, without its section."""
    spellings = {name: key for key in PARAMETERS for name in (key.split(".")[1], _flat(key))}
    found = [key for key in dict.fromkeys(keys) if key in spellings]
    return [f"{key} is ignored; ours is {spellings[key]}" for key in found[:_MOST_NAMED]]


def doubts_for(settings: Sequence[Setting], full_name: str) -> list[str]:
    """What in these files is probably not as meant, for this node.

    An `InputError` if the node would steer only because a section misses its namespace.
    """
    namespace, _, name = full_name.rpartition("/")
    own = values_for(settings, full_name)
    doubts = misplaced(s.key for s in settings if s.applies_to(full_name))
    missed: dict[str, dict[str, Any]] = {}
    # A file with a section for this very namespace is one for several cars.
    if not any(s.applies_to(full_name) and _namespace(s) == namespace for s in settings):
        for s in settings:
            meant = s.parts[-1] in (name, *_WILDCARDS) and s.key in PARAMETERS
            if meant and not s.applies_to(full_name):
                missed.setdefault(s.nodes, {})[s.key] = s.value
    for nodes, values in missed.items():
        doubt = f"the section {nodes} does not match {full_name}, so it sets no {_some(values)}"
        unheeded = values.get("node.shadow") is True and own.get("node.shadow") is not True
        if unheeded and name == "mpc_node" and nodes.strip("/") in (name, "*"):
            raise InputError(f"{doubt}; name it /**/{name}")
        doubts.append(doubt)
    if name in CONTROLLER:
        other = "estimator_node" if name == "mpc_node" else name
        views = (values_for(settings, f"{namespace}/{node}") for node in (other, "mpc_node"))
        doubts += _disagreements(other, *views)
    return doubts


def values_for_car(settings: Sequence[Setting]) -> tuple[dict[str, Any], list[str]]:
    """One set of values for a program that stands for all the nodes, and the doubts about it."""
    ours = [s for s in settings if s.is_for_our_nodes and is_ours(s.key)]
    named = dict.fromkeys(space for s in ours if (space := _namespace(s)) is not None)
    values: dict[str, Any] = {}
    doubts = misplaced(s.key for s in settings if s.is_for_our_nodes)
    for namespace in named or [""]:
        views = {node: values_for(ours, f"{namespace}/{node}") for node in NODES}
        peers = ("estimator_node", "monitor_node")
        found = (_disagreements(node, views[node], views["mpc_node"]) for node in peers)
        doubts += next(filter(None, found), [])
        for key in dict.fromkeys(key for view in views.values() for key in view):
            order = (_OWNERS.get(key.split(".")[0], "mpc_node"), "mpc_node", *NODES)
            value = next(views[node][key] for node in order if key in views[node])
            if differ(key, values.setdefault(key, value), value):
                raise InputError(f"{key} is given twice with different values, for two namespaces")
    others: dict[str, dict[str, Any]] = {}
    for s in settings:
        if not s.is_for_our_nodes:
            others.setdefault(s.nodes, {})[s.key] = s.value
    for nodes, section in others.items():
        if known := {key: value for key, value in section.items() if key in PARAMETERS}:
            clash = any(differ(key, values.get(key, value), value) for key, value in known.items())
            renamed = not clash and all(map(is_ours, section))
            values |= section if renamed else {}
            fate = "taken for one that is renamed" if renamed else "ignored"
            doubts.append(f"the section {nodes} ({_some(known)}) names no node of ours: {fate}")
    return values, doubts


def _namespace(setting: Setting) -> str | None:
    """The one that the pattern spells out. None if it fits every namespace."""
    *above, _ = setting.parts
    if set(setting.parts) <= {"**"} or set(above) == {"**"}:
        return None
    return "".join(f"/{part}" for part in above if part != "**")


def _disagreements(name: str, own: Mapping[str, Any], mpc: Mapping[str, Any]) -> list[str]:
    doubts = []
    for key, each in PARAMETERS.items():
        values = own.get(key, each.default), mpc.get(key, each.default)
        if not key.startswith(_PRIVATE) and differ(key, *values):
            here, there = (str(value)[:40] for value in values)
            doubts.append(f"{key} is {here} for {name} and {there} for mpc_node; put it under /**")
    return doubts[:_MOST_NAMED]


def differ(key: str, first: Any, second: Any) -> bool:
    try:
        return bool(PARAMETERS[key].check(first) != PARAMETERS[key].check(second))
    except (KeyError, InputError):  # `load_config` names what is wrong with it
        return repr(first) != repr(second)


def _flat(key: str) -> str:
    return key.replace(".", "_")


def _some(keys: Mapping[str, Any]) -> str:
    return ", ".join(list(keys)[:_MOST_NAMED]) + ", ..." * (len(keys) > _MOST_NAMED)
