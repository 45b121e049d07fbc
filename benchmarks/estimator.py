"""The estimator alone, on simulated cars that are steered through bends without a lane.

Run `python benchmarks/estimator.py`. It prints the tables of docs/estimator.md.
"""

import math
import time
from pathlib import Path

import numpy as np

from riap_control.config import load_config
from riap_control.sim.chassis import commonroad_overrides
from riap_control.sim.plant import Plant
from riap_control.sim.score import holds
from riap_control.vehicle.estimator import StiffnessEstimator
from riap_control.vehicle.model.band import vertices

SPEED = 15.0
PEAK = 2.2
CARS = (1, 2, 3)
CONFIGS = Path(__file__).resolve().parents[1] / "config"


def bends(time, peak=PEAK):
    """To the left and right in turn, 12 s a pair."""
    return peak * np.clip(1.6 * math.sin(2 * math.pi * time / 12), -1, 1)


def one_bend(time):
    """It begins after 15 s of straight."""
    return 2.0 * np.clip((time - 15) / 3, 0, 1)


def drive(car, duration, wanted=bends, speed=SPEED, file=None, **sim):
    """`wanted` gives ay at each time. Returns the configuration, and a row for each step.

    With a parameter `file`, `car` is only the seed.
    """
    sim = {"start_speed": speed, "front_stiffness": 1.0, "rear_stiffness": 1.0, "seed": car} | sim
    overrides = {f"sim.{key}": value for key, value in sim.items()}
    if file:
        config = load_config(CONFIGS / file, overrides)
    else:
        config = load_config(overrides=commonroad_overrides(car) | overrides)
    plant, estimator = Plant(config), StiffnessEstimator(config)
    period, command, trim, rows = config.control.period, None, 0.0, []
    for _ in range(round(duration / period)):
        measurement = plant.measure()
        estimator.update(measurement, command)
        rows.append((measurement, command, np.array(plant.truth.stiffness), estimator.estimate()))
        ay = wanted(plant.time)
        trim += 0.3 * (ay - speed * measurement.yaw_rate) * period
        command = float(config.vehicle.wheelbase / speed**2 * (ay + trim))
        plant.command(command, speed)
        plant.advance(period)
    return config, rows


def inside(rows):
    return np.array([holds(estimate, truth) for _, _, truth, estimate in rows])


def spreads(estimate):
    """Half the width over the middle: of the wider axle, and of front over rear."""
    front, rear = vertices(estimate.stiffness, estimate.stiffness_ratio).T
    front, rear, ratio = (np.ptp(x) / (x.max() + x.min()) for x in (front, rear, front / rear))
    return max(front, rear), ratio


def widths():
    print(
        "| Drive | Widest axle | Front over rear | Bank, m/s² | Truth inside | Steps with a fault |"
    )
    print("|---|---|---|---|---|---|")
    cases = {
        "Bends, gusts at half their bound": {},
        "Bends, no gusts": {"gusts": 0.0},
        "Bends, no gusts and no noise": {"gusts": 0.0, "noise": 0.0},
        "Bends, 0.7 front and 1.3 rear": {"front_stiffness": 0.7, "rear_stiffness": 1.3},
        "Bends, noise and gusts at their limits, linear tyres": {
            "extreme": True, "gusts": 1.0, "tyres": "linear",
        },
        "Bends of 1.4 m/s² at 13 m/s": {"wanted": lambda time: bends(time, 1.4), "speed": 13.0},
        "10 s into one bend of 2 m/s² at 20 m/s, gusts at their bound": {
            "wanted": one_bend, "speed": 20.0, "gusts": 1.0, "duration": 25,
        },
        "Bends, no ay": {"faults": "no_imu"},
        "Bends, no vy": {"faults": "no_vy"},
        "Bends, `ordinary.yaml`": {"file": "ordinary.yaml"},
        "Bends, `rtk.yaml`": {"file": "rtk.yaml"},
    }  # fmt: skip
    for name, sim in cases.items():
        runs = [drive(car, **{"duration": 60} | sim)[1] for car in CARS]
        width, band = np.max([spreads(rows[-1][3]) for rows in runs], axis=0)
        share = np.mean([inside(rows) for rows in runs])
        faults = sum(bool(row[3].fault) for rows in runs for row in rows)
        bank = max(np.median([row[3].bank_error for row in rows]) for rows in runs)
        print(f"| {name} | ±{width:.0%} | ±{band:.0%} | ±{bank:.2f} | {share:.1%} | {faults} |")


def falls():
    print("\n| Grip falls by 40% | In a bend | As a bend begins |\n|---|---|---|")
    cases = {
        "Every signal": ("", None),
        "No ay": ("no_imu", None),
        "No vy": ("no_vy", None),
        "No ay, vy or wheel angle": ("no_imu no_vy no_steering", None),
        "`rtk.yaml`": ("", "rtk.yaml"),
        "`ordinary.yaml`": ("", "ordinary.yaml"),
    }
    for name, (faults, file) in cases.items():
        cells = []
        for start in (21, 24):
            fall = f"grip=0.6@{start} {faults}"
            runs = [drive(car, 60 if file else 34, file=file, faults=fall)[1] for car in CARS]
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
            estimator.estimate()
            replay[index] = time.perf_counter() - start
    median, worst = np.percentile(times.min(axis=0) * 1e6, [50, 100])
    print(f"\nupdate() and estimate(): {median:.0f} µs at the median, {worst:.0f} µs at worst")


if __name__ == "__main__":
    widths()
    falls()
    cost()
