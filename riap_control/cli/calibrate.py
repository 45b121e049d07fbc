"""`riap calibrate`: parameters from a recorded drive."""

import argparse
import os
import warnings
from pathlib import Path
from typing import Any

from riap_control.cli import common
from riap_control.cli.log_options import add_log_options, read_log
from riap_control.cli.parameters import parameter_file
from riap_control.config import PARAMETERS, Config, ConfigWarning, load_config
from riap_control.errors import InputError, NegativeResult
from riap_control.files.output import write_text

HELP = "find the tyres, the steering, the speed loop and the sensors' errors from a recorded drive"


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
    add_log_options(parser, "remap odom, imu, accel, steering, joint_states or drive")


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
    log = read_log(args, config)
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
