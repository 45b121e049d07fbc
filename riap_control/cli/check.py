"""`riap check`: the speeds that can be certified, before driving."""

import argparse
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from riap_control.cli import common
from riap_control.config import PARAMETERS, Config
from riap_control.errors import InputError, NegativeResult

if TYPE_CHECKING:
    from riap_control.sim.budget import Budget
    from riap_control.sim.feasibility import Finding, Survey

HELP = "say which speed can be certified for each bend radius and lane width, and what limits it"
MAX_CASES = 200
_RADII = (10, 25, 50, 100, 200, 500)  # m, for a wheelbase of 2.7 m
_ROOM_SHARES = (0.7, 0.47)
_LEARNT_SHARE = 0.2
_LARGEST_RADIUS = 1e6

Box = list[list[float]]
_T = TypeVar("_T")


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
    parser.add_argument(
        "--reach",
        metavar="M",
        type=_positive,
        default=math.inf,
        help="how far ahead the lane is known, as with a camera (default: without end)",
    )
    parser.add_argument(
        "--speed",
        metavar="V",
        type=_positive,
        help="the speed of the error budget, in m/s (default: the first that is refused)",
    )
    parser.add_argument("--plot", metavar="PNG", type=common.plot_file, help="plot the results")
    common.add_config(parser)
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from riap_control.sim.budget import budget
    from riap_control.sim.feasibility import GUARANTEES, Survey, guarantee_of, with_guarantee

    config = common.config_from(args)
    if config.control.method != "tight":
        raise InputError("control.method: riap check covers only the method 'tight'")
    radii = sorted(set(args.radius or _default_radii(config)))
    widths = sorted(set(args.width or _default_widths(config)), reverse=True)
    if len(radii) * len(widths) > MAX_CASES:
        raise InputError(f"--radius and --width: at most {MAX_CASES} pairs")
    prior = [list(config.tyres.front_stiffness), list(config.tyres.rear_stiffness)]
    boxes = {"prior": prior, "learnt": _learnt_box(prior, args.learnt)}

    if args.speed and args.speed > config.speed.target:
        raise InputError(f"--speed: must be at most speed.target, {config.speed.target:g} m/s")
    with_vy = config.odometry.lateral_velocity and not args.no_vy

    survey, guarantee = Survey(config, None, with_vy, args.reach), guarantee_of(config)
    found = {"prior": _findings(survey, radii, widths, "prior")}
    found["learnt"] = found["prior"]
    if boxes["learnt"] != prior:
        learnt = np.array(boxes["learnt"])
        found["learnt"] = _findings(
            Survey(config, learnt, with_vy, args.reach), radii, widths, "learnt"
        )
    guarantees = dict.fromkeys(GUARANTEES, found["prior"][: len(radii)])
    for name in GUARANTEES:
        if name != guarantee:
            other = Survey(with_guarantee(config, name), None, with_vy, args.reach)
            guarantees[name] = _findings(other, radii, widths[:1], name, blame=False)
    case = _budget_case(survey, found["prior"])
    spent = budget(survey, case, args.speed, partial(_progress, name="budget")) if case else None

    result = {
        **{n: {"stiffness": boxes[n], "speeds": list(map(_entry, found[n]))} for n in found},
        "guarantee": guarantee,
        "guarantees": {name: list(map(_span, row)) for name, row in guarantees.items()},
        "reach": _finite(args.reach),
        "budget": _budget_entry(spent) if spent else None,
    }
    tables = [*(_table(n, boxes[n], found[n]) for n in found), _guarantee_table(guarantees)]
    title = _budget_title(spent, guarantee) if spent else ""
    tables += [f"{title}\n{_budget_table(spent)}"] if spent else []
    common.emit(args, result, "\n\n".join(tables))
    if args.plot:
        from riap_control.sim.check_picture import save_check_picture

        save_check_picture(config, found, guarantees, spent, title, args.plot)
        print(f"Picture: {args.plot}")
    if not any(each.speed for findings in found.values() for each in findings):
        easiest = found["prior"][len(radii) - 1]
        raise NegativeResult(f"no speed can be certified: {easiest.failure or easiest.limit}")
    return 0


def _progress(items: Sequence[_T], name: str) -> Iterable[_T]:
    from tqdm import tqdm

    return iter(tqdm(items, name, disable=None, leave=False))


def _findings(
    survey: "Survey", radii: list[float], widths: list[float], name: str, blame: bool = True
) -> "list[Finding]":
    easiest_first = [(radius, width) for width in widths for radius in reversed(radii)]
    found = {case: survey.find(*case, blame) for case in _progress(easiest_first, name)}
    return [found[radius, width] for width in widths for radius in radii]


