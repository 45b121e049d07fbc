"""Parameters of the car and of its controller."""

from dataclasses import dataclass

from riap_control.config.schema import parameter


@dataclass(frozen=True)
class Vehicle:
    """Mass and geometry."""

    mass: float = parameter(1500.0, "kg", "Mass, as loaded.", 0.1, 1e5)
    yaw_inertia: float = parameter(2500.0, "kg m²", "Inertia about the vertical axis.", 1e-4, 1e7)
    width: float = parameter(1.8, "m", "Width over the wheels.", 0.01, 5.0)
    front_axle: float = parameter(1.2, "m", "Centre of gravity to the front axle.", 0.01, 10.0)
    rear_axle: float = parameter(1.5, "m", "Centre of gravity to the rear axle.", 0.01, 10.0)

    @property
    def wheelbase(self) -> float:
        return self.front_axle + self.rear_axle


@dataclass(frozen=True)
class Tyres:
    """The prior set Θ, and where the linear tyre model ends."""

    front_stiffness: tuple[float, float] = parameter(
        (65000.0, 135000.0), "N/rad", "Prior on the front axle's cornering stiffness.",
        0.1, 1e7, interval=True,
    )  # fmt: skip
    rear_stiffness: tuple[float, float] = parameter(
        (71500.0, 148500.0), "N/rad", "Prior on the rear axle's cornering stiffness.",
        0.1, 1e7, interval=True,
    )  # fmt: skip
    linear_limit: float = parameter(
        4.0, "m/s²", "Lateral acceleration above which the tyres count as saturated.", 0.1, 50.0
    )


@dataclass(frozen=True)
class Steering:
    """The actuator, at the road wheel: a delay, then a rate-limited lag or second-order servo."""

    max_angle: float = parameter(0.6, "rad", "Largest road-wheel angle.", 0.01, 1.5)
    max_rate: float = parameter(0.4, "rad/s", "Largest road-wheel rate.", 0.01, 100.0)
    time_constant: float = parameter(0.12, "s", "First-order lag.", 0.001, 2.0)
    delay: float = parameter(
        0.1, "s", "Dead time from a measurement's stamp until the wheels start to answer.", 0.0, 1.0
    )
    natural_frequency: float = parameter(
        0.0, "rad/s", "Of a second-order servo. Above 0, it and `damping` replace `time_constant`.",
        0.0, 1000.0,
    )  # fmt: skip
    damping: float = parameter(0.7, "", "Damping ratio of a second-order servo.", 0.2, 10.0)
    scale: float = parameter(
        1.0, "", "True road-wheel angle per radian reported and commanded.", 0.1, 10.0
    )


@dataclass(frozen=True)
class Speed:
    """The velocity planner, and the vehicle's speed loop."""

    target: float = parameter(25.0, "m/s", "Speed wherever nothing asks for less.", 0.0, 100.0)
    max_lateral_acceleration: float = parameter(
        2.5, "m/s²", "The planner never asks for more in a bend.", 0.05, 30.0
    )
    time_constant: float = parameter(0.5, "s", "Lag of the vehicle's own speed loop.", 0.0, 10.0)
    acceleration: float = parameter(1.5, "m/s²", "Largest planned acceleration.", 0.05, 20.0)
    deceleration: float = parameter(2.0, "m/s²", "Planned braking.", 0.05, 20.0)
    uncertified: float = parameter(
        0.0,
        "m/s",
        "Speed to fall to when the tube does not fit. 0 is twice a crawl, 3 m/s at full size; but "
        "then a car that no speed certifies carries on, where the lane has room for its errors.",
        0.0,
        100.0,
    )
    emergency_deceleration: float = parameter(
        4.0, "m/s²", "Braking after a fault, or when planned braking is too late.", 0.05, 20.0
    )
    mode: str = parameter(
        "own", "", "With `external` somebody else sets the speed, and the keeper only steers.",
        choices=("own", "external"),
    )  # fmt: skip
    max_jerk: float = parameter(
        1.5, "m/s³", "Fastest change of the planned acceleration, outside emergencies.", 0.1, 1000.0
    )
    delay: float = parameter(0.0, "s", "Dead time of the vehicle's own speed loop.", 0.0, 2.0)


