"""Lane keeping on CommonRoad's vehicles with Pacejka tyres: accuracy, learning and boldness.

python benchmarks/lane_keeping.py ROADS [--docs]
"""

import argparse
import itertools
import os
import sys
from collections.abc import Iterator
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from figures import Figure, add_docs_option, goals, markdown, publish, status
from tqdm import tqdm

from riap_control import InputError, load_config
from riap_control.sim.campaign.plan import Drive
from riap_control.sim.campaign.workers import run_locally
from riap_control.sim.chassis import COMMONROAD_VEHICLES, commonroad_overrides
from riap_control.sim.drive import drive
from riap_control.sim.roads import load_road

CORNERS = list(itertools.product((0.7, 1.3), repeat=2))
INNER = [(1.0, 1.0), (0.85, 1.1)]
PARTS = ("roads", "straight", "learning", "roadworks", "boldness")
# Between which distances along the road the speed is read.
STRETCHES = {"straight": (400, 650), "roadworks": (430, 570), "boldness": (1100, 1400)}
WORKS = {"sim.road": "roadworks", "speed.target": 20, "sim.gusts": 1}
BOLD = {
    "tyres.front_stiffness": [60e3, 140e3],
    "tyres.rear_stiffness": [66e3, 154e3],
    "lane.width": 2.5,
    "speed.target": 30.0,
    "sim.road": "winding:length=700,straight=1050",
}


def cases(roads: list[Path], all_corners: bool) -> Iterator[tuple[str, dict, tuple, float | None]]:
    """The part, the parameters, the true stiffness and the duration of each drive."""
    for number in COMMONROAD_VEHICLES:
        car = commonroad_overrides(number)
        for place, road in enumerate(roads):
            for truth in CORNERS if all_corners else [CORNERS[(number + place) % 4]]:
                yield "roads", car | {"sim.road": str(road)}, truth, None
        straight = {"sim.road": "straight:length=1200", "estimator.enabled": False}
        for truth in CORNERS:
            yield "straight", car | straight, truth, 36.0
            yield "roadworks", car | WORKS, truth, 42.0
        bends = {"sim.road": "winding", "speed.max_lateral_acceleration": 2.2}
        for truth in CORNERS + INNER:
            yield "learning", car | bends | {"sim.start_speed": 12}, truth, 60.0
    for truth, learn in itertools.product(INNER, (True, False)):
        yield "boldness", BOLD | {"estimator.enabled": learn}, truth, None
    for number, truth in itertools.product(COMMONROAD_VEHICLES, CORNERS):
        unslowed = {"sim.start_speed": 20, "sim.faults": "speed=20"}
        yield "roadworks", commonroad_overrides(number) | WORKS | unslowed, truth, 36.0


def run(job: Drive) -> dict:
    trace = drive(load_config(overrides=job.overrides), duration=job.duration)
    result = trace.summary() | {"job": job, "slowest": 0.0, "usual": 0.0}
    if job.group in STRETCHES:
        rows, (start, end) = trace.columns(), STRETCHES[job.group]
        there = (rows["progress"] >= start) & (rows["progress"] <= end)
        if there.any():
            speeds = rows["speed"][there]
            result["slowest"], result["usual"] = speeds.min(), speeds.mean()
        result["certified_there"] = rows["certified"][there].mean() if there.any() else 0.0
    return result


def bound(name: str, runs: list[dict], key: str, form: str, most=None, least=None) -> Figure:
    """The worst value of `key` against its goal. Each drive that misses is named on stderr."""
    sign, goal = (1, most) if least is None else (-1, least)
    for result in runs:
        if sign * result[key] > sign * goal:
            print(
                f"{name}: {form.format(result[key])}\n  {result['job'].command()}", file=sys.stderr
            )
    worst = sign * max(sign * result[key] for result in runs)
    wanted = f"{'≤' if least is None else '≥'} {form.format(goal)}" if goal else "0"
    return Figure(name, form.format(worst), wanted, sign * worst <= sign * goal)


def road_figures(runs: list[dict]) -> Iterator[Figure]:
    kilometres = sum(result["distance"] for result in runs) / 1e3
    for result in runs:
        result["unfinished"] = result["end"] not in ("lap done", "stopped at the end")
    yield Figure("Roads: driven", f"{len(runs)} drives, {kilometres:.0f} km")
    yield bound("Roads: departures", runs, "departures", "{}", most=0)
    yield bound("Roads: stopped short, or past the end", runs, "unfinished", "{:d}", most=0)
    yield bound("Roads: rms lateral error", runs, "rms_error", "{:.3f} m", most=0.03)
    yield bound("Roads: largest lateral error", runs, "max_error", "{:.3f} m", most=0.15)
    yield bound("Roads: steps certified", runs, "certified_share", "{:.1%}", least=0.95)
    yield bound(
        "Roads: steps with the truth in Θ̂", runs, "truth_inside_share", "{:.1%}", least=0.99
    )


def straight_figures(runs: list[dict]) -> Iterator[Figure]:
    name = "Straight 3.5 m lane, prior alone"
    yield bound(f"{name}: speed held, of 25 m/s", runs, "slowest", "{:.1f} m/s", least=24.9)
    yield bound(f"{name}: steps certified", runs, "certified_there", "{:.1%}", least=0.95)


