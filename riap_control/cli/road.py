"""`riap road`: reads a road in any format, says what it found, and writes it as a CSV."""

import argparse
import math
import os
import warnings
from typing import TYPE_CHECKING, Any

from riap_control.cli import common
from riap_control.errors import InputError

if TYPE_CHECKING:
    from riap_control.files.roads import RoadFile
    from riap_control.vehicle.lane import Lane

HELP = "read a road or find a route on a map, and write it as a road CSV"
_STRAIGHT = 1e6  # m of radius, above which a bend is only rounding
_POOR_FIT = 0.15  # wheelbases from the points to the fitted line; more than noise explains


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a table, GPX, Lanelet2 or OpenDRIVE file, or a generated road"
    )
    parser.add_argument("--out", metavar="CSV", type=common.output_file, help="write the road")
    parser.add_argument(
        "--plot", metavar="FILE", type=common.plot_file, help="draw it as PNG, SVG or PDF"
    )
    common.add_road_options(parser)
    common.add_config(parser)
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    from riap_control.files.roads import write_road
    from riap_control.files.roads.options import split_source
    from riap_control.sim.roads import load_road_file
    from riap_control.vehicle.lane import fit_lane

    config = common.config_from(args)
    source = common.road_source(args, args.file)
    path = os.path.expanduser(split_source(source)[0])
    if args.out and args.out.exists() and os.path.isfile(path) and args.out.samefile(path):
        raise InputError(f"{args.out}: is the file that is read; choose another name for --out")
    found = load_road_file(source)
    road = found.road
    try:
        lane = fit_lane(road.centre, road.left, road.right, config=config)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if lane.fit_error > _POOR_FIT * config.vehicle.wheelbase:
        warnings.warn(
            f"the line that the car would drive passes up to {lane.fit_error:.2f} m from the "
            "points: they are noisy, or bend more tightly than this car can (see --config)",
            stacklevel=2,
        )
    summary = _summary(found, lane)
    if args.out:
        write_road(args.out, road)
    if args.plot:
        from riap_control.sim.road_picture import save_road_picture

        save_road_picture(found, lane, args.plot)
    written = [f"{what}: {to}" for what, to in (("Road", args.out), ("Picture", args.plot)) if to]
    common.emit(args, summary, "\n".join([*_describe(summary), *written]))
    return 0


def _summary(found: "RoadFile", lane: "Lane") -> dict[str, Any]:
    road, sharpest = found.road, lane.sharpest(0.0, lane.length)
    width = None if road.widths is None else road.widths[0] + road.widths[1]
    return {
        "length": lane.length,
        "points": len(road.centre),
        "closed": lane.closed,
        "min_radius": 1 / sharpest if sharpest > 1 / _STRAIGHT else math.inf,
        "format": found.format,
        "start": road.centre[0].tolist(),
        "end": road.centre[-1].tolist(),
        "width": None if width is None else [width.min(), width.max()],
        "speed_limit": None if road.speeds is None else [road.speeds.min(), road.speeds.max()],
        "fit_error": lane.fit_error,
        "projection": found.projection or None,
        "columns": dict(found.columns),
        "version": 1,
    }


def _describe(summary: dict[str, Any]) -> list[str]:
    def span(values: list[float] | None, unit: str, otherwise: str) -> str:
        if values is None:
            return otherwise
        return " to ".join(dict.fromkeys(f"{value:.2f}" for value in values)) + f" {unit}"

    start, end = ("{:.2f},{:.2f}".format(*summary[key]) for key in ("start", "end"))
    radius = summary["min_radius"]
    rows = {
        "Format": summary["format"],
        "Columns": ", ".join(f"{key} from {name!r}" for key, name in summary["columns"].items()),
        "Projection": summary["projection"],
        "Length": f"{summary['length']:.1f} m, {summary['points']} points",
        "Course": f"a lap from {start}" if summary["closed"] else f"from {start} to {end}",
        "Tightest bend": f"{radius:.1f} m radius" if math.isfinite(radius) else "none",
        "Width": span(summary["width"], "m", "not given, so lane.width"),
        "Speed limit": span(summary["speed_limit"], "m/s", "none"),
    }
    return [f"{label:<15}{text}" for label, text in rows.items() if text]
