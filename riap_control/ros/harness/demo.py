"""`scripts/demo`: the nodes drive the simulated car over DDS, and leave a report."""

import argparse
import math
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

from riap_control.cli import common
from riap_control.config import Config
from riap_control.errors import InputError, NegativeResult
from riap_control.files.output import to_json
from riap_control.ros.runtime.description import SIMULATORS, layered_config
from riap_control.ros.runtime.process import ONE_THREAD

_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see '{self.prog} --help')\n")


def main(argv: Sequence[str] | None = None) -> int:
    os.environ.update(ONE_THREAD)
    parser = make_parser("scripts/demo", "Drive a simulated car with the ROS 2 nodes.", "out/demo")
    parser.add_argument(
        "--simulator",
        choices=[name for name, simulator in SIMULATORS.items() if simulator.convention],
        default="builtin",
        help="whose topics and conventions the simulated car imitates",
    )
    parser.add_argument(
        "--wall-clock", action="store_true", help="never let the car wait for a late command"
    )
    parser.add_argument(
        "--record", action="store_true", help="also write drive.mcap, for `riap replay`"
    )
    args = parser.parse_args(argv)
    if args.record and args.simulator != "builtin":
        parser.error("--record needs the builtin simulator")

    def drive(config: Config) -> dict[str, Any]:
        from riap_control.ros.harness.runner import run_drive

        if args.simulator == "builtin":
            config = with_a_verified_stop(config)
        common.warn_of_truth_outside_prior(config)
        simulated, bag = not args.wall_clock, args.out / "drive.mcap" if args.record else None
        return run_drive(
            config, args.out, args.duration, args.simulator, use_sim_time=simulated, bag=bag
        )

    return execute(args, drive, *SIMULATORS[args.simulator].parameters)


def with_a_verified_stop(config: Config) -> Config:
    """Unless another guarantee was chosen, or the keeper cannot give this one."""
    control = config.control
    if (control.guarantee, control.method, config.speed.mode) != ("auto", "tight", "own"):
        return config
    return replace(config, control=replace(control, guarantee="stop"))


def make_parser(prog: str, description: str, out: str) -> argparse.ArgumentParser:
    """The options of every command that drives over DDS."""
    parser = _Parser(prog=prog, description=description, allow_abbrev=False)
    parser.add_argument("--road", metavar="CSV", help="road file, or a generated road")
    parser.add_argument(
        "--duration", metavar="S", type=_seconds, help="seconds to drive; else the road, once"
    )
    parser.add_argument(
        "--out", metavar="DIR", type=common.output_directory, default=out, help=f"default: {out}"
    )
    common.add_config(parser)
    common.add_json(parser)
    parser.set_defaults(prog=prog)
    return parser


def execute(
    args: argparse.Namespace, drive: Callable[[Config], dict[str, Any]], *presets: str
) -> int:
    """Drive, print the outcome and return the exit status. `presets` are files of `config/`."""

    def say(message: object) -> str:
        line = "".join(c if c.isprintable() else "?" for c in " ".join(str(message).split()))
        print(f"{args.prog}: {line}", file=sys.stderr)
        return line

    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")  # type: ignore[assignment]
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    status, result = 0, {}
    try:
        road = {} if args.road is None else {"sim.road": args.road}
        result = drive(layered_config(presets, args.config, common.overrides(args) | road))
        if not args.json:
            print(_text(result, args.out))
        if result["departures"]:
            raise NegativeResult("the car left its lane")
    except NegativeResult as error:
        status, result = 1, {**result, "reason": say(error)}
    except InputError as error:
        status, result = 2, {"error": say(error)}
    except KeyboardInterrupt:
        status, result = _INTERRUPTED, {"error": say("interrupted")}
    if args.json:
        print(to_json(result))
    return status


def _text(summary: dict[str, Any], out: Path) -> str:
    from riap_control.sim.report import describe

    memory = ", ".join(f"{name} {size:.0f}" for name, size in summary["peak_memory_mb"].items())
    return (
        f"{describe(summary)}\n"
        f"Real-time factor {summary.get('real_time_factor', math.nan):.2f}. Peak MB: {memory}.\n"
        f"Report: {Path(out) / 'report.html'}"
    )


def _seconds(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"must be a positive number of seconds, not {text!r}")
    return value


if __name__ == "__main__":
    sys.exit(main())
