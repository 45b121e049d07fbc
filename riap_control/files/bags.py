"""ROS 2 bags, mcap and sqlite3, read with `rosbags` and no ROS."""

import os
from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Connection
from rosbags.rosbag2 import Reader

from riap_control.errors import InputError
from riap_control.files.bag_storage import readers, recovery_advice
from riap_control.files.logs import MAX_SAMPLES, Log, Series
from riap_control.files.payloads import ACCEL, DRIVE, IMU, JOINTS, ODOMETRY, TWIST, decoder

TOPICS = {
    "odom": (("vx", "vy", "yaw_rate", "x", "y", "yaw"), (ODOMETRY,)),
    "imu": (("ay",), (IMU,)),
    "accel": (("ay",), (ACCEL,)),
    "steering": (("steering", "", ""), (DRIVE + "Stamped", DRIVE)),
    "joint_states": (("steering",), (JOINTS,)),
    "drive": (
        ("command", "twist_speed", "speed_cmd"),
        (DRIVE + "Stamped", DRIVE, TWIST + "Stamped", TWIST),
    ),
}
"""Each topic's signals ("" is not kept), and the message types that can carry them."""


def read_bag(
    path: str | os.PathLike[str],
    remap: Mapping[str, str] | None = None,
    namespace: str | None = None,
    joints: Sequence[str] = (),
    imu: Sequence[float] = (),
) -> Log:
    """Read a bag's directory or one of its files. `joints` name the steering joints, if any.

    `imu` is `estimator.imu_orientation`.
    """
    log = Log({}, {})
    rows: dict[str, array[float]] = {}
    topics: dict[str, str] = {}
    try:
        unusable = []
        for reader in readers(Path(path), log.notes):
            try:
                chosen = _choose(reader.connections, remap or {}, namespace, bool(joints))
            except InputError as error:  # the last file of a split bag may lack a topic
                unusable.append(error)
                continue
            topics.update(chosen)
            _read(reader, chosen, partial(decoder, joints=joints, imu=imu), rows)
        if not topics:
            empty = InputError(f"not a readable ROS 2 bag: {'; '.join(log.notes)}")
            raise unusable[0] if unusable else empty
        log.notes.extend(f"one file of the bag is left out: it {error}" for error in unusable)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # damage surfaces as whatever the storage or the decoder raises
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        cause = "; ".join(filter(None, (cause, recovery_advice(Path(path)))))
        raise InputError(f"{path}: not a readable ROS 2 bag: {cause}") from None
    for role, flat in rows.items():
        names = TOPICS[role][0]
        table = np.frombuffer(flat).reshape(-1, 2 + len(names))
        time = _times(table, np.frombuffer(rows["odom"]).reshape(-1, 8))
        for index, name in enumerate(names):
            if name and np.isfinite(table[:, 2 + index]).any():
                log.signals[name] = Series(time, table[:, 2 + index])
                log.sources[name] = topics[role]
    return log


def _choose(
    connections: Iterable[Connection], remap: Mapping[str, str], namespace: str | None, joints: bool
) -> dict[str, str]:
    """The recorded topic for each of ours."""
    types = {each.topic: each.msgtype for each in connections if each.msgcount}
    has = f"the topics are {', '.join(sorted(types))[:200] or 'none'}"
    found = {"/" + topic.lstrip("/"): topic for topic in types}
    if namespace is None:
        odom = [topic for topic in found if topic.endswith("/" + remap.get("odom", "odom"))]
        if len(odom) > 1 and "/odom" not in odom:
            raise InputError(f"has {' and '.join(odom[:3])}; choose one with --namespace")
        namespace = min(odom, key=len).removesuffix(remap.get("odom", "odom")) if odom else ""
    chosen = {}
    for role, (_, accepted) in TOPICS.items():
        name = remap.get(role, role)
        full = name if name.startswith("/") else f"/{namespace.strip('/')}/{name}"
        full = "/" + full.lstrip("/")
        topic = found.get(full)
        if topic and types[topic] in accepted:
            chosen[role] = topic
        elif role in remap or role == "odom":
            if topic:
                raise InputError(f"{topic} is {types[topic]}, and {role} must be {accepted[0]}")
            raise InputError(
                f"has no {full} messages; name the topic with --topic {role}=NAME ({has})"
            )
    chosen.pop("steering" if joints else "joint_states", None)
    if "imu" in chosen and "accel" in chosen:
        del chosen["imu" if "accel" in remap else "accel"]
    if not chosen.keys() & {"steering", "joint_states", "drive"}:
        raise InputError(
            f"has no wheel angle and no commands; name them with --topic steering=NAME ({has})"
        )
    return chosen


def _read(
    reader: Reader, chosen: dict[str, str], decoder_of: Callable, rows: "dict[str, array[float]]"
) -> None:
    """Append (time received, stamp, signals...) of each message to its topic's rows."""
    wanted = [each for each in reader.connections if each.topic in chosen.values()]
    for each in wanted:
        if each.msgcount > MAX_SAMPLES:
            raise InputError(f"{each.topic} has more than the limit of {MAX_SAMPLES} messages")
    targets = {topic: rows.setdefault(role, array("d")) for role, topic in chosen.items()}
    if len(targets) < len(chosen):
        raise InputError("one topic cannot be both the commands and the measured wheel angle")
    sinks = {each.id: (targets[each.topic], decoder_of(each.msgtype)) for each in wanted}
    for connection, received, raw in reader.messages(wanted):
        target, decode = sinks[connection.id]
        target.fromlist([1e-9 * received, *decode(raw)])


def _times(table: Any, odom: Any) -> Any:
    """The stamps; or, where they are unset or on another clock, the odometry's time on arrival."""
    received, stamps = table[:, 0], table[:, 1]
    if not np.ptp(odom[:, 1]):
        return received
    on_arrival = np.interp(received, odom[:, 0], odom[:, 1])
    usable = len(stamps) and np.ptp(stamps) and np.median(abs(stamps - on_arrival)) < 5.0
    return stamps if usable else on_arrival