def _budget_case(survey: "Survey", findings: "list[Finding]") -> "Finding | None":
    """The easiest that falls short of its cap, or else the hardest."""
    cases = [each for each in findings if not survey.obstacle(each.radius, each.width)]
    cases.sort(key=lambda each: (each.width, each.radius), reverse=True)
    return next((each for each in cases if each.failure), cases[-1] if cases else None)


def _positive(text: str) -> float:
    if not 0 < _number(text) < math.inf:
        raise argparse.ArgumentTypeError("must be a number above 0")
    return float(text)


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


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _entry(finding: "Finding") -> dict[str, Any]:
    return {**asdict(finding), "radius": _finite(finding.radius)}


def _span(finding: "Finding") -> dict[str, Any]:
    return {k: v for k, v in _entry(finding).items() if k not in ("limit", "relaxed_speed")}


def _budget_entry(budget: "Budget") -> dict[str, Any]:
    return {
        "radius": _finite(budget.radius),
        "width": budget.width,
        "speed": budget.speed,
        "room": budget.room,
        "total": {"room": _finite(budget.total.room), "rate": _finite(budget.total.rate)},
        "items": [
            {**asdict(item), "room": _finite(item.room), "rate": _finite(item.rate)}
            for item in budget.items
        ],
    }


def _shown(speed: float) -> str:
    """Rounded down, so that no more is shown than was certified."""
    return f"{math.floor(10 * speed + 1e-6) / 10:.1f}" if speed else "none"


def _speeds(finding: "Finding") -> str:
    slowest = math.ceil(10 * finding.slowest - 1e-6) / 10
    start = f"{slowest:.1f} to " if slowest <= finding.speed else "only "
    return start * bool(slowest) + _shown(finding.speed)


def _cause(finding: "Finding") -> str:
    from riap_control.sim.error_sources import STIFFNESS
    from riap_control.sim.feasibility import LIMITS, REACH

    if finding.relaxed_speed is None:
        return finding.limit or f"{finding.failure}; no single remedy helps"
    names = {STIFFNESS: "the stiffness set's width", REACH: "the lane's reach"}
    change = "doubled" if finding.limit in LIMITS.values() else "halved"
    name = names.get(finding.limit, finding.limit)
    return f"{name} ({change}: {_shown(finding.relaxed_speed)} m/s)"


def _table(name: str, box: Box, findings: "Sequence[Finding]") -> str:
    front, rear = (f"{low:.6g} to {high:.6g}" for low, high in box)
    lines = [
        f"With the {name} set (front {front}, rear {rear} N/rad)",
        "Width, m  Radius, m    Speed, m/s  Limited by",
    ]
    lines += [
        f"{each.width:8g}  {each.radius_name:>9}  {_speeds(each):>12}  {_cause(each)}"
        for each in findings
    ]
    return "\n".join(lines)


def _guarantee_table(guarantees: "dict[str, list[Finding]]") -> str:
    rows = list(zip(*guarantees.values(), strict=True))
    lines = [
        f"Speeds in m/s under each guarantee, with the prior set in a {rows[0][0].width:g} m lane",
        "Radius, m" + "".join(f"{name:>14}" for name in guarantees),
    ]
    lines += [
        f"{row[0].radius_name:>9}" + "".join(f"{_speeds(each):>14}" for each in row) for row in rows
    ]
    return "\n".join(lines)


def _budget_title(budget: "Budget", guarantee: str) -> str:
    bend = "straight" if math.isinf(budget.radius) else f"bend of {budget.radius:g} m"
    return (
        f"Error budget at {_shown(budget.speed)} m/s under {guarantee}, "
        f"with the prior set on a {bend} in a {budget.width:g} m lane"
    )


def _budget_table(budget: "Budget") -> str:
    def row(name: str, room: float, rate: float, halved: float | None = None) -> str:
        shares = (f"{100 * x:.1f}" if math.isfinite(x) else "no bound" for x in (room, rate))
        speed = "" if halved is None else _shown(halved)
        return "{:26}  {:>8}  {:>16}  {:>11}".format(name, *shares, speed).rstrip()

    return "\n".join([
        f"{'Source':26}  Room, cm  Steering rate, %  Halved, m/s",
        *(row(item.source, item.room, item.rate, item.halved_speed) for item in budget.items),
        row("total", *budget.total),
        row("available", budget.room, 1.0),
    ])  # fmt: skip
