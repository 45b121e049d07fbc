"""Parameters of the stiffness estimator."""

from dataclasses import dataclass

from riap_control.config.schema import parameter


@dataclass(frozen=True)
class Estimator:
    """The stiffness estimator."""

    enabled: bool = parameter(True, "", "False keeps Θ̂ = Θ.")
