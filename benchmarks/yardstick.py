"""Hard everyday drives, by the lane keeper and by plain look-ahead steering, side by side."""

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple

from figures import add_docs_option, markdown, publish
from yardstick_drives import CASES, PAST_THE_BOUNDS, REFERENCE, Goal

from riap_control import load_config
from riap_control.sim.campaign.comparison import RecordedDrive
from riap_control.sim.campaign.workers import run_locally
from riap_control.sim.look_ahead import LookAhead
from riap_control.sim.report import write_report
from riap_control.sim.score import percent

SEEDS = 3
HEADING = ["Name", "Drive", "Look-ahead", "Keeper", "Certified", "Mean speed", "Other figures"]
RELATIVE = ("slower", "worse")
NEVER = {"departures": "departs", "weave": "weaves", "false_certificates": "false certificates"}
Figures = dict[str, Any]


class Job(NamedTuple):
    name: str
    seed: int
    out: Path | None = None


def run(job: Job) -> tuple[Job, Figures, Figures]:
    """The figures of the keeper, and of the look-ahead controller."""
    case = CASES[job.name]
    values = {"speed.target": case.speed, "sim.start_speed": case.speed} | case.values
    values |= {"sim.seed": job.seed, "sim.road": values.get("sim.road", "").format(seed=job.seed)}
    if job.seed // 2 % 2:  # four seeds: a gust into the bend and out of it, turning either way
        values["sim.gust_yaw"] = -values.get("sim.gust_yaw", 0.0)
    config, road = load_config(case.file, values), case.road and case.road(job.seed)
    keeper = RecordedDrive(config, road, case.keeper(config), case.duration)
    if case.holds_speed:
        peer = RecordedDrive(config, road, LookAhead(config), case.duration)
    else:
        peer = keeper.by_look_ahead()
    if job.out:
        write_report(keeper.trace, job.out / f"{job.name}-keeper-{job.seed}")
        write_report(peer.trace, job.out / f"{job.name}-look-ahead-{job.seed}")
    ours = keeper.trace.summary() | (case.measure(keeper) if case.measure else {})
    return job, ours | {"certified": 100 * ours["certified_share"]}, peer.trace.summary()


def against(ours: Figures, reference: Figures) -> Figures:
    """With how much slower and further off it is than the default car on the same seed."""
    slower = 100 * (1 - ours["mean_speed"] / reference["mean_speed"])
    return ours | {"slower": slower, "worse": ours["max_error"] - reference["max_error"]}


def judge(goal: Goal, runs: list[Figures]) -> tuple[str, bool]:
    """The figure of the seed that is nearest to a limit or furthest past it, and if it is past."""
    worst = max((run[goal.key] for run in runs), key=lambda x: max(goal.low - x, x - goal.high))
    shown = round(worst, goal.digits)
    # A limit of 0, such as a stop line, is not passed by even a rounding.
    missed = not goal.low <= shown <= goal.high or worst < goal.low == 0
    return goal.text.format(f"{shown + 0.0:.{goal.digits}f}"), bool(missed)


def row(name: str, ours: list[Figures], theirs: list[Figures]) -> tuple[list[str], bool]:
    """The worst of each figure over the seeds, and whether the keeper missed a goal."""
    case = CASES[name]
    judged = [judge(goal, ours) for goal in case.goals]
    for key, text in NEVER.items():
        if seeds := sum(bool(run[key]) for run in ours):
            excused = key == "false_certificates" and name in PAST_THE_BOUNDS
            judged.append((f"{text} in {seeds} of {len(ours)}", not excused))
    cells = [
        f"`{name}`",
        case.title,
        *(f"{max(run['max_error'] for run in runs):.2f} m" for runs in (theirs, ours)),
        percent(min(run["certified_share"] for run in ours)),
        f"{min(run['mean_speed'] for run in ours):.1f} m/s",
        "; ".join(text + " (**missed**)" * missed for text, missed in judged),
    ]
    return cells, any(missed for _, missed in judged)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--drive", action="append", choices=CASES, help="only this drive; may be repeated")
    add("--seed", action="append", type=int, help=f"only this seed (default: 0 to {SEEDS - 1})")
    add("--out", type=Path, metavar="DIR", help="write each drive's report below it")
    add("--workers", type=int, metavar="N", help="processes (default: all cores)")
    add_docs_option(parser, "results.md")
    args = parser.parse_args(argv)
    if args.docs and (args.drive or args.seed):
        parser.error("--docs needs the whole table")
    names, seeds = list(dict.fromkeys(args.drive or CASES)), args.seed or range(SEEDS)
    relative = [name for name in names if any(g.key in RELATIVE for g in CASES[name].goals)]
    if relative and REFERENCE not in names:
        names.insert(0, REFERENCE)
    jobs = [Job(name, seed, args.out) for name in names for seed in seeds]
    ours, theirs = {}, {}
    for job, keeper, peer in run_locally(run, jobs, args.workers):
        ours[job.name, job.seed], theirs[job.name, job.seed] = keeper, peer
    for name, seed in ours:
        if name in relative:
            ours[name, seed] = against(ours[name, seed], ours[REFERENCE, seed])
    rows = [
        row(name, *([figures[name, seed] for seed in seeds] for figures in (ours, theirs)))
        for name in names
    ]
    table = markdown([HEADING, *(cells for cells, _ in rows)])
    publish(table, "results.md", "yardstick", args.docs)
    return int(any(missed for _, missed in rows))


if __name__ == "__main__":
    sys.exit(main())
