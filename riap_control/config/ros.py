"""Parameters that only the nodes read."""

from dataclasses import dataclass

from riap_control.config.schema import parameter


@dataclass(frozen=True)
class Node:
    """How the nodes start and stop, and how long they trust an input."""

    autostart: bool = parameter(True, "", "Configure and activate without a lifecycle manager.")
    shadow: bool = parameter(
        False, "", "Start in shadow mode: no command until the `riap/engage` service is called."
    )
    theta_timeout: float = parameter(2.0, "s", "Age at which Θ̂ is dropped for the prior.", 0.5, 1e6)
    lane_timeout: float = parameter(
        0.0, "s", "Time without a lane message after which the car stops. With 0, a lane holds "
        "until the car reaches its end.", 0.0, 1e6,
    )  # fmt: skip
    proposal_timeout: float = parameter(
        0.0, "s", "Age past which a command on `drive/proposed` is no proposal. 0 means 2.5 times "
        "`control.period`.", 0.0, 10.0,
    )  # fmt: skip
    shutdown_time: float = parameter(
        2.0, "s", "Longest that `mpc_node` goes on steering a braking car when it is told to exit.",
        0.0, 60.0,
    )  # fmt: skip
    frame: str = parameter("map", "", "Frame of what `sim_node` and `lane_node` publish.")


@dataclass(frozen=True)
class Odometry:
    """What the `odom` topic describes."""

    position: tuple[float, ...] = parameter(
        (0.0, 0.0), "m", "The point whose pose and twist it gives, forward and left of the centre "
        "of gravity. The rear axle is [-vehicle.rear_axle, 0].", -20.0, 20.0,
    )  # fmt: skip
    lateral_velocity: bool = parameter(
        True, "", "False ignores `twist.linear.y`, which many vehicles leave at 0."
    )
    heading_offset: float = parameter(
        0.0, "rad", "Calibrated: reported yaw minus the true one.", -0.2, 0.2
    )
    twist_angle: float = parameter(
        0.0, "rad", "Calibrated: how far left of the car's axis the twist's frame is turned. For "
        "one sensor that sits askew, it equals `heading_offset`.", -0.2, 0.2,
    )  # fmt: skip
    covariance_sigmas: float = parameter(
        0.0, "", "No certificate while so many standard deviations of the pose's covariance exceed "
        "the bounds on position or heading, drift included. 0 ignores the covariance.", 0.0, 100.0,
    )  # fmt: skip


@dataclass(frozen=True)
class Drive:
    """The command on the `drive` topic."""

    type: str = parameter(
        "AckermannDriveStamped", "", "Message type.",
        choices=("AckermannDriveStamped", "AckermannDrive", "TwistStamped", "Twist"),
    )  # fmt: skip
    steering_positive: str = parameter(
        "left", "", "Side to which a positive command steers.", choices=("left", "right")
    )
    steering_gain: float = parameter(
        1.0, "", "Road-wheel angle that the vehicle gives per radian commanded.", 0.01, 100.0
    )
    acceleration: str = parameter(
        "size", "", "`size` is never negative, as `AckermannDrive` defines it; `signed` is "
        "negative when braking.", choices=("size", "signed"),
    )  # fmt: skip
    speed_loop: str = parameter(
        "lag", "", "What the vehicle does with the speed command. `lag`: it approaches the speed "
        "with `speed.time_constant`. `step`: it takes it up at once. `acceleration`: it follows "
        "that field alone. The others are CARLA's two controllers.",
        choices=("lag", "step", "acceleration", "carla_bridge", "carla_native"),
    )  # fmt: skip
    twist_steering: str = parameter(
        "yaw_rate", "", "What a twist's `angular.z` holds: speed × tan(angle) / wheelbase, or the "
        "angle itself.", choices=("yaw_rate", "angle"),
    )  # fmt: skip
    steering_joints: str = parameter(
        "", "", "Steering joints in `joint_states`, separated by commas. If any are named, they "
        "give the wheel angle, and the `steering` topic is not read.",
    )  # fmt: skip


@dataclass(frozen=True)
class SimNode:
    """How `sim_node` presents the simulated car."""

    convention: str = parameter(
        "riap", "", "Whose topics, message types and signs to imitate.",
        choices=("riap", "carla", "carla_native", "f1tenth", "vesc", "ros2_control", "autoware"),
    )  # fmt: skip
    samples: int = parameter(
        2, "", "Sensor samples per control period, where the convention fixes no rate.", 1, 50
    )
    steering_gain: float = parameter(
        1.0, "", "Road-wheel angle that the simulated car gives per radian commanded.", 0.01, 100.0
    )
    red_light: float = parameter(
        0.0, "m", "Where along the road Autoware's stand-in stops the rear axle for 2 s; 0 is "
        "nowhere.", 0.0, 1e6,
    )  # fmt: skip
    parked_car: float = parameter(
        0.0, "m", "Where it passes a parked car, 1.5 m to the left; 0 is nowhere.", 0.0, 1e6
    )
    real_time_factor: float = parameter(
        1.0, "", "Most simulated seconds per real second while it publishes `/clock`.", 0.01, 1e3
    )


@dataclass(frozen=True)
class RosSections:
    """The sections of `Config` that this module declares."""

    node: Node = Node()
    odometry: Odometry = Odometry()
    drive: Drive = Drive()
    sim_node: SimNode = SimNode()
