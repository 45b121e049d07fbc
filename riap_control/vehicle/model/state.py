"""The car in lane (Frenet) coordinates, with bounds on every error."""

import math
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.servo import CommandHistory
from riap_control.vehicle.model.speed_loop import SpeedCommand, SpeedResponse


@dataclass(frozen=True)
class BoundedState:
    """All that the verifier takes as given about the present."""

    time: float
    lane: Lane
    progress: float
    speed: float
    centre: Array
    """The states of `bicycle`, as angles, with 0 for the command that is still to be chosen."""
    radius: Array
    """The state in the localiser's frame is within this of `centre`."""
    errors: Array
    """Bounds on the measurements to come, if the same sensors go on."""
    with_vy: bool
    wheel_gap: float = 0.0
    """How far the actuator's real angle may be from the one that the states describe, beyond the
    gap of the declared actuator."""
    speed_commands: tuple[SpeedCommand, ...] = ()
    """Those still inside the speed loop's dead time, oldest first."""
    speed_response: SpeedResponse = SpeedResponse()
    lane_seen_from: float = 0.0
    """The progress at which the lane was given. Its error grows from there."""
    unbroken_since: float = -math.inf
    """Since this time, every period has had a measurement and a command that was obeyed."""
    past_rate: float = math.inf
    """The fastest that the commands within `Car.gap_memory` turn the modelled wheels."""
    history: CommandHistory | None = None
    """Those commands, for a second-order servo."""


def measurement_errors(car: Car) -> Array:
    """The bound on the measurement error of each state, on a lane in any direction."""
    bounds = car.config.bounds
    errors = np.zeros(car.states)
    errors[: b.PHYSICAL] = (
        car.pose.misplaced,
        car.pose.heading_noise,
        bounds.lateral_velocity,
        bounds.yaw_rate,
        bounds.steering_angle,
    )
    return errors
