"""Parameters of the simulated car."""

from dataclasses import dataclass

from riap_control.config.schema import parameter

AS_DECLARED = -1.0


def _trait(unit: str, help: str, declared: str, high: float) -> float:
    """A true value that follows what the controller is told, until it is set."""
    return parameter(AS_DECLARED, unit, f"{help} Below 0: {declared}.", AS_DECLARED, high)


@dataclass(frozen=True)
class Sim:
    """The simulated car, which the controller knows nothing of."""

    road: str = parameter(
        "", "", "Road CSV, or a generated road such as `winding:length=2000`. Empty is the road "
        "that ships with the package.",
    )  # fmt: skip
    tyres: str = parameter(
        "pacejka", "", "`pacejka` is CommonRoad's tyre; `linear` is the controller's own model.",
        choices=("pacejka", "linear"),
    )  # fmt: skip
    front_stiffness: float = parameter(
        0.85, "", "True front stiffness, `compliance` included, as a multiple of the middle of the "
        "prior.", 0.05, 5.0,
    )  # fmt: skip
    rear_stiffness: float = parameter(
        1.1, "", "True rear stiffness, as a multiple of the middle of the prior.", 0.05, 5.0
    )
    centre_height: float = parameter(
        0.2, "", "Height of the centre of gravity in wheelbases, for Pacejka tyres' load transfer.",
        0.0, 0.5,
    )  # fmt: skip
    max_acceleration: float = parameter(
        5.0, "m/s²", "Most that the engine and the brakes can do.", 0.1, 50.0
    )
    command_timeout: float = parameter(
        0.5, "s", "Time without a command after which the car brakes by itself; 0 never does.",
        0.0, 60.0,
    )  # fmt: skip
    seed: int = parameter(0, "", "Seed of the noise and the gusts.", 0, 2**53)
    noise: float = parameter(1.0, "", "Sensor noise, as a share of `bounds.*`.", 0.0, 100.0)
    gusts: float = parameter(0.5, "", "Gusts, as a share of `bounds.*_disturbance`.", 0.0, 100.0)
    extreme: bool = parameter(
        False, "", "Noise and gusts sit at their limits, and change sign at random."
    )
    yaw_acceleration: bool = parameter(False, "", "The sensors also give the yaw acceleration.")
    faults: str = parameter(
        "", "", "Injected faults, each `kind=value@start+duration`, as in `grip=0.6@20 nan@30+0.2`."
    )
    start_speed: float = parameter(0.0, "m/s", "Speed at the start.", -20.0, 100.0)
    start_offset: float = parameter(0.0, "m", "Lateral error at the start.", -100.0, 100.0)
    start_heading: float = parameter(0.0, "rad", "Heading error at the start.", -3.2, 3.2)
    start_steering: float = parameter(0.0, "rad", "Wheel angle at the start.", -1.5, 1.5)
    hold: float = parameter(
        0.0, "s", "`riap simulate` holds each certified plan this long, to test its whole tube.",
        0.0, 60.0,
    )  # fmt: skip
    steering_delay: float = _trait("s", "True dead time of the steering.", "`steering.delay`", 5.0)
    delay_jitter: float = _trait(
        "s", "It varies by this much either way, from command to command.", "`bounds.delay`", 1.0
    )
    steering_time_constant: float = _trait(
        "s", "True lag of a first-order servo.", "`steering.time_constant`", 5.0
    )
    steering_frequency: float = _trait(
        "rad/s", "True natural frequency of a second-order servo; 0 is a first-order one.",
        "`steering.natural_frequency`, or 0 if `steering_time_constant` is set", 1000.0,
    )  # fmt: skip
    steering_damping: float = _trait("", "Its true damping ratio.", "`steering.damping`", 10.0)
    steering_rate: float = _trait("rad/s", "True rate limit.", "`steering.max_rate`", 100.0)
    steering_scale: float = _trait(
        "", "True road-wheel angle per radian reported and commanded.", "`steering.scale`", 10.0
    )
    backlash: float = _trait(
        "rad", "Half the play between the angle sensor and the wheels.", "`bounds.backlash`", 0.1
    )
    compliance: float = parameter(
        0.0, "rad/N", "How far the front wheels give way to their lateral force.", 0.0, 1.0
    )
    speed_delay: float = _trait("s", "True dead time of the speed loop.", "`speed.delay`", 5.0)
    speed_time_constant: float = _trait(
        "s", "True lag of the speed loop.", "`speed.time_constant`", 10.0
    )
    hills: float = parameter(0.0, "", "Steepest slope along the road; 0.04 is 4 %.", 0.0, 0.3)
    hill_learning: float = parameter(
        2.0, "s", "Time constant with which the speed loop learns the slope.", 0.01, 1000.0
    )
    speed_scale: float = _trait(
        "", "Relative error of the measured speed; the seed gives its sign.",
        "`noise` × `bounds.speed_scale`", 0.5,
    )  # fmt: skip
    speed_noise: float = _trait(
        "m/s", "Noise of the measured speed, at a `noise` of 1.", "a quarter of `bounds.speed`",
        10.0,
    )  # fmt: skip
    lateral_velocity: bool = parameter(True, "", "The sensors give the lateral velocity.")
    position_drift: float = _trait(
        "m", "Largest slow position error, jumps included.", "`noise` × `bounds.position_drift`",
        10.0,
    )  # fmt: skip
    position_drift_rate: float = _trait(
        "m/s", "Its largest rate between jumps.", "`noise` × `bounds.position_drift_rate`", 10.0
    )
    position_jump: float = _trait(
        "m", "A correction of the position, every 5 to 10 s.", "`noise` × `bounds.position_jump`",
        10.0,
    )  # fmt: skip
    heading_drift: float = _trait(
        "rad", "Largest slow yaw error.", "`noise` × `bounds.heading_drift`", 1.0
    )
    heading_drift_rate: float = _trait(
        "rad/s", "Its largest rate.", "`noise` × `bounds.heading_drift_rate`", 1.0
    )
    camber: float = parameter(0.0, "", "Slope of the road down to the left.", -0.5, 0.5)
    gust_lateral: float = parameter(
        0.0, "m/s²", "One gust, as from a passing lorry: its push to the left.", -20.0, 20.0
    )
    gust_yaw: float = parameter(0.0, "rad/s²", "Its turn to the left.", -100.0, 100.0)
    gust_start: float = parameter(10.0, "s", "When that gust begins.", 0.0, 1e6)
    gust_duration: float = parameter(2.0, "s", "How long it lasts.", 0.001, 1e6)
    camera_range: float = parameter(
        0.0, "m", "The controller is given only this much of the lane ahead, again and again. 0 "
        "gives it the whole road once.", 0.0, 2000.0,
    )  # fmt: skip
    camera_error: float = _trait(
        "m", "Largest sideways error at the far end of that lane.",
        "`noise` × `bounds.lane` × `camera_range`", 10.0,
    )  # fmt: skip
    camera_rate: float = parameter(10.0, "Hz", "Lanes per second.", 0.01, 200.0)
    driver_speed: float = _trait(
        "m/s", "With `speed.mode: external`, the speed that the driver wants.", "`speed.target`",
        100.0,
    )  # fmt: skip
    driver_variation: float = parameter(
        0.0, "m/s", "That wish wanders by up to this much either way.", 0.0, 50.0
    )
    driver_acceleration: float = _trait(
        "m/s²", "Most that the driver accelerates or brakes.",
        "three quarters of `bounds.acceleration`", 20.0,
    )  # fmt: skip
    driver_lateral_acceleration: float = _trait(
        "m/s²", "The driver slows for bends to stay below this; 0 never slows.",
        "`speed.max_lateral_acceleration`", 30.0,
    )  # fmt: skip
