"""`riap calibrate`: parameters from a recorded drive."""

import argparse
import math
import os
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from riap_control.cli import common
from riap_control.cli.parameters import parameter_file
from riap_control.config import Config, ConfigWarning, load_config
from riap_control.errors import InputError, NegativeResult
from riap_control.files.output import write_text

if TYPE_CHECKING:
    from riap_control.files.logs import Log

HELP = "find the stiffness set, offsets, error bounds and steering lag from a recorded drive"

_BAG_SUFFIXES = (".mcap", ".db3")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", help="a CSV file, or a ROS 2 bag's directory or file")
    parser.add_argument(
        "--out", metavar="FILE", type=common.output_file, help="write a parameter file, if it fits"
    )
    parser.add_argument("--plot", metavar="FILE", type=common.plot_file, help="draw the fit")
    parser.add_argument(
        "--margin",
        metavar="SHARE",
        type=float,
        default=0.1,
        help="least half-width of the set, for grip that the log does not show (default 0.1)",
    )
    common.add_config(parser)
    common.add_json(parser)
    reading = parser.add_argument_group(
        "reading the log", "SIGNAL is time, vx, vy, yaw_rate, ay, steering, command, x, y or yaw."
    )
    for option, metavar, about in (
        ("--column", "SIGNAL=HEADING", "take a signal from this CSV column"),
        ("--unit", "SIGNAL=UNIT", "its unit, such as deg, deg/s, km/h, g or ms"),
        ("--scale", "SIGNAL=FACTOR", "multiply it, as by -1, or by 1/16.9 for a steering ratio"),
        ("--ignore", "SIGNAL", "do without it"),
        ("--topic", "OURS=RECORDED", "remap odom, imu, accel, steering, joint_states or drive"),
    ):
        reading.add_argument(option, metavar=metavar, action="append", default=[], help=about)
    reading.add_argument("--namespace", help="the car's namespace, where a bag has several")
    for option, default in (("start", -math.inf), ("end", math.inf)):
        about = f"{option} at this time, on the log's own clock"
        reading.add_argument(f"--{option}", metavar="S", type=float, default=default, help=about)


def run(args: argparse.Namespace) -> int:
    from riap_control.calibration.calibrate import calibrate

    if not 0.1 <= args.margin <= 0.9:
        raise InputError(f"--margin: must be from 0.1 to 0.9, not {args.margin:g}")
    for output in filter(None, (args.out, args.plot)):
        if Path(os.path.realpath(output)).is_relative_to(os.path.realpath(args.log)) and (
            output.exists()
        ):
            raise InputError(f"{output}: would overwrite the log")
    config = common.config_from(args)
    log = _read(args, config)
    try:
        result = calibrate(log, config, args.margin, common.given_keys(args))
    except InputError as error:
        raise InputError(f"{args.log}: {error}") from None
    name = Path(args.log).absolute().name
    if args.plot:
        from riap_control.calibration.plot import plot_calibration
        from riap_control.files.figures import save_figure

        save_figure(plot_calibration(result, name), args.plot)
    text = result.as_text()
    if result.fits and args.out:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConfigWarning)  # the stiffness is measured, not typed
            calibrated = load_config(overrides={**config.flat(), **result.parameters})
        write_text(args.out, parameter_file(calibrated, f"Calibrated from {name}."))
        text += f"\n\nWrote {args.out}"
    common.emit(args, result.as_json(), text)
    if not result.fits:
        raise NegativeResult(result.reason)
    return 0


def _read(args: argparse.Namespace, config: Config) -> "Log":
    from riap_control.files import logs

    headings = _pairs("--column", args.column, logs.SIGNALS)
    units = _pairs("--unit", args.unit, logs.SIGNALS)
    scales = _pairs("--scale", args.scale, logs.SIGNALS)
    optional = [name for name in logs.SIGNALS if name not in ("time", "vx", "yaw_rate")]
    ignore = tuple(_pairs("--ignore", [f"{name}=-" for name in args.ignore], optional))
    factors = {name: _factor(name, text) for name, text in scales.items()}
    path = Path(args.log)
    if os.path.isdir(path) or path.suffix in _BAG_SUFFIXES or path.name == "metadata.yaml":
        from riap_control.files import bags

        if headings:
            raise InputError("--column is for CSV files; a bag takes --topic")
        for name, unit in units.items():
            factors[name] = factors.get(name, 1.0) * logs.SIGNALS[name].factor(name, unit)
        joints = [name.strip() for name in config.drive.steering_joints.split(",") if name.strip()]
        log = bags.read_bag(
            path, _pairs("--topic", args.topic, bags.TOPICS), args.namespace, joints
        )
    elif args.topic or args.namespace:
        raise InputError("--topic and --namespace are for bags; a CSV file takes --column")
    else:
        log = logs.read_csv_log(path, headings, units, ignore)
    return log.adjusted(factors, ignore, args.start, args.end)


def _pairs(option: str, given: list[str], names: Collection[str]) -> dict[str, str]:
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
