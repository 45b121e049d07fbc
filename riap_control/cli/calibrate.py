"""`riap calibrate`: parameters from a recorded drive."""

import argparse
import math
import os
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from riap_control.cli import common
from riap_control.cli.parameters import parameter_file
from riap_control.config import PARAMETERS, Config, ConfigWarning, load_config
from riap_control.errors import InputError, NegativeResult
from riap_control.files.output import write_text

if TYPE_CHECKING:
    from riap_control.files.logs import Log

HELP = "find the tyres, the steering, the speed loop and the sensors' errors from a recorded drive"

_BAG_SUFFIXES = (".mcap", ".db3")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", help="a CSV file, or a ROS 2 bag's directory or file")
    parser.add_argument(
        "--out",
        metavar="FILE",
        type=common.output_file,
        help="the parameter file to write or update",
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
        "reading the log",
        "SIGNAL is time, vx, vy, yaw_rate, ay, steering, command, speed_cmd, x, y or yaw.",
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
    kept = _kept_from_output(args)
    config = load_config(args.config, {**kept, **common.overrides(args)})
    log = _read(args, config)
    try:
        result = calibrate(log, config, args.margin, common.given_keys(args) | kept.keys())
    except InputError as error:
        raise InputError(f"{args.log}: {error}") from None
    if kept:
        result.findings.notes.append(f"{len(kept)} values that {args.out} holds were used as given")
    name = Path(args.log).absolute().name
    if args.plot:
        from riap_control.calibration.plot import plot_calibration
        from riap_control.files.figures import save_figure

        save_figure(plot_calibration(result, name), args.plot)
    text = result.as_text()
    if result.fits and args.out:
        write_text(args.out, _output(args, config, result.parameters, name))
        text += f"\n\nWrote {args.out}"
    common.emit(args, result.as_json(), text)
    if not result.fits:
        raise NegativeResult(result.reason)
    return 0


def _holds_text(path: Path | None) -> bool:
    return path is not None and path.is_file() and path.stat().st_size > 0


def _kept_from_output(args: argparse.Namespace) -> dict[str, Any]:
    """What only `--out` sets. It stays in that file, so the log is fitted with it."""
    from riap_control.files.parameter_edits import ParameterDocument

    try:
        values = ParameterDocument(args.out).values() if _holds_text(args.out) else {}
    except InputError:  # said when there is something to write
        return {}
    given = common.given_keys(args)
    try:
        return {key: PARAMETERS[key].check(values[key]) for key in values.keys() - given}
    except InputError as error:
        raise InputError(f"{args.out}: {error}") from None


def _output(args: argparse.Namespace, config: Config, found: dict[str, Any], log: str) -> str:
    """`--out` as it is, under `--config`, `--set` and `found`. With no file, every parameter."""
    from riap_control.files.parameter_edits import ParameterDocument

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConfigWarning)  # the stiffness is measured, not typed
        calibrated = load_config(overrides={**config.flat(), **found})
    paths = [path for path in (args.out, args.config) if path and _holds_text(Path(path))]
    if not paths:
        return parameter_file(calibrated, f"Calibrated from {log}.")
    document, *others = map(ParameterDocument, paths)
    for other in others:
        document.absorb(other)
    piped = args.config and args.config not in paths  # it cannot be read a second time
    changed = {key: config[key] for key, each in PARAMETERS.items() if config[key] != each.default}
    for key, value in {**(changed if piped else {}), **common.overrides(args), **found}.items():
        document.set(key, calibrated[key] if key in PARAMETERS else value)
    return document.text()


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
