"""`riap replay`: a recorded drive through the lane keeper."""

import argparse
import contextlib
import os
from pathlib import Path
from typing import TYPE_CHECKING

from riap_control.cli import common
from riap_control.cli.log_options import add_log_options, pairs, read_log
from riap_control.errors import InputError

if TYPE_CHECKING:
    from riap_control.replay.trace import ReplayTrace
    from riap_control.sim.truth import Truth
    from riap_control.vehicle.signals import Output

HELP = "run a recorded drive through the lane keeper, and say where and why it is not certified"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", help="a CSV file, or a ROS 2 bag's directory or file")
    parser.add_argument(
        "--road", metavar="FILE", help="the lane (default: the bag's, or else the driven path)"
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=common.output_directory,
        help="write report.html and summary.json there",
    )
    parser.add_argument(
        "--mcap",
        metavar="FILE",
        type=common.output_file,
        help="write the markers and the status as a bag, for RViz or Foxglove",
    )
    common.add_config(parser)
    common.add_json(parser)
    add_log_options(parser, "remap a topic, such as odom, drive, lane or riap/status")
    common.add_road_options(parser, "--road-column")


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from riap_control.files import bags
    from riap_control.files.mcap_file import mcap_file
    from riap_control.replay import bag
    from riap_control.replay.mcap import McapWriter
    from riap_control.replay.run import replay
    from riap_control.sim.report import describe, write_report
    from riap_control.sim.roads import load_road

    path, config = Path(args.log), common.config_from(args)
    if config.control.method == "paper":
        raise InputError("control.method: the paper's scheme cannot follow another's commands")
    _check_mcap(args.mcap, path)
    common.warn_without_kernel()
    source = common.road_source(args, args.road or "")
    road = load_road(source) if args.road else None
    topics = pairs("--topic", args.topic, [*bags.TOPICS, *bag.TOPICS])
    args.topic = [f"{ours}={name}" for ours, name in topics.items() if ours in bags.TOPICS]
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with contextlib.ExitStack() as stack:
        bar = stack.enter_context(
            tqdm(desc="reading", total=1000, bar_format=layout, disable=None, leave=False)
        )
        log = read_log(args, config)
        mcap = args.mcap and McapWriter(stack.enter_context(mcap_file(args.mcap)), config)

        def on_step(trace: "ReplayTrace", car: "Truth", out: "Output", share: float) -> None:
            if bar.disable is False and bar.desc == "reading":
                bar.set_description_str("replaying")
                bar.reset()
            bar.update(max(int(1000 * share) - bar.n, 0))
            if mcap:
                mcap.add(car, out, trace.lane, trace.frame)

        try:
            context = None
            if "time" not in log.sources:  # a bag's times are its stamps
                context = bag.read_context(path, log.sources["vx"], topics, lanes=road is None)
            trace = replay(log, config, _name(path), road, context, on_step)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    summary = trace.summary()
    common.emit(args, summary, describe(summary))
    if args.out:
        print(f"Report: {write_report(trace, args.out)}")
    if args.mcap:
        print(f"Bag: {args.mcap}")
    return 0


def _name(path: Path) -> str:
    path = Path(os.path.abspath(path))
    return (path.parent if path.name == "metadata.yaml" else path).name


def _check_mcap(target: Path | None, log: Path) -> None:
    if target is None:
        return
    if target.suffix != ".mcap":
        raise InputError(f"--mcap {target}: must end in .mcap")
    own = log.parent if log.name == "metadata.yaml" else log
    if Path(os.path.realpath(target)).is_relative_to(os.path.realpath(own)):
        raise InputError(f"--mcap {target}: would become part of the log; write it elsewhere")
