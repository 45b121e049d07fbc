"""Parameters of the lane."""

from dataclasses import dataclass

from riap_control.config.schema import parameter


@dataclass(frozen=True)
class Lane:
    """The lane."""

    width: float = parameter(3.5, "m", "Width of a lane that comes without edges.", 0.01, 100.0)
