"""Parameters of the simulated car."""

from dataclasses import dataclass

from riap_control.config.schema import parameter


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
        0.85, "", "True front stiffness, as a multiple of the middle of the prior.", 0.05, 5.0
    )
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
