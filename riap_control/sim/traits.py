"""The simulated car's true values: those that `sim.*` sets, and else the declared ones."""

from dataclasses import replace
from enum import IntEnum

from riap_control.config import Config
from riap_control.config.sim import Sim

_SPEED_NOISE_SHARE = 0.25  # of bounds.speed; the rest is left for following the planned speed
_DRIVER_SHARE = 0.75  # of bounds.acceleration; the rest is left for hills


class Stream(IntEnum):
    """Each random process has its own stream, so that turning one on changes no other."""

    NOISE = 0
    GUSTS = 1
    POSITION = 2
    HEADING = 3
    SPEED_SCALE = 4
    JITTER = 5
    HILLS = 6
    CAMERA = 7
    DRIVER = 8


def true_traits(config: Config) -> Sim:
    """`config.sim`, with the declared value in place of each trait that is below 0."""
    sim, steering, speed, bounds = config.sim, config.steering, config.speed, config.bounds
    first_order = sim.steering_time_constant >= 0
    sensor_errors = (
        "speed_scale", "position_drift", "position_drift_rate", "position_jump", "heading_drift",
        "heading_drift_rate",
    )  # fmt: skip
    declared = {
        "steering_delay": steering.delay,
        "delay_jitter": bounds.delay,
        "steering_time_constant": steering.time_constant,
        "steering_frequency": 0.0 if first_order else steering.natural_frequency,
        "steering_damping": steering.damping,
        "steering_rate": steering.max_rate,
        "steering_scale": steering.scale,
        "backlash": bounds.backlash,
        "speed_delay": speed.delay,
        "speed_time_constant": speed.time_constant,
        "speed_noise": _SPEED_NOISE_SHARE * bounds.speed,
        **{name: sim.noise * getattr(bounds, name) for name in sensor_errors},
        "camera_error": sim.noise * bounds.lane * sim.camera_range,
        "driver_speed": speed.target,
        "driver_acceleration": _DRIVER_SHARE * bounds.acceleration,
        "driver_lateral_acceleration": speed.max_lateral_acceleration,
    }
    unset: dict = {name: value for name, value in declared.items() if getattr(sim, name) < 0}
    return replace(sim, **unset)
