"""Hard everyday drives, by the lane keeper and by plain look-ahead steering, side by side."""

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from figures import add_docs_option, markdown, publish
from scipy.integrate import cumulative_trapezoid

from riap_control import load_config
from riap_control.files.roads import Road
from riap_control.sim.campaign.workers import run_locally
from riap_control.sim.drive import drive
from riap_control.sim.look_ahead import LookAhead
from riap_control.sim.report import write_report
from riap_control.sim.score import percent

ORDINARY = Path(__file__).resolve().parents[1] / "config" / "ordinary.yaml"
CONTROLLERS = ("keeper", "look-ahead")
SEEDS = 4
GUST_BRAKING, GUST_SPEED = 2.5, 27.0  # m/s², m/s: the keeper's goals in the gust
HEADING = [
    "Drive", "Controller", "Worst error", "Weaves", "Hardest braking", "Least speed", "Certified",
]  # fmt: skip


class Case(NamedTuple):
    title: str
    file: Path | None
    speed: float
    duration: float
    goal: float
    """The keeper's largest lateral error, in m."""
    values: dict[str, Any]


class Job(NamedTuple):
    name: str
    controller: str
    seed: int
    out: Path | None


HELD = {"speed.mode": "external", "sim.driver_lateral_acceleration": 0.0}
CASES = {
    "motorway": Case(
        "`ordinary`, motorway, 2.5 % camber, 36 m/s", ORDINARY, 36.0, 60.0, 0.45,
        HELD | {"sim.road": "motorway:length=3500,radius=900,seed={seed}", "sim.camber": 0.025},
    ),
    "gust": Case(
        "Default car, gust in a 1,000 m bend, 36 m/s", None, 36.0, 30.0, 0.5,
        {"sim.gust_lateral": 0.85, "sim.gust_yaw": 0.2, "sim.gust_start": 15.0},
    ),
    "junction": Case(
        "`ordinary`, junction of 6.5 m, 3.4 m/s", ORDINARY, 3.4, 30.0, 0.45,
        HELD | {"sim.road": "junction:radius=6.5"},
    ),
    "roundabout": Case(
        "`ordinary`, roundabout, 5.3 m/s", ORDINARY, 5.3, 30.0, 0.5,
        HELD | {"sim.road": "roundabout"},
    ),
    "late": Case(
        "Undeclared 0.26 s delay, 0.26 s lag, 24 m/s", None, 24.0, 60.0, 0.45,
        HELD | {"sim.road": "motorway:seed={seed}", "sim.steering_delay": 0.26,
                "sim.steering_time_constant": 0.26},
    ),
    "slow": Case(
        "Undeclared 0.2 s, 0.15 s, 0.05 rad/s, 21 m/s", None, 21.0, 60.0, 0.45,
        HELD | {"sim.road": "motorway:seed={seed}", "sim.steering_delay": 0.2,
                "sim.steering_time_constant": 0.15, "sim.steering_rate": 0.05},
    ),
}  # fmt: skip


def long_bend(side: int) -> Road:
    """100 m of straight, a transition of 150 m, then a bend of 1,000 m radius."""
    along = np.arange(0.0, 2000.0, 5.0)
    curvature = np.interp(along, [100.0, 250.0], [0.0, side / 1000.0])
    heading = cumulative_trapezoid(curvature, along, initial=0)
    direction = np.column_stack([np.cos(heading), np.sin(heading)])
    return Road(cumulative_trapezoid(direction, along, axis=0, initial=0), None, None, "long bend")


def run(job: Job) -> tuple[Job, dict[str, Any]]:
    case = CASES[job.name]
    values = case.values | {"speed.target": case.speed, "sim.start_speed": case.speed}
    values |= {"sim.seed": job.seed, "sim.road": values.get("sim.road", "").format(seed=job.seed)}
    road = None
    if job.name == "gust":  # four seeds: out of the bend and into it, turning the car either way
        road = long_bend(1 if job.seed % 2 else -1)
        values["sim.gust_yaw"] *= -1 if job.seed // 2 % 2 else 1
    config = load_config(case.file, values)
    controller = None if job.controller == "keeper" else LookAhead(config)
    trace = drive(config, road, controller, case.duration)
    if job.out:
        write_report(trace, job.out / f"{job.name}-{job.controller}-{job.seed}")
    return job, trace.summary()


def row(name: str, controller: str, summaries: list[dict[str, Any]]) -> tuple[list[str], bool]:
    """The worst of each figure over the seeds, and whether the keeper missed a goal."""
    case, ours, gust = CASES[name], controller == "keeper", name == "gust"
    error, braking = (max(s[key] for s in summaries) for key in ("max_error", "max_braking"))
    speed, certified = (min(s[key] for s in summaries) for key in ("min_speed", "certified_share"))
    weaves = sum(s["weave"] is not None for s in summaries)
    judged = [
        (f"{error:.2f} m", error > case.goal),
        (f"{weaves} of {len(summaries)}", weaves > 0),
        (f"{braking:.1f} m/s²", gust and braking > GUST_BRAKING),
        (f"{speed:.1f} m/s", gust and speed < GUST_SPEED),
    ]
    cells = [text + " (**missed**)" * (ours and missed) for text, missed in judged]
    cells = [case.title, controller, *cells, percent(certified) if ours else ""]
    return cells, ours and any(missed for _, missed in judged)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--drive", action="append", choices=CASES, help="only this drive; may be repeated")
    add("--seed", action="append", type=int, help=f"only this seed (default: 0 to {SEEDS - 1})")
    add("--controller", choices=CONTROLLERS, help="only this controller")
    add("--out", type=Path, metavar="DIR", help="write each drive's report below it")
    add("--workers", type=int, metavar="N", help="processes (default: all cores)")
    add_docs_option(parser, "simulation.md")
    args = parser.parse_args()
    if args.docs and (args.drive or args.seed or args.controller):
        parser.error("--docs needs the whole table")
    controllers = [args.controller] if args.controller else CONTROLLERS
    results: dict[tuple[str, str], list[dict[str, Any]]] = {
        (name, controller): [] for name in args.drive or CASES for controller in controllers
    }
    jobs = [Job(*key, seed, args.out) for key in results for seed in args.seed or range(SEEDS)]
    for job, summary in run_locally(run, jobs, args.workers):
        results[job.name, job.controller].append(summary)
    rows, missed = zip(*(row(*key, summaries) for key, summaries in results.items()), strict=True)
    publish(markdown([HEADING, *rows]), "simulation.md", "yardstick", args.docs)
    return int(any(missed))


if __name__ == "__main__":
    sys.exit(main())
