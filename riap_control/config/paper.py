"""Parameters of the paper's own method (`control.method: paper`)."""

from dataclasses import dataclass

from riap_control.config.schema import parameter


@dataclass(frozen=True)
class Paper:
    """The paper's own method."""

    poles: tuple[float, ...] = parameter(
        (-1.0, -2.0, -3.0, -4.0), "1/s", "Poles of the preliminary feedback.", -1e3, -1e-3
    )
