"""A measurement once it has passed the screen."""

from typing import NamedTuple


class Modelled(NamedTuple):
    """The wheel angle that the commands give."""

    angle: float
    error: float
    """Its error, if the commands' timing is exact."""
    rate: float
    """The size of its recent rate."""
    travel: float
    """How far it has turned in all, both ways."""


class Sample(NamedTuple):
    """Finite, without the calibrated biases and scale, and on a clock that never jumps back."""

    time: float
    vx: float
    yaw_rate: float
    vy: float | None
    ay: float | None
    yaw_acceleration: float | None
    angle: float | None
    """The measured wheel angle."""
    model: Modelled | None
    pose: tuple[float, float, float]
    """x, y and yaw."""

    @property
    def signals(self) -> tuple[float | None, ...]:
        return self[1:7]
