"""Parameters of the simulated car."""

from dataclasses import dataclass

from riap_control.config.schema import parameter


@dataclass(frozen=True)
class Sim:
    """The simulated car, which the controller knows nothing of."""

    road: str = parameter("", "", "Road CSV. Empty is the road that ships with the package.")
