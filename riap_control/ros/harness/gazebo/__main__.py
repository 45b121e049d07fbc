"""`scripts/gazebo`: calibrate Gazebo's car as its owner would, then let the nodes drive it."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from riap_control.cli.common import overrides
from riap_control.config import Config, load_config
from riap_control.config.loading import read_values
from riap_control.errors import NegativeResult
from riap_control.files.output import write_json, write_text
from riap_control.ros.harness import demo
from riap_control.ros.harness.gazebo import ASSETS, classic, manoeuvres, processes
from riap_control.ros.harness.gazebo.car import GazeboCar
from riap_control.ros.harness.gazebo.manoeuvres import Log
from riap_control.ros.harness.gazebo.world import write_world
from riap_control.ros.harness.runner import listener, run_drive
from riap_control.ros.harness.stack import Stack, private_domain
from riap_control.ros.runtime.process import require_ros

_TOP_SPEED = 20.0  # m/s; the calibration drive goes no faster
_PATIENCE = 180.0  # s of real time without odometry


def main(argv: Sequence[str] | None = None) -> int:
    parser = demo.make_parser(
        "scripts/gazebo", "Drive a car in Gazebo with the ROS 2 nodes.", "out/gazebo"
    )
    parser.add_argument(
        "--no-calibration",
        action="store_true",
        help="skip the slalom and the circles, and use config/gazebo.yaml",
    )
    parser.set_defaults(road=str(ASSETS / "winding.csv"))
    args = parser.parse_args(argv)
    return demo.execute(args, lambda config: _drive(args, config), "gazebo.yaml")


def _drive(args: argparse.Namespace, config: Config) -> dict[str, Any]:
    require_ros()
    out, harmonic = args.out.absolute(), processes.harmonic_is_present()
    world = write_world(out / "world", config, classic=not harmonic)
    if not harmonic:
        classic.install()
    _say(f"Simulator: Gazebo {'Harmonic' if harmonic else '11'}")

    def vehicle(hurry: bool) -> dict[str, list[str]]:
        if harmonic:
            return processes.harmonic(world)
        return processes.gazebo11(world, config.control.period, hurry)

    measured = None
    if not args.no_calibration:
        log = _survey(vehicle(hurry=True), config, out / "logs")
        measured = _measure_circles(log, out)
        config = _with_options(_calibrate(log, out), args)
    return run_drive(
        config, out, args.duration, "gazebo", list(vehicle(hurry=False).values()),
        true_stiffness=measured, truth_topic="odom", environment=processes.environment(),
    )  # fmt: skip


def _survey(vehicle: Mapping[str, Sequence[str]], config: Config, logs: Path) -> Log:
    from riap_control.ros.harness.gazebo.survey import Survey

    layout = "{percentage:3.0f}%|{bar:20}| {elapsed} slalom and circles"
    with (
        private_domain(logs / "ros"),
        Stack(logs / "survey", processes.environment()) as stack,
        listener("survey") as (node, spin),
        tqdm(total=manoeuvres.END, bar_format=layout, leave=False, disable=None) as bar,
    ):
        for name, command in vehicle.items():
            stack.start(name, command)
        survey, heard = Survey(node, config.control.period), time.monotonic()
        while survey.time < manoeuvres.END:
            spin()
            if survey.time > bar.n + 0.1:
                heard = time.monotonic()
                bar.update(min(survey.time, bar.total) - bar.n)
            for name, process in stack.processes.items():
                if process.poll() is not None:
                    raise NegativeResult(f"{name} ended: {stack.last_words(name)}")
            if time.monotonic() > heard + _PATIENCE:
                raise NegativeResult(f"Gazebo sends no odometry; see {logs / 'survey'}")
        return survey.log()


def _measure_circles(log: Log, out: Path) -> tuple[float, float]:
    _write_log(out / "circles.csv", manoeuvres.between(log, manoeuvres.SLALOM_END, manoeuvres.END))
    each = manoeuvres.circle_stiffness(log, GazeboCar.read().vehicle)
    front, rear = each.mean(axis=0).tolist()
    write_json(out / "circles.json", {"version": 1, "stiffness": [front, rear], "circles": each})
    _say(f"Steady circles: front {front:.0f} N/rad, rear {rear:.0f} N/rad")
    return front, rear


def _calibrate(log: Log, out: Path) -> Path:
    slalom, result = out / "slalom.csv", out / "calibrated.yaml"
    result.unlink(missing_ok=True)  # `riap calibrate` would build on an earlier run's.
    _write_log(slalom, manoeuvres.between(log, 0.0, manoeuvres.SLALOM_END))
    known = GazeboCar.read().data_sheet() | {"speed.target": _TOP_SPEED}
    command = [sys.executable, "-m", "riap_control.cli", "calibrate", str(slalom)]
    command += ["--out", str(result), "--plot", str(out / "calibration.png")]
    command += [word for key, value in known.items() for word in ("--set", f"{key}={value}")]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    write_text(out / "logs" / "calibrate.log", done.stdout + done.stderr)
    if done.returncode:
        raise NegativeResult(done.stderr.strip().rpartition("\n")[2])
    _say(f"Calibrated from the slalom: {os.path.relpath(result)}")
    return result


def _with_options(calibrated: Path, args: argparse.Namespace) -> Config:
    """`--config`, `--set` and `--road` win over the calibration."""
    given = {} if args.config is None else read_values(args.config)
    return load_config(calibrated, given | overrides(args) | {"sim.road": args.road})


def _write_log(path: Path, log: Log) -> None:
    rows = (",".join(f"{value:.7g}" for value in row) for row in zip(*log.values(), strict=True))
    write_text(path, "\n".join([",".join(log), *rows, ""]))


def _say(text: str) -> None:
    print(text, file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
