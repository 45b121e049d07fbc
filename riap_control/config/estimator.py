"""Parameters of the stiffness estimator, and of the sensors that feed it."""

from dataclasses import dataclass

from riap_control.config.schema import parameter


@dataclass(frozen=True)
class Estimator:
    """The stiffness estimator and its sensors."""

    enabled: bool = parameter(True, "", "False keeps Θ̂ = Θ.")
    drift: float = parameter(
        0.0001, "1/s", "Share by which a stiffness may drift each second, unnoticed.", 0.0, 1.0
    )
    margin: float = parameter(
        0.08, "", "Θ̂ keeps at least this share either side of the likeliest stiffness.", 0.0, 0.5
    )
    height_ratio: float = parameter(
        0.22, "", "Height of the centre of gravity over the wheelbase, for load transfer.", 0.0, 1.0
    )
    max_steering_offset: float = parameter(
        0.02, "rad", "Largest steering offset to learn, beyond the calibrated one.", 0.0, 0.5
    )
    assume_level: bool = parameter(
        True,
        "",
        "Take the road as level until the sensors show a bank. If false, every certificate allows "
        "for any bank that they have not ruled out, which costs speed.",
    )
    max_bank: float = parameter(
        1.0,
        "m/s²",
        "Largest sideways pull of a banked road; a slope of 1 % is 0.1. A certificate assumes that "
        "no bank is steeper, and with `assume_level` that there is none until it shows. 0 declares "
        "a level site.",
        0.0,
        10.0,
    )
    steering_offset: float = parameter(
        0.0, "rad", "Calibrated: true wheel angle minus the reported and commanded one.", -0.5, 0.5
    )
    lateral_acceleration_bias: float = parameter(
        0.0, "m/s²", "Calibrated: reported ay, over `roll_gain`, minus the true one.", -10.0, 10.0
    )
    roll_gain: float = parameter(
        1.0, "", "Calibrated: reported ay per true ay. A body that rolls adds gravity.", 0.5, 2.0
    )
    yaw_rate_bias: float = parameter(
        0.0, "rad/s", "Calibrated: reported yaw rate minus the true one.", -1.0, 1.0
    )
    imu_position: tuple[float, ...] = parameter(
        (0.0, 0.0), "m", "The accelerometer, forward and left of the centre of gravity.", -20, 20
    )
    imu_orientation: tuple[float, ...] = parameter(
        (0.0, 0.0, 0.0), "rad", "Roll, pitch and yaw of the IMU in the car, as in a URDF. With all "
        "three at 0, `estimator_node` takes them from `/tf_static`.", -6.3, 6.3,
    )  # fmt: skip
    imu_latency: float = parameter(
        0.0, "s", "Age of an IMU or acceleration sample at its stamp.", 0.0, 1.0
    )
    steering_latency: float = parameter(
        0.0, "s", "Age of a wheel-angle sample at its stamp.", 0.0, 1.0
    )
    odometry_latency: float = parameter(
        0.0, "s", "Age of an odometry sample at its stamp.", 0.0, 1.0
    )
    timing_error: float = parameter(
        0.01, "s", "Largest misalignment left between the signals of one measurement.", 0.0, 0.5
    )
    state_file: str = parameter(
        "", "", "Where the estimator node keeps the learnt steering offset. Empty keeps nothing."
    )
    accelerometer: bool = parameter(
        True, "", "ay is an accelerometer's, which does not feel a bank. False if it is a "
        "localiser's, from which gravity has been taken out.",
    )  # fmt: skip
