"""Logs of cars with a known truth, from an integrator that shares nothing with the package."""

import math
from dataclasses import dataclass, replace

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from riap_control import load_config
from riap_control.files.logs import Log, Series

STEP = 0.005
NOISE = {"vx": 0.02, "vy": 0.03, "yaw_rate": 0.003, "ay": 0.1, "steering": 0.001}
HEADINGS = {
    "time": "t_s",
    "steering": "delta_rad",
    "vx": "vx_mps",
    "vy": "vy_mps",
    "yaw_rate": "yaw_rate_radps",
    "ay": "ay_mps2",
    "command": "delta_cmd_rad",
    "speed_cmd": "speed_cmd_mps",
    "x": "x_m",
    "y": "y_m",
    "yaw": "yaw_rad",
}


@dataclass(frozen=True)
class Car:
    mass: float = 1500.0
    inertia: float = 2500.0
    a: float = 1.2
    b: float = 1.5
    front: float = 82000.0
    rear: float = 121000.0
    lag: float = 0.15
    delay: float = 0.07
    rate: float = 10.0
    offset: float = 0.0

    def settings(self):
        return {
            "vehicle.mass": self.mass,
            "vehicle.yaw_inertia": self.inertia,
            "vehicle.front_axle": self.a,
            "vehicle.rear_axle": self.b,
            "tyres.front_stiffness": [self.front / 4, self.front * 2.2],
            "tyres.rear_stiffness": [self.rear / 4, self.rear * 2.2],
        }

    def config(self, **more):
        return load_config(overrides={**self.settings(), **more})

    def inside(self, box):
        return box[0][0] <= self.front <= box[0][1] and box[1][0] <= self.rear <= box[1][1]


SALOON = Car()
MODEL_CAR = Car(3.74, 0.047, 0.159, 0.171, 90.0, 105.0, lag=0.04, delay=0.02)


