"""The estimator alone, on simulated cars that are steered through bends without a lane.

python benchmarks/estimator.py [--docs]
"""

import argparse
import math
from pathlib import Path

import numpy as np
from figures import add_docs_option, markdown, publish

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
    table = [["Drive", "Wider axle", "Front over rear", "Truth inside", "Faults"]]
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
        table.append([name, f"±{width:.0%}", f"±{band:.0%}", f"{share:.1%}", str(faults)])
    return markdown(table)


def falls():
    table = [["Grip falls by 40%", "In a bend", "As a bend begins"]]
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
        table.append([name, *cells])
    return markdown(table)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_docs_option(parser, "results.md")
    docs = parser.parse_args().docs
    publish(widths(), "results.md", "estimator", docs, timed=False)
    publish(falls(), "results.md", "grip-change", docs, timed=False)


if __name__ == "__main__":
    main()
