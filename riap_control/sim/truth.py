"""The true state of a simulated car, against which a drive is scored."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Truth:
    """The centre of gravity at one instant, without noise. Fields are as in `Measurement`."""

    time: float
    x: float
    y: float
    yaw: float
    vx: float
    vy: float = 0.0
    yaw_rate: float = 0.0
    ay: float = 0.0
    """v̇y + vx·r."""
    yaw_acceleration: float = 0.0
    steering_angle: float = 0.0
    stiffness: tuple[float, float] | None = None
    """(front, rear) at small slip and static load, where it is known."""
    clock_offset: float = 0.0
    """A measurement's stamp minus `time`."""
    steering_error: float = 0.0
    """The true wheel angle minus the actuator's own, which is the one that a tube bounds.

    It holds backlash, compliance, an error of `steering.scale`, and injected offsets and gains.
    """
