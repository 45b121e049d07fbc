"""How the time of a step grows with the guarantee, the horizon, the cells and the lane's length.

python benchmarks/scaling.py [--parts horizon cells states lane] [--docs]
"""

import argparse
import os
import sys
import time
import tracemalloc

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from figures import add_docs_option, markdown, publish
from turns import take_turns, timed

from riap_control.config import load_config
from riap_control.files.roads import Road
from riap_control.reach import predictor as tight
from riap_control.reach.discretise import discretise
from riap_control.reach.problem import Models, Schedule
from riap_control.sim.deployment import Deployment
from riap_control.sim.drive import driving
from riap_control.vehicle.control.design import prior_design
from riap_control.vehicle.lane import fit_lane

DURATION = 20.0
DRIVE = {"speed.target": 20, "sim.start_speed": 20}
STEP = "Step, median / p99 (ms)"


def wavy_road(length):
    """A point every metre, with edges; the bends have a radius of 320 m."""
    x = np.arange(length + 1.0)
    centre = np.c_[x, 20 * np.sin(x / 80)]
    heading = np.arctan(np.cos(x / 80) / 4)
    aside = 1.75 * np.c_[-np.sin(heading), np.cos(heading)]
    return Road(centre, centre + aside, centre - aside, "wavy")


def drive_all(cases):
    """The trace of each (parameters, road), and its step times as a cell. They take turns."""
    drives, times = {}, {}
    for key, (values, road) in cases.items():
        config = load_config(overrides=DRIVE | values)
        keeper = Deployment(config)
        drives[key], times[key] = driving(config, road, keeper, DURATION), timed(keeper, "step")
    traces, cells = take_turns(drives), {}
    for key, trace in traces.items():
        cells[key] = " / ".join(f"{1e3 * t:.1f}" for t in np.percentile(times[key], (50, 99)))
        if (share := trace.summary()["certified_share"]) < 0.995:
            cells[key] += f" ({100 * share:.0f} % certified)"
    return traces, cells


def horizon_table(horizons=(1.5, 3, 6, 15), guarantees=("reaction", "horizon", "stop")):
    road = wavy_road(2000)
    _, cells = drive_all({
        (horizon, kind): ({"control.horizon": horizon, "control.guarantee": kind}, road)
        for horizon in horizons
        for kind in guarantees
    })  # fmt: skip
    rows = ([f"{h:g}", *(cells[h, kind] for kind in guarantees)] for h in horizons)
    return [["`control.horizon` (s)", *(f"`{kind}`" for kind in guarantees)], *rows]


def cells_table(counts=(2, 4, 8, 16)):
    road, rows = wavy_road(2000), [["`control.cells`", "Cells", STEP, "Tube at 3 s (m)"]]
    traces, cells = drive_all(
        {count: ({"control.cells": count, "estimator.enabled": False}, road) for count in counts}
    )
    for count in counts:
        made = len(prior_design(traces[count].config).cells.centre)
        widths = [tube.upper[-1, 0] - tube.lower[-1, 0] for _, tube in traces[count].tubes]
        rows.append([str(count), str(made), cells[count], f"{np.median(widths):.2f}"])
    return rows


def lane_table(kilometres=(1, 10, 50)):
    roads = {length: wavy_road(1000 * length) for length in kilometres}
    _, cells = drive_all({length: ({}, road) for length, road in roads.items()})
    rows, config = [["Lane (km)", STEP, "Fit, once (s)", "Its peak memory (MB)"]], load_config()
    for length, road in roads.items():
        began = time.thread_time()
        fit_lane(road.centre, road.left, road.right, config=config)
        fitting = time.thread_time() - began
        tracemalloc.start()  # which slows the fit, so this is another
        fit_lane(road.centre, road.left, road.right, config=config)
        memory = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        rows.append([str(length), cells[length], f"{fitting:.2f}", f"{memory:.0f}"])
    return rows


def states_table(sizes=(2, 4, 8, 16, 32)):
    times = (f"{1e3 * prediction_time(n):.2f}" for n in sizes)
    return [["States", *map(str, sizes)], ["One prediction (ms)", *times]]


def prediction_time(n, cells=16, steps=60):
    """One prediction for a random stable system, with each state an output."""
    rng = np.random.default_rng(n)
    a = (rng.normal(size=(n, n)) + 0.05 * rng.normal(size=(1, cells, n, n))) / np.sqrt(n)
    a -= (np.linalg.eigvals(a).real.max() + 1) * np.eye(n)
    g = np.broadcast_to(rng.normal(size=(n, 4)), (1, cells, n, 4))
    eye = np.broadcast_to(np.eye(n), a.shape).copy()
    d = discretise(a, g, eye, 0.05)
    known = np.zeros((1, cells, n, 1))
    rate = np.concatenate((a, known), axis=3)
    models = Models(d.transition, known, d.mean, d.slope, d.residual, eye, rate, d.bend, n)
    schedule = Schedule(
        np.zeros(steps, np.int64), np.zeros((steps, 1)), np.full((steps, 4), 0.1),
        np.full((steps, 4, n), 0.01 / n), np.zeros((steps, n)),
    )  # fmt: skip
    times = []
    while len(times) < 3 or sum(times) < 0.5:
        began = time.thread_time()
        tube = tight.predict(models, schedule, np.ones(n), np.full(n, 0.1))
        times.append(time.thread_time() - began)
    if not np.isfinite(tube.upper).all():
        raise RuntimeError("the prediction gave up early, so its time would mean nothing")
    return np.median(times)


PARTS = {"horizon": horizon_table, "cells": cells_table, "lane": lane_table, "states": states_table}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    for part in args.parts:
        publish(markdown(PARTS[part]()), "results.md", f"scaling-{part}", args.docs, timed=False)
        print()
    return 0


if __name__ == "__main__":
    sys.exit(main())