@dataclass(frozen=True)
class Control:
    """The tube MPC."""

    method: str = parameter(
        "tight", "", "`tight` drives cars; `paper` is the paper's own scheme, for its example.",
        choices=("tight", "paper"),
    )  # fmt: skip
    period: float = parameter(0.05, "s", "Time between commands.", 0.005, 0.5)
    horizon: float = parameter(3.0, "s", "Length of the tube.", 0.2, 60.0)
    cells: int = parameter(
        8, "", "Most cells per axle that Θ̂ is split into; in all, about half its square. More give "
        "a tighter, slower tube.", 1, 16,
    )  # fmt: skip
    solver: str = parameter("daqp", "", "QP solver.", choices=("daqp", "osqp"))
    timeout: float = parameter(
        0.5, "s", "Time without a usable measurement after which the car is stopped.", 0.02, 10.0
    )
    max_latency: float = parameter(
        0.0, "s", "The part of `steering.delay` from the stamp until the command leaves. A command "
        "that leaves later is not certified. 0 allows all of `steering.delay`.", 0.0, 1.0,
    )  # fmt: skip
    guarantee: str = parameter(
        "auto", "", "What `certified` promises. `reaction`: the lane is kept for `reaction_time`. "
        "`horizon`: for the horizon, and after it on a lane that keeps its curvature and width. "
        "`stop`: up to a verified stop inside the known lane. `auto` is `horizon`, or `reaction` "
        "with `speed.mode: external`.", choices=("auto", "horizon", "reaction", "stop"),
    )  # fmt: skip
    reaction_time: float = parameter(
        1.0, "s", "For how long the `reaction` guarantee keeps the lane.", 0.05, 60.0
    )
    delay_margin: float = parameter(
        0.06, "s", "Extra steering delay with which the gains must keep every car in Θ̂ stable, "
        "at full size.", 0.0, 1.0,
    )  # fmt: skip


@dataclass(frozen=True)
class Bounds:
    """Largest errors of the measurements (ν) and of the model (ω). A certificate assumes them."""

    position: float = parameter(0.02, "m", "Error of x, and of y.", 0.0, 10.0)
    heading: float = parameter(0.003, "rad", "Error of the yaw angle.", 0.0, 1.0)
    lateral_velocity: float = parameter(0.03, "m/s", "Error of vy.", 0.0, 10.0)
    yaw_rate: float = parameter(0.003, "rad/s", "Error of the yaw rate.", 0.0, 5.0)
    steering_angle: float = parameter(0.001, "rad", "Error of the wheel angle.", 0.0, 0.5)
    lateral_acceleration: float = parameter(0.1, "m/s²", "Error of ay.", 0.0, 50.0)
    yaw_acceleration: float = parameter(
        0.05, "rad/s²", "Error of the yaw acceleration.", 0.0, 100.0
    )
    lateral_disturbance: float = parameter(
        0.3, "m/s²", "Unmodelled lateral acceleration: wind, bank, tyre curvature.", 0.0, 50.0
    )
    yaw_disturbance: float = parameter(0.1, "rad/s²", "Unmodelled yaw acceleration.", 0.0, 100.0)
    speed: float = parameter(
        0.05, "m/s", "Distance of the true speed from the planned one.", 0.0, 10.0
    )
    actuator: float = parameter(
        0.0, "rad", "Error of the angle that the actuator aims for: play, timing jitter.", 0.0, 0.5
    )
    position_drift: float = parameter(
        0.0, "m", "Length of the slow position error, jumps included, on top of `position`.",
        0.0, 10.0,
    )  # fmt: skip
    position_drift_rate: float = parameter(0.0, "m/s", "Its rate between jumps.", 0.0, 10.0)
    position_jump: float = parameter(
        0.0, "m", "A correction of the position, at most one in 5 s.", 0.0, 10.0
    )
    heading_drift: float = parameter(0.0, "rad", "Slow yaw error, on top of `heading`.", 0.0, 1.0)
    heading_drift_rate: float = parameter(0.0, "rad/s", "Its rate.", 0.0, 1.0)
    backlash: float = parameter(
        0.0, "rad", "Half the play between the angle sensor and the wheels.", 0.0, 0.1
    )
    delay: float = parameter(
        0.0, "s", "Error of `steering.delay`, which may vary from command to command.", 0.0, 0.5
    )
    speed_scale: float = parameter(0.0, "", "Relative error of the measured speed.", 0.0, 0.2)
    acceleration: float = parameter(
        1.0, "m/s²", "Most that somebody else accelerates or brakes, with `speed.mode: external`.",
        0.0, 20.0,
    )  # fmt: skip
    bank_rate: float = parameter(
        0.2, "m/s³", "Fastest change of the pull of the road's bank.", 0.0, 50.0
    )
    lane: float = parameter(
        0.0, "", "Sideways error of the given lane, per metre ahead of the car.", 0.0, 0.1
    )


@dataclass(frozen=True)
class Fallback:
    """Driving without a certificate. Times are for a 2.7 m wheelbase, and scale with its root."""

    look_ahead: float = parameter(
        0.6, "s", "How far ahead the fallback law looks, beyond 2.2 times the steering's delay and "
        "lag. Longer is gentler and less exact.", 0.2, 10.0,
    )  # fmt: skip
    hold_share: float = parameter(
        0.4, "", "Share of its horizon for which a certified plan is followed when no new one is "
        "certified.", 0.0, 1.0,
    )  # fmt: skip
    fault_hold: float = parameter(
        1.0, "", "Multiplies the time for which each fault stays in force after its last sign.",
        1.0, 100.0,
    )  # fmt: skip
    ease_off_time: float = parameter(
        5.0, "s", "Time without a certificate over which the braking grows to half of "
        "`speed.deceleration`.", 0.0, 60.0,
    )  # fmt: skip
    max_distance: float = parameter(
        3.0, "", "Distance from the lane, in `lane.width`, past which the car does not drive.",
        0.5, 1e6,
    )  # fmt: skip
