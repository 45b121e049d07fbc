"""`riap simulate`: the closed loop without ROS."""

import argparse
import math
from dataclasses import replace
from typing import Any

from riap_control.cli import common
from riap_control.config import Config, load_config

HELP = "drive a simulated car down a road, without ROS and faster than real time"
MAX_DURATION = 1e6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--road",
        metavar="FILE",
        help="a table, GPX, Lanelet2 or OpenDRIVE file; or straight, circle, sine, motorway, "
        "winding, roadworks, country, junction or roundabout, with options as in "
        "winding:radius=60,width=3 (default: the circuit that ships with the package)",
    )
    parser.add_argument(
        "--duration",
        metavar="S",
        type=seconds,
        help="simulated seconds (default: one lap, or to the end of an open road)",
    )
    parser.add_argument(
        "--vehicle",
        type=int,
        choices=(1, 2, 3),
        help="drive CommonRoad's vehicle, with a ±35 %% prior; after --config and before --set",
    )
    parser.add_argument("--seed", type=int, help="seed of the noise and the gusts")
    parser.add_argument(
        "--fault",
        metavar="KIND=VALUE@START+DURATION",
        action="append",
        default=[],
        help="inject a fault, such as grip=0.6@20 or nan@30+0.2; may be repeated",
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=common.output_directory,
        help="write report.html and summary.json there",
    )
    parser.add_argument(
        "--plot", metavar="FILE", type=common.plot_file, help="write the plots as PNG, SVG or PDF"
    )
    common.add_road_options(parser)
    common.add_config(parser)
    common.add_json(parser)


def seconds(text: str) -> float:
    """An argparse `type` for the length of a drive."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value <= MAX_DURATION:
        raise argparse.ArgumentTypeError(f"must be above 0 and at most {MAX_DURATION:g} seconds")
    return value


def run(args: argparse.Namespace) -> int:
    from riap_control.sim.drive import drive
    from riap_control.sim.report import describe, write_report

    config = _config(args)
    common.warn_without_kernel()
    common.warn_of_truth_outside_prior(config)
    layout = "driving {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with common.progress_bar(0.5, total=1000, bar_format=layout, disable=None, leave=False) as bar:
        trace = drive(
            config,
            duration=args.duration,
            on_step=lambda _truth, _out, share: bar.update(max(int(1000 * share) - bar.n, 0)),
        )
    summary = trace.summary()
    common.emit(args, summary, describe(summary))
    if args.out:
        print(f"Report: {write_report(trace, args.out)}")
    if args.plot:
        from riap_control.sim.picture import save_picture

        save_picture(trace, args.plot)
        print(f"Picture: {args.plot}")
    return 1 if summary["departures"] else 0


def _config(args: argparse.Namespace) -> Config:
    from riap_control.sim.chassis import commonroad_overrides

    values: dict[str, Any] = commonroad_overrides(args.vehicle) if args.vehicle else {}
    values.update(common.overrides(args))
    for key, value in (("sim.road", args.road), ("sim.seed", args.seed)):
        if value is not None:
            values[key] = value
    config = load_config(args.config, values)
    faults = " ".join([config.sim.faults, *args.fault]).strip()
    road = common.road_source(args, config.sim.road)
    return replace(config, sim=replace(config.sim, faults=faults, road=road))
