"""`riap check`: the speeds that can be certified, before driving."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from riap_control.cli import common
from riap_control.config import PARAMETERS, Config
from riap_control.errors import InputError, NegativeResult

if TYPE_CHECKING:
    from riap_control.sim.feasibility import Finding

HELP = "say which speed can be certified for each bend radius and lane width, and what limits it"
MAX_CASES = 200
_RADII = (10, 25, 50, 100, 200, 500)  # m, for a wheelbase of 2.7 m
_ROOM_SHARES = (0.7, 0.47)
_LEARNT_SHARE = 0.2
_LARGEST_RADIUS = 1e6

Box = list[list[float]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--radius",
        metavar="M",
        type=_radius,
        nargs="+",
        action="extend",
        help="bend radii, or 'straight' (default: 10 to 500 m and a straight, scaled to the car)",
    )
    parser.add_argument(
        "--width",
        metavar="M",
        type=_width,
        nargs="+",
        action="extend",
        help="lane widths (default: lane.width and two narrower ones)",
    )
    parser.add_argument(
        "--learnt",
        metavar="X",
        type=float,
        nargs="+",
        default=[_LEARNT_SHARE],
        help="the learnt set: a share around the prior's middle (default: 0.2, for ±20 %%), or "
        "front low, front high, rear low and rear high in N/rad",
    )
    parser.add_argument("--no-vy", action="store_true", help="lateral velocity is not measured")
    parser.add_argument("--plot", metavar="PNG", type=common.plot_file, help="plot the speeds")
    common.add_config(parser)
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    import numpy as np
    from tqdm import tqdm

    from riap_control.sim.feasibility import Survey

    config = common.config_from(args)
    if config.control.method != "tight":
        raise InputError("control.method: riap check covers only the method 'tight'")
    radii = sorted(set(args.radius or _default_radii(config)))
    widths = sorted(set(args.width or _default_widths(config)), reverse=True)
    if len(radii) * len(widths) > MAX_CASES:
        raise InputError(f"--radius and --width: at most {MAX_CASES} pairs")
    prior = [list(config.tyres.front_stiffness), list(config.tyres.rear_stiffness)]
    boxes = {"prior": prior, "learnt": _learnt_box(prior, args.learnt)}

    found: dict[str, list[Finding]] = {}
    cases = [(radius, width) for width in widths for radius in radii]
    for name, box in boxes.items():
        if found and box == prior:
            found[name] = found["prior"]
            continue
        survey = Survey(config, np.array(box) if found else None, not args.no_vy)
        found[name] = [survey.find(*case) for case in tqdm(cases, name, disable=None, leave=False)]

    result = {
        name: {"stiffness": boxes[name], "speeds": [_entry(each) for each in findings]}
        for name, findings in found.items()
    }
    common.emit(args, result, "\n\n".join(_table(n, boxes[n], found[n]) for n in found))
    if args.plot:
        _plot(config, found, args.plot)
        print(f"Picture: {args.plot}")
    if not any(each.speed for findings in found.values() for each in findings):
        easiest = found["prior"][len(radii) - 1]
        raise NegativeResult(f"no speed can be certified: {easiest.failure or easiest.limit}")
    return 0


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _radius(text: str) -> float:
    value = math.inf if text.lower() == "straight" else _number(text)
    if not (0 < value <= _LARGEST_RADIUS or value == math.inf):
        raise argparse.ArgumentTypeError(
            f"must be 'straight', or above 0 and at most {_LARGEST_RADIUS:g} m"
        )
    return value


def _width(text: str) -> float:
    declared = PARAMETERS["lane.width"]
    if not declared.low <= _number(text) <= declared.high:
        raise argparse.ArgumentTypeError(f"must be from {declared.low:g} to {declared.high:g} m")
    return float(text)


def _default_radii(config: Config) -> list[float]:
    size = config.vehicle.wheelbase / 2.7
    size = 1.0 if 0.7 < size < 1.4 else float(f"{size:.1g}")
    return [*(round(size * radius, 6) for radius in _RADII), math.inf]


def _default_widths(config: Config) -> list[float]:
    car, lane = config.vehicle.width, config.lane.width
    narrower = (float(f"{car + share * (lane - car):.2g}") for share in _ROOM_SHARES)
    return [lane, *(width for width in narrower if car < width < lane)]


def _learnt_box(prior: Box, values: Sequence[float]) -> Box:
    """A share is cut to the prior, which learning only narrows."""
    if len(values) == 1 and 0 <= values[0] < 1:
        halves = [values[0] * (low + high) / 2 for low, high in prior]
        return [
            [max((low + high) / 2 - half, low), min((low + high) / 2 + half, high)]
            for (low, high), half in zip(prior, halves, strict=True)
        ]
    if len(values) != 4:
        raise InputError("--learnt: must be one share from 0 to below 1, or four values in N/rad")
    try:
        return [
            list(PARAMETERS[f"tyres.{axle}_stiffness"].check(ends))
            for axle, ends in (("front", values[:2]), ("rear", values[2:]))
        ]
    except InputError as error:
        raise InputError(f"--learnt: {error}") from None


def _entry(finding: "Finding") -> dict[str, Any]:
    return {**asdict(finding), "radius": None if math.isinf(finding.radius) else finding.radius}


def _radius_name(radius: float) -> str:
    return "straight" if math.isinf(radius) else f"{radius:g}"


def _shown(speed: float) -> str:
    """Rounded down, so that no more is shown than was certified."""
    return f"{math.floor(10 * speed + 1e-6) / 10:.1f}" if speed else "none"


def _cause(finding: "Finding") -> str:
    from riap_control.sim.feasibility import REMEDIES, STIFFNESS

    if finding.relaxed_speed is None:
        return finding.limit or f"{finding.failure}; no single remedy helps"
    name = "the stiffness set's width" if finding.limit == STIFFNESS else finding.limit
    change = "doubled" if REMEDIES.get(finding.limit, 0) > 1 else "halved"
    return f"{name} ({change}: {_shown(finding.relaxed_speed)} m/s)"


def _table(name: str, box: Box, findings: "Sequence[Finding]") -> str:
    front, rear = (f"{low:.6g} to {high:.6g}" for low, high in box)
    lines = [
        f"With the {name} set (front {front}, rear {rear} N/rad)",
        "Width, m  Radius, m  Speed, m/s  Limited by",
    ]
    lines += [
        f"{each.width:8g}  {_radius_name(each.radius):>9}  {_shown(each.speed):>10}  {_cause(each)}"
        for each in findings
    ]
    return "\n".join(lines)


def _plot(config: Config, found: "dict[str, list[Finding]]", path: Path) -> None:
    from riap_control.files.figures import new_figure, save_figure

    figure = new_figure(10.0, 4.5)
    panels = figure.subplots(1, len(found), sharey=True)
    radii = sorted({each.radius for each in found["prior"]})
    names, limits = [_radius_name(radius) for radius in radii], config.speed
    caps = [min(math.sqrt(limits.max_lateral_acceleration * r), limits.target) for r in radii]
    for panel, (name, findings) in zip(panels, found.items(), strict=True):
        panel.plot(names, caps, "_--", color="0.5", label="target and lateral acceleration")
        for start in range(0, len(findings), len(radii)):
            row = findings[start : start + len(radii)]
            panel.plot(names, [each.speed for each in row], "o-", label=f"{row[0].width:g} m lane")
        panel.set(title=f"With the {name} set", xlabel="Bend radius, m")
        panel.grid(alpha=0.3)
    panels[0].set(ylabel="Certified speed, m/s", ylim=(0, None))
    panels[0].legend()
    save_figure(figure, path)
