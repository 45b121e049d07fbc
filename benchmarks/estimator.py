"""The estimator alone, on simulated cars that are steered through bends without a lane.

Run `python benchmarks/estimator.py`. It prints the tables of docs/estimator.md.
"""

import math
import time

import numpy as np

from riap_control.config import load_config
from riap_control.sim.chassis import commonroad_overrides
from riap_control.sim.plant import Plant
from riap_control.vehicle.estimator import StiffnessEstimator

SPEED = 15.0
PEAK = 2.2
CARS = (1, 2, 3)


def drive(car, duration, **sim):
    """Alternate bends of 12 s a pair. Returns the configuration, and a row for each step."""
    sim = {"start_speed": SPEED, "front_stiffness": 1.0, "rear_stiffness": 1.0, "seed": car} | sim
    overrides = commonroad_overrides(car) | {f"sim.{key}": value for key, value in sim.items()}
    config = load_config(overrides=overrides)
    plant, estimator = Plant(config), StiffnessEstimator(config)
    period, command, trim, rows = config.control.period, None, 0.0, []
    for _ in range(round(duration / period)):
        measurement = plant.measure()
        estimator.update(measurement, command)
        rows.append((measurement, command, np.array(plant.truth.stiffness), estimator.estimate()))
        wanted = PEAK * np.clip(1.6 * math.sin(2 * math.pi * plant.time / 12), -1, 1)
        trim += 0.3 * (wanted - SPEED * measurement.yaw_rate) * period
        command = float(config.vehicle.wheelbase / SPEED**2 * (wanted + trim))
        plant.command(command, SPEED)
        plant.advance(period)
    return config, rows


def inside(rows):
    return np.array(
        [((e.stiffness[:, 0] <= t) & (t <= e.stiffness[:, 1])).all() for _, _, t, e in rows]
    )


def widths():
    print("| A minute of bends | Widest Θ̂ | Truth inside | Steps with a fault |\n|---|---|---|---|")
    cases = {
        "Middle of the prior, gusts at half their bound": {},
        "Middle of the prior, no gusts": {"gusts": 0.0},
        "Middle of the prior, no gusts and no noise": {"gusts": 0.0, "noise": 0.0},
        "0.7 front and 1.3 rear": {"front_stiffness": 0.7, "rear_stiffness": 1.3},
        "Noise and gusts at their limits, linear tyres": {
            "extreme": True, "gusts": 1.0, "tyres": "linear",
        },
    }  # fmt: skip
    for name, sim in cases.items():
        runs = [drive(car, 60, **sim)[1] for car in CARS]
        boxes = np.concatenate([rows[-1][3].stiffness for rows in runs])
        width = (np.diff(boxes).ravel() / boxes.sum(axis=1)).max()
        share = np.mean([inside(rows) for rows in runs])
        faults = sum(bool(row[3].fault) for rows in runs for row in rows)
        print(f"| {name} | ±{width:.0%} | {share:.1%} | {faults} |")


def falls():
    print("\n| Grip falls by 40% | In a bend | As a bend begins |\n|---|---|---|")
    cases = {
        "Every signal": "",
        "No ay": "no_imu",
        "No vy": "no_vy",
        "No ay, vy or wheel angle": "no_imu no_vy no_steering",
    }
    for name, faults in cases.items():
        cells = []
        for start in (21, 24):
            runs = [drive(car, 34, faults=f"grip=0.6@{start} {faults}")[1] for car in CARS]
            last = max(rows[np.flatnonzero(~inside(rows))[-1]][0].time for rows in runs)
            cells.append(f"{last + 0.05 - start:.2f} s")
        print(f"| {name} | {' | '.join(cells)} |")


def cost():
    """Each call's least time over a few replays, which leaves out the operating system's pauses."""
    config, rows = drive(2, 60)
    times = np.empty((5, len(rows)))
    for replay in times:
        estimator = StiffnessEstimator(config)
        for index, (measurement, command, _, _) in enumerate(rows):
            start = time.perf_counter()
            estimator.update(measurement, command)
            replay[index] = time.perf_counter() - start
    median, worst = np.percentile(times.min(axis=0) * 1e6, [50, 100])
    print(f"\nupdate(): {median:.0f} µs at the median, {worst:.0f} µs at worst")


if __name__ == "__main__":
    widths()
    falls()
    cost()