def learning_figures(runs: list[dict]) -> Iterator[Figure]:
    name = "A minute of bends at 2.2 m/s²"
    for result in runs:
        low, high = np.array(result["stiffness"]).T
        result["spread"] = ((high - low) / (high + low)).max()
    yield bound(f"{name}: width of Θ̂", runs, "spread", "±{:.1%}", most=0.25)
    yield bound(f"{name}: truth in Θ̂", runs, "truth_inside_share", "{:.1%}", least=0.99)


def roadworks_figures(runs: list[dict]) -> Iterator[Figure]:
    name = "2.6 m in a bend, in gusts"
    held = [result for result in runs if "sim.faults" in result["job"].overrides]
    runs = [result for result in runs if "sim.faults" not in result["job"].overrides]
    yield bound(f"{name}, held at 20 m/s: departures", held, "departures", "{}", most=0)
    yield bound(f"{name}: departures", runs, "departures", "{}", most=0)
    slowed = sum(result["slowest"] < 19.5 for result in runs)
    slowest = min(result["slowest"] for result in runs)
    yield Figure(
        f"{name}: slowed below 19.5 m/s", f"{slowed} of {len(runs)}; {slowest:.1f} m/s at worst"
    )
    yield Figure(f"{name}: steps certified", f"{min(r['certified_there'] for r in runs):.1%}")


def boldness_figures(runs: list[dict]) -> Iterator[Figure]:
    name = "2.5 m lane, ±40 % prior, after 700 m of bends"
    learnt, timid = runs[::2], runs[1::2]
    for result, other in zip(learnt, timid, strict=True):
        result["gain"] = result["usual"] / max(other["usual"], 1e-9)
    yield bound(f"{name}: speed", learnt, "slowest", "{:.1f} m/s", least=22)
    yield bound(f"{name}: steps certified", learnt, "certified_there", "{:.1%}", least=0.95)
    yield bound(f"{name}: times that without learning", learnt, "gain", "{:.2f}", least=1.2)


def by_road(runs: list[dict]) -> str:
    rows = [["Road", "km", "Mean speed", "Departures", "rms", "Largest", "Certified"]]
    for name in sorted({result["road"] for result in runs}):
        drives = [result for result in runs if result["road"] == name]
        of = {key: [result[key] for result in drives] for key in drives[0]}
        rows.append([
            name, f"{max(of['distance']) / 1e3:.1f}", f"{min(of['mean_speed']):.1f} m/s",
            str(sum(of["departures"])), f"{max(of['rms_error']):.3f} m",
            f"{max(of['max_error']):.3f} m", f"{min(of['certified_share']):.1%}",
        ])  # fmt: skip
    return markdown(rows)


def full_size_roads(folder: Path) -> list[Path]:
    """The roads in `folder` or its `roads`, without those too narrow for a full-size car's lane."""
    found = []
    for path in sorted([*folder.glob("*.csv"), *folder.glob("roads/*.csv")]):
        road = load_road(path)
        if road.left is None or np.median(np.hypot(*(road.left - road.right).T)) >= 2.5:
            found.append(path)
    if not found:
        raise InputError(f"{folder}: no full-size road (*.csv) is there")
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("roads", nargs="?", type=Path, help="folder of road CSVs (default: ours)")
    parser.add_argument("--only", choices=PARTS, action="append", help="run only this part")
    parser.add_argument("--all-corners", action="store_true", help="on each road, not one in turn")
    parser.add_argument("--workers", type=int, help="processes (default: all cores)")
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    if args.docs and (args.only or not args.roads):
        parser.error("--docs needs a folder of roads, and every part")
    try:
        roads = full_size_roads(args.roads) if args.roads else [""]
    except InputError as error:
        parser.error(str(error))
    parts = args.only or PARTS
    jobs = []
    for index, (part, values, (front, rear), duration) in enumerate(cases(roads, args.all_corners)):
        truth = {"sim.front_stiffness": front, "sim.rear_stiffness": rear, "sim.seed": index}
        if part in parts:
            jobs.append(Drive(index, part, values | truth, duration))
    finished = tqdm(run_locally(run, jobs, args.workers), total=len(jobs), disable=None)
    results = sorted(finished, key=lambda result: result["job"].index)
    runs = {part: [r for r in results if r["job"].group == part] for part in parts}
    scorers = (
        road_figures,
        straight_figures,
        learning_figures,
        roadworks_figures,
        boldness_figures,
    )
    scorer = dict(zip(PARTS, scorers, strict=True))
    figures = [figure for part in parts for figure in scorer[part](runs[part])]
    escapes = sum(result["tube_escapes"] for result in results)
    steps = sum(result["steps"] for result in results)
    figures.append(Figure("All of these: steps outside the tube", f"{escapes} of {steps:,}"))
    tables = [goals(figures), *([by_road(runs["roads"])] if "roads" in runs else [])]
    publish("\n\n".join(tables), "results.md", "lane_keeping", args.docs)
    return status(figures)


if __name__ == "__main__":
    sys.exit(main())
