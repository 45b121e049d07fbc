"""Writing a ROS 2 bag as one MCAP file, with `rosbags` and no ROS."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from riap_control.errors import InputError
from riap_control.files.output import atomic_file

_DRIVE = "ackermann_msgs/msg/AckermannDrive"
_DRIVE_FIELDS = ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")


@cache
def message_types() -> Typestore:
    """Those of Jazzy, and `ackermann_msgs`."""
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg("".join(f"float32 {f}\n" for f in _DRIVE_FIELDS), _DRIVE))
    stamped = "std_msgs/Header header\nAckermannDrive drive"
    store.register(get_types_from_msg(stamped, _DRIVE + "Stamped"))
    return store


@contextlib.contextmanager
def mcap_file(path: Path) -> Iterator[Writer]:
    """The file takes the place of `path` only if the block ends without an error."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            writer = Writer(Path(folder) / "bag", version=8, storage_plugin=StoragePlugin.MCAP)
            writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
            with writer:
                yield writer
            with next(Path(folder).glob("*/*.mcap")).open("rb") as bag, atomic_file(path) as file:
                shutil.copyfileobj(bag, file)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
