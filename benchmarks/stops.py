"""Seeded drives under `control.guarantee: stop`, in each of which something is taken away.

    python benchmarks/stops.py [--drives 1000] [--workers 2] [--first 0]

Each car is inside the assumptions, and has load transfer. At a random moment the planner dies, the
lane ends or narrows sooner than was known, or the estimator stops. The drive goes on until the car
has been at rest for a second, or for a while if nothing makes it stop.
"""

import argparse
import math
import multiprocessing
from collections import Counter
from typing import NamedTuple

import numpy as np
from figures import add_docs_option, markdown, publish

from riap_control import Config, load_config
from riap_control.sim.deployment import Deployment
from riap_control.sim.plant import Plant
from riap_control.sim.truth import Truth
from riap_control.vehicle.lane import Lane, fit_lane

EVENTS = ("planner dies", "lane ends", "lane narrows", "estimator stops")
_SPACING, _LENGTH = 2.0, 400.0  # m, of the road
_SIGHT = (60.0, 200.0)  # m of lane that the planner gives
_SENT_EVERY = 20  # steps
_AFTER = 4.0  # s for which a drive goes on when nothing makes the car stop
_LONGEST = 45.0  # s


class Result(NamedTuple):
    seed: int
    event: str
    steps: int
    """From the first certificate on."""
    uncertified: int
    held: int
    """The steps that followed an earlier stop."""
    clearance: float
    """The least distance from a wheel to an edge of the lane that the car knew."""
    left: float
    """The least from the front axle to the furthest end of a lane that it had been given."""
    reason: str

    @property
    def failed(self) -> bool:
        return not self.steps or self.uncertified > 0 or min(self.clearance, self.left) < 0


def car(rng: np.random.Generator, seed: int, speed: float) -> Config:
    front, rear = rng.uniform(0.66, 1.34, 2).tolist()
    sim = {
        "seed": seed, "start_speed": speed, "tyres": "linear", "centre_height": 0.22,
        "front_stiffness": front, "rear_stiffness": rear, "gusts": float(rng.uniform(0.3, 1.0)),
    }  # fmt: skip
    given = {"control.guarantee": "stop", "node.lane_timeout": 1.5, "sim": sim}
    return load_config(overrides=given)


def road(rng: np.random.Generator, speed: float) -> np.ndarray:
    """A straight start, then bends of up to 2 m/s² at `speed`."""
    along = np.arange(0.0, _LENGTH, _SPACING)
    knots = np.arange(20.0, _LENGTH, 50.0)
    bends = np.append(0.0, rng.uniform(-1, 1, len(knots) - 1)) * min(2.0 / speed**2, 1 / 30)
    steps = _SPACING * np.exp(1j * _SPACING * np.interp(along, knots, bends).cumsum())
    points = np.append(0.0, steps.cumsum())
    return np.column_stack((points.real, points.imag))


def wheels(config: Config, lane: Lane, truth: Truth, hint: float) -> tuple[float, float]:
    """The furthest that a wheel is from the centre line, and along it."""
    body, turn = config.vehicle, complex(math.cos(truth.yaw), math.sin(truth.yaw))
    places = []
    for arm in (body.front_axle, -body.rear_axle):
        for side in (-0.5j, 0.5j):
            wheel = complex(truth.x, truth.y) + (arm + side * body.width) * turn
            places.append(lane.project(wheel.real, wheel.imag, truth.yaw, hint + arm))
    return max(abs(p.lateral_error) for p in places), max(p.progress for p in places)


def run(seed: int) -> Result:
    rng, event = np.random.default_rng(seed), EVENTS[seed % len(EVENTS)]
    speed = float(rng.uniform(4.0, 16.0))
    config, points = car(rng, seed, speed), road(rng, speed)
    period, whole = config.control.period, fit_lane(points, config=config)
    sight = max(rng.uniform(*_SIGHT), 0.4 * speed**2 + 2 * speed)
    when, share = round(rng.uniform(0.5, 3.0) / period), rng.uniform(0.1, 0.9)
    plant, keeper = Plant(config, *map(float, whole.pose(5.0))), Deployment(config)
    keeper.set_speed_limit(1.2 * speed)
    progress, known, sent, still = 5.0, 0.0, 0, 0.0
    steps = uncertified = held = 0
    clearance, left, reason = math.inf, math.inf, ""
    for k in range(round(_LONGEST / period)):
        truth, struck = plant.truth, k >= when
        progress = whole.project(truth.x, truth.y, truth.yaw, progress).progress
        if (k % _SENT_EVERY == 0 and not struck) or (k == when and event.startswith("lane")):
            ahead = share * min(sight, 0.4 * speed**2 + 20) if struck else sight
            end = progress + (ahead if event == "lane ends" else sight)
            first, last = max(int(progress / _SPACING) - 4, 0), int(end / _SPACING) + 2
            along, edges = _SPACING * np.arange(first, last), []
            if struck and event == "lane narrows":
                half = np.interp(along - progress, (ahead, ahead + 4), (1.75, 0.8))
                normal = half * 1j * np.exp(1j * whole.heading(along))
                offset = np.column_stack((normal.real, normal.imag))
                edges = [points[first:last] + offset, points[first:last] - offset]
            keeper.set_lane(points[first:last], *edges)
            known, sent = max(known, along[-1]), k
        keeper.set_lane_age((k - sent) * period if event == "planner dies" else 0.0)
        measurement = plant.measure()
        if struck and event == "estimator stops":
            if k == when + round(config.node.theta_timeout / period):
                keeper.set_estimate(None)
            out = keeper.keeper.step(measurement)
        else:
            out = keeper.step(measurement)
        keeper.retune()
        if steps or out.certified:
            steps, uncertified = steps + 1, uncertified + (not out.certified)
            held, reason = held + ("last verified stop" in out.notice), reason or out.reason
            off, front = wheels(config, whole, truth, progress)
            clearance = min(clearance, config.lane.width / 2 - off)
            left = min(left, known - front)
        plant.command(out.steering_angle, out.speed, out.acceleration)
        plant.advance(period)
        still = still + period if truth.vx < 0.02 else 0.0
        waited = (k - when) * period - config.node.theta_timeout
        if still > 1.0 or (event == "estimator stops" and waited > _AFTER):
            break
    return Result(seed, event, steps, uncertified, held, clearance, left, reason)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--drives", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=2)
    add_docs_option(parser, "results.md")
    args, results = parser.parse_args(), []
    with multiprocessing.Pool(args.workers) as pool:
        for result in pool.imap_unordered(run, range(args.first, args.first + args.drives)):
            results.append(result)
            if result.failed:
                print(result, flush=True)
    rows = [
        [
            "Event",
            "Drives",
            "Steps",
            "On an earlier stop",
            "Uncertified",
            "To an edge",
            "To the end",
        ]
    ]
    for event, count in sorted(Counter(result.event for result in results).items()):
        _, _, *counts, clearance, left, _ = zip(
            *(r for r in results if r.event == event), strict=True
        )
        sums = [f"{sum(column):,}" for column in counts[:1] + counts[:0:-1]]
        rows.append([event, str(count), *sums, f"{min(clearance):.2f} m", f"{min(left):.2f} m"])
    publish(markdown(rows), "results.md", "stops", args.docs, timed=False)
    return int(any(result.failed for result in results))


if __name__ == "__main__":
    raise SystemExit(main())
