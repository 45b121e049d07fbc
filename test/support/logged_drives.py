"""Simulated drives, logged as a car would log them."""

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from riap_control import load_config
from riap_control.files.logs import Log, Series
from riap_control.files.mcap_file import message_types
from riap_control.ros.io.paths import encode_path
from riap_control.sim.deployment import Deployment
from riap_control.sim.drive import drive

NAMES = ("time", "x", "y", "yaw", "vx", "vy", "yaw_rate", "ay", "steering", "command")
BENDS = {
    "sim.road": "winding:length=900,radius=70,seed=1",
    "sim.start_speed": 12,
    "speed.target": 13,
}
SILENT = np.inf  # in place of the signals of a period that had no message
DATE = 1_800_000_000


class Logging(Deployment):
    def __init__(self, config):
        super().__init__(config)
        self.rows = []

    def step(self, at, replan=True):
        out = super().step(at, replan)
        signals = at.time, at.x, at.y, at.yaw, at.vx, at.vy, at.yaw_rate, at.ay, at.steering_angle
        self.rows.append((*signals, out.steering_angle))
        return out

    def coast(self, time):
        out = super().coast(time)
        self.rows.append((time, *[SILENT] * 8, out.steering_angle))
        return out


def logged_drive(duration, config=None, **settings):
    """The log's columns by name, and the trace. A setting's `__` stands for a dot."""
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    config = config or load_config(overrides=BENDS | settings)
    controller = Logging(config)
    trace = drive(config, controller=controller, duration=duration)
    return dict(zip(NAMES, np.array(controller.rows, float).T, strict=True)), trace


def as_log(columns):
    known = [name for name in columns if name != "time" and np.isfinite(columns[name]).any()]
    values = {name: np.where(np.isinf(columns[name]), np.nan, columns[name]) for name in known}
    return Log({name: Series(columns["time"], values[name]) for name in known}, {})


def write_csv(path, columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(
        path,
        np.where(np.isinf(table), np.nan, table),
        "%.9f",
        ",",
        header=",".join(columns),
        comments="",
    )
    return path


def write_bag(path, columns, lanes=(), transforms=(), prefix="", frame="map"):
    """`lanes` has (time, topic, frame, points), and `transforms` (parent, child, x, y, yaw)."""
    store = message_types()
    kinds = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}

    def make(name, *values):
        return kinds[name](*values)

    def vector(x=0.0, y=0.0, z=0.0):
        return make("Vector3", x, y, z)

    def turned(yaw):
        return make("Quaternion", 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))

    def header(time, name):
        return make("Header", make("Time", *divmod(DATE * 10**9 + round(time * 1e9), 10**9)), name)

    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        links = {}

        def write(topic, message, time, kind=""):
            kind = kind or message.__msgtype__
            if topic not in links:
                links[topic] = writer.add_connection(topic, kind, typestore=store)
            raw = message if isinstance(message, bytes) else store.serialize_cdr(message, kind)
            writer.write(links[topic], DATE * 10**9 + round(time * 1e9), raw)

        for parent, child, x, y, yaw in transforms:
            place = make("Transform", vector(x, y), turned(yaw))
            item = make("TransformStamped", header(0, parent), child, place)
            write("/tf_static", make("TFMessage", [item]), 0)
        for time, topic, name, points in lanes:
            raw = encode_path(points, name, DATE + time)
            write(f"{prefix}/{topic}", raw, time + 2e-3, "nav_msgs/msg/Path")
        nine, many = np.zeros(9), np.zeros(36)
        for time, x, y, yaw, vx, vy, rate, ay, *angles in zip(
            *map(columns.get, NAMES), strict=True
        ):
            now = header(time, frame)
            if x != SILENT:
                pose = make("Pose", make("Point", x, y, 0.0), turned(yaw))
                twist = make("Twist", vector(vx, vy), vector(z=rate))
                both = (
                    make("PoseWithCovariance", pose, many),
                    make("TwistWithCovariance", twist, many),
                )
                write(f"{prefix}/odom", make("Odometry", now, "base_link", *both), time + 1e-3)
                imu = make("Imu", now, turned(0), nine, vector(z=rate), nine, vector(y=ay), nine)
                write(f"{prefix}/imu", imu, time + 1e-3)
            for topic, angle in zip(("steering", "drive"), angles, strict=True):
                if np.isfinite(angle):
                    body = make("AckermannDrive", angle, 0.0, vx, 0.0, 0.0)
                    write(
                        f"{prefix}/{topic}", make("AckermannDriveStamped", now, body), time + 3e-3
                    )
    return path
