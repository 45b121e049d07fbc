"""How time and memory grow with the horizon, the cells, the states and the length of the lane.

python benchmarks/scaling.py [--parts horizon cells states lane] [--docs]
"""

import argparse
import multiprocessing
import os
import re
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from figures import add_docs_option, markdown, publish

from riap_control.config import load_config
from riap_control.files.roads import Road
from riap_control.reach import predictor as tight
from riap_control.reach.discretise import discretise
from riap_control.reach.problem import Models, Schedule
from riap_control.sim.drive import drive
from riap_control.vehicle.control.design import prior_design
from riap_control.vehicle.lane import fit_lane

DURATION = 20.0
DRIVE = {"speed.target": 20, "sim.start_speed": 20}
DRIVE_HEADINGS = ["Step, median (ms)", "Step, p99 (ms)", "Certified", "Peak memory (MB)"]


def peak_memory():
    """Of this whole process, in MB."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


def wavy_road(length):
    """A point every metre, with edges; the bends have a radius of 320 m."""
    x = np.arange(length + 1.0)
    centre = np.c_[x, 20 * np.sin(x / 80)]
    heading = np.arctan(np.cos(x / 80) / 4)
    aside = 1.75 * np.c_[-np.sin(heading), np.cos(heading)]
    return Road(centre, centre + aside, centre - aside, "wavy")


def drive_row(overrides, length=2000):
    """The cells under `DRIVE_HEADINGS`, and the median lateral width at the end of the tubes."""
    trace = drive(load_config(overrides={**DRIVE, **overrides}), wavy_road(length), None, DURATION)
    result = trace.summary()
    widths = [tube.upper[-1, 0] - tube.lower[-1, 0] for _, tube in trace.tubes]
    times = [f"{1e3 * result['step_time'][key]:.2f}" for key in ("median", "p99")]
    row = [*times, f"{100 * result['certified_share']:.0f} %", f"{peak_memory():.0f}"]
    return row, f"{np.median(widths):.2f}" if widths else "none"


def horizon_row(horizon):
    return [f"{horizon:g}", *drive_row({"control.horizon": horizon})[0]]


def cells_row(cells):
    given = {"control.cells": cells, "estimator.enabled": False}
    row, width = drive_row(given)
    count = len(prior_design(load_config(overrides={**DRIVE, **given})).cells.centre)
    return [str(cells), str(count), *row, width]


def lane_row(kilometres):
    road, config = wavy_road(1000 * kilometres), load_config()
    began = time.perf_counter()
    fit_lane(road.centre, road.left, road.right, config=config)
    fitting = time.perf_counter() - began
    return [f"{kilometres}", *drive_row({}, 1000 * kilometres)[0], f"{fitting:.2f}"]


def states_row(n, cells=16, steps=60):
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
        began = time.perf_counter()
        tube = tight.predict(models, schedule, np.ones(n), np.full(n, 0.1))
        times.append(time.perf_counter() - began)
    if not np.isfinite(tube.upper).all():
        raise RuntimeError("the prediction gave up early, so its time would mean nothing")
    return [f"{n}", f"{1e3 * np.median(times):.2f}", f"{peak_memory():.0f}"]


# name: (the function that gives a row, its arguments, the headings)
PARTS = {
    "horizon": (horizon_row, (1.5, 3, 6, 15, 30), ["Horizon (s)", *DRIVE_HEADINGS]),
    "cells": (
        cells_row,
        (2, 4, 8, 12, 16),
        ["`control.cells`", "Cells", *DRIVE_HEADINGS, "Tube at 3 s (m)"],
    ),
    "states": (states_row, (2, 4, 8, 16, 32), ["States", "Prediction (ms)", "Peak memory (MB)"]),
    "lane": (lane_row, (1, 10, 50), ["Lane (km)", *DRIVE_HEADINGS, "Fit (s)"]),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    tables = []
    # A new process for each row, so that its peak memory is its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for make_row, values, headings in map(PARTS.get, args.parts):
            tables.append(markdown([headings, *pool.map(make_row, values, chunksize=1)]))
    publish("\n\n".join(tables), "results.md", "scaling", args.docs)
    return 0


if __name__ == "__main__":
    sys.exit(main())
