"""Parameters that only the nodes read."""

from dataclasses import dataclass

from riap_control.config.schema import parameter


@dataclass(frozen=True)
class Node:
    """How the nodes start."""

    autostart: bool = parameter(True, "", "Configure and activate without a lifecycle manager.")


@dataclass(frozen=True)
class RosSections:
    """The sections of `Config` that this module declares."""

    node: Node = Node()
