"""The options by which `riap calibrate` and `riap replay` read a recorded drive."""

import argparse
import math
import os
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from riap_control.config import Config
from riap_control.errors import InputError

if TYPE_CHECKING:
    from riap_control.files.logs import Log

_BAG_SUFFIXES = (".mcap", ".db3")


def add_log_options(parser: argparse.ArgumentParser, topics: str) -> None:
    """`topics` is the help of `--topic`."""
    reading = parser.add_argument_group(
        "reading the log",
        "SIGNAL is time, vx, vy, yaw_rate, ay, steering, command, speed_cmd, x, y or yaw.",
    )
    for option, metavar, about in (
        ("--column", "SIGNAL=HEADING", "take a signal from this CSV column"),
        ("--unit", "SIGNAL=UNIT", "its unit, such as deg, deg/s, km/h, g or ms"),
        ("--scale", "SIGNAL=FACTOR", "multiply it, as by -1, or by 1/16.9 for a steering ratio"),
        ("--ignore", "SIGNAL", "do without it"),
        ("--topic", "OURS=RECORDED", topics),
    ):
        reading.add_argument(option, metavar=metavar, action="append", default=[], help=about)
    reading.add_argument("--namespace", help="the car's namespace, where a bag has several")
    for option, default in (("start", -math.inf), ("end", math.inf)):
        about = f"{option} at this time, on the log's own clock"
        reading.add_argument(f"--{option}", metavar="S", type=float, default=default, help=about)


def read_log(args: argparse.Namespace, config: Config) -> "Log":
    from riap_control.files import logs

    headings = pairs("--column", args.column, logs.SIGNALS)
    units = pairs("--unit", args.unit, logs.SIGNALS)
    scales = pairs("--scale", args.scale, logs.SIGNALS)
    optional = [name for name in logs.SIGNALS if name not in ("time", "vx", "yaw_rate")]
    ignore = tuple(pairs("--ignore", [f"{name}=-" for name in args.ignore], optional))
    factors = {name: _factor(name, text) for name, text in scales.items()}
    path = Path(args.log)
    if os.path.isdir(path) or path.suffix in _BAG_SUFFIXES or path.name == "metadata.yaml":
        from riap_control.files import bags

        if headings:
            raise InputError("--column is for CSV files; a bag takes --topic")
        for name, unit in units.items():
            factors[name] = factors.get(name, 1.0) * logs.SIGNALS[name].factor(name, unit)
        joints = [name.strip() for name in config.drive.steering_joints.split(",") if name.strip()]
        topics, imu = pairs("--topic", args.topic, bags.TOPICS), config.estimator.imu_orientation
        log = bags.read_bag(path, topics, args.namespace, joints, imu)
    elif args.topic or args.namespace:
        raise InputError("--topic and --namespace are for bags; a CSV file takes --column")
    else:
        log = logs.read_csv_log(path, headings, units, ignore)
    return log.adjusted(factors, ignore, args.start, args.end)


def pairs(option: str, given: list[str], names: Collection[str]) -> dict[str, str]:
    pairs = {}
    for text in given:
        name, _, value = (part.strip() for part in text.replace(":=", "=", 1).partition("="))
        if name not in names:
            raise InputError(f"{option}: {name[:40]!r} is not one of {', '.join(names)}")
        if not value:
            raise InputError(f"{option} {name}: needs a value, as in {name}=...")
        pairs[name] = value
    return pairs


def _factor(name: str, text: str) -> float:
    numerator, slash, denominator = text.partition("/")
    try:
        factor = float(numerator) / float(denominator if slash else 1)
    except (ValueError, ZeroDivisionError):
        factor = math.nan
    if not 1e-12 <= abs(factor) <= 1e12:
        raise InputError(f"--scale {name}: must be a number other than 0, or a ratio like 1/16.9")
    return factor