def drive(
    car=SALOON,
    duration=60.0,
    speeds=(13.0, 24.0),
    lateral=2.8,
    tones=(0.07, 0.19, 0.43),
    gusts=0.0,
    grip=lambda time: 1.0,
    seed=0,
    every=2,
):
    """True signals of a weave. Speeds and tones are a full-size car's, and scale with the car."""
    random = np.random.default_rng(seed)
    wheelbase = car.a + car.b
    scale = math.sqrt(wheelbase / 2.7)
    time = np.arange(round(duration / STEP)) * STEP
    vx = scale * (np.mean(speeds) - np.ptp(speeds) / 2 * np.cos(2 * np.pi * time / 47))
    wave = sum(np.sin(2 * np.pi * tone / scale * time + random.uniform(0, 6)) for tone in tones)
    understeer = car.mass / wheelbase * (car.b / car.front - car.a / car.rear)
    command = (
        lateral * wave / abs(wave).max() * np.minimum(time, 1) * (wheelbase / vx**2 + understeer)
    )
    command = command[np.arange(len(time)) // 10 * 10]  # held for 0.05 s
    aims = np.concatenate([np.zeros(round(car.delay / STEP)), command])
    knots = np.arange(0, duration + 1, 0.7)
    push, twist = (
        np.interp(time, knots, gusts * size * random.uniform(-1, 1, len(knots)))
        for size in (0.3, 0.1)
    )

    def slopes(state, k):
        vy, r, angle = state
        wheel, share = angle + car.offset, grip(time[k])
        front = share * car.front * (wheel - math.atan((vy + car.a * r) / vx[k])) * math.cos(wheel)
        rear = -share * car.rear * math.atan((vy - car.b * r) / vx[k])
        ay = (front + rear) / car.mass + push[k]
        turning = (car.a * front - car.b * rear) / car.inertia + twist[k]
        return (ay - vx[k] * r, turning, max(-car.rate, min(car.rate, (aims[k] - angle) / car.lag)))

    state, rows = (0.0, 0.0, 0.0), []
    for k in range(len(time)):  # the midpoint rule
        first = slopes(state, k)
        rows.append((*state, first[0] + vx[k] * state[1]))
        middle = slopes([x + STEP / 2 * d for x, d in zip(state, first, strict=True)], k)
        state = [x + STEP * d for x, d in zip(state, middle, strict=True)]
    columns = dict(zip(("vy", "yaw_rate", "steering", "ay"), np.array(rows).T, strict=True))
    columns.update(time=time, vx=vx, command=command)
    return {name: values[::every] for name, values in columns.items()}


def noisy(columns, share=1.0, seed=0):
    random = np.random.default_rng(seed)
    return {
        name: values + share * NOISE.get(name, 0.0) * random.uniform(-1, 1, len(values))
        for name, values in columns.items()
    }


def without(columns, *names):
    return {name: values for name, values in columns.items() if name not in names}


def as_log(columns):
    signals = {name: Series(columns["time"], v) for name, v in without(columns, "time").items()}
    return Log(signals, {name: name for name in signals})


def as_csv(columns, headings=HEADINGS):
    rows = np.column_stack(list(columns.values()))
    lines = [",".join(f"{value:.7f}" for value in row) for row in rows.tolist()]
    return "\n".join([",".join(headings[name] for name in columns), *lines]) + "\n"


def random_car(random):
    """From a light sports car to a van, understeering or close to neutral."""
    mass, wheelbase = random.uniform(800, 2800), random.uniform(2.3, 3.4)
    a = wheelbase * random.uniform(0.38, 0.56)
    b, per_load = wheelbase - a, random.uniform(9, 18)
    car = Car(mass, mass * a * b * random.uniform(0.75, 1.15), a, b)
    weight = per_load * mass * 9.81 / wheelbase
    return replace(car, front=weight * b, rear=weight * a * random.uniform(1.0, 1.6))


def write_bag(path, columns, storage="mcap", prefix="/", names=None, stamped=True, twists=False):
    """Our topics, on a clock that starts in 2023. Each message arrives 3 ms after its stamp.

    With `twists`, steering is as in ros2_control: joint states, and commands as yaw rates.
    """
    store = get_typestore(Stores.ROS2_JAZZY)
    drive_type = "ackermann_msgs/msg/AckermannDrive"
    fields = ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
    store.register(get_types_from_msg("".join(f"float32 {f}\n" for f in fields), drive_type))
    with_header = "std_msgs/Header header\nAckermannDrive drive"
    store.register(get_types_from_msg(with_header, drive_type + "Stamped"))

    def make(name, *values):
        return store.types[name](*values)

    def vector():
        return make("geometry_msgs/msg/Vector3", 0.0, 0.0, 0.0)

    header = make("std_msgs/msg/Header", make("builtin_interfaces/msg/Time", 0, 0), "map")
    level = make("geometry_msgs/msg/Quaternion", 0.0, 0.0, 0.0, 1.0)
    pose = make("geometry_msgs/msg/Pose", make("geometry_msgs/msg/Point", 0.0, 0.0, 0.0), level)
    twist = make("geometry_msgs/msg/Twist", vector(), vector())
    odom = make(
        "nav_msgs/msg/Odometry", header, "base_link",
        make("geometry_msgs/msg/PoseWithCovariance", pose, np.zeros(36)),
        make("geometry_msgs/msg/TwistWithCovariance", twist, np.zeros(36)),
    )  # fmt: skip
    nine = np.zeros(9)
    imu = make("sensor_msgs/msg/Imu", header, level, nine, vector(), nine, vector(), nine)
    wheels, command = (make(drive_type, 0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(2))
    messages = {
        "odom": odom,
        "imu": imu,
        "steering": make(drive_type + "Stamped", header, wheels),
        "drive": make(drive_type + "Stamped", header, command) if stamped else command,
    }
    joints = make(
        "sensor_msgs/msg/JointState", header, ["axle", "left", "right"], *np.zeros((3, 3))
    )
    turn = make("geometry_msgs/msg/Twist", vector(), vector())
    if twists:
        del messages["steering"]
        messages.update(joint_states=joints, drive=make(turn.__msgtype__ + "Stamped", header, turn))
    plugin = StoragePlugin.MCAP if storage == "mcap" else StoragePlugin.SQLITE3
    with Writer(path, version=8, storage_plugin=plugin) as writer:
        links = {
            topic: writer.add_connection(
                prefix + (names or {}).get(topic, topic), message.__msgtype__, typestore=store
            )
            for topic, message in messages.items()
        }
        for row in zip(*(values.tolist() for values in columns.values()), strict=True):
            now = dict(zip(columns, row, strict=True))
            stamp = 1_700_000_000 * 10**9 + round(now["time"] * 1e9)
            header.stamp.sec, header.stamp.nanosec = divmod(stamp, 10**9)
            twist.linear.x, twist.linear.y = now["vx"], now.get("vy", 0.0)
            pose.position.x, pose.position.y = now.get("x", 0.0), now.get("y", 0.0)
            level.z, level.w = (part(now.get("yaw", 0.0) / 2) for part in (math.sin, math.cos))
            command.speed = now.get("speed_cmd", 0.0)
            twist.angular.z, imu.linear_acceleration.y = now["yaw_rate"], now["ay"]
            wheels.steering_angle, command.steering_angle = now["steering"], now["command"]
            joints.position = now["steering"] + np.array([5.0, 0.01, -0.01])
            turn.linear.x, turn.angular.z = now["vx"], now["vx"] * math.tan(now["command"]) / 2.7
            for topic, message in messages.items():
                raw = store.serialize_cdr(message, message.__msgtype__)
                writer.write(links[topic], stamp + 3_000_000, raw)
