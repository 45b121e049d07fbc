"""Time and memory of `riap calibrate`, and how near it comes to a known truth.

python benchmarks/calibrate.py [--parts speed truth ordinary] [--cars N] [--docs]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).parents[1] / "test" / "support"))

import first_drive
import numpy as np
import recorded_drives as drives
from figures import add_docs_option, markdown, publish

from riap_control.calibration.calibrate import calibrate
from riap_control.config import ConfigWarning

MINUTE = 6000  # samples
FAULTS = {
    "None": lambda log, car, random: {},
    "Five times the noise": lambda log, car, random: drives.noisy(log, 5.0, seed=1),
    "Spikes in 2 % of samples": lambda log, car, random: {
        name: log[name] + random.normal(0, 100 * size, len(log[name])) * _some(log, random)
        for name, size in drives.NOISE.items()
    },
    "Wheel angle 40 ms late": lambda log, car, random: {
        "steering": np.interp(log["time"] - 0.04, log["time"], log["steering"])
    },
    "Steering sign wrong": lambda log, car, random: {"steering": -log["steering"]},
    "Speed in km/h": lambda log, car, random: {"vx": 3.6 * log["vx"]},
    "Steering ratio 5 % off": lambda log, car, random: {"steering": 1.05 * log["steering"]},
    "Steering ratio 20 % off": lambda log, car, random: {"steering": 1.2 * log["steering"]},
    "vy from the rear axle": lambda log, car, random: {"vy": log["vy"] - car.b * log["yaw_rate"]},
    "Yaw inertia 50 % too large": lambda log, car, random: {},
}
TOLD = {"Yaw inertia 50 % too large": lambda car: {"vehicle.yaw_inertia": 1.5 * car.inertia}}
"""The faults that are in the parameters, and not in the log."""


def _some(log, random):
    return random.random(len(log["time"])) < 0.02


def long_log(minutes):
    """One minute over and over, with fresh noise and a short pause at each seam."""
    columns = {name: np.tile(values, minutes) for name, values in drives.drive(gusts=0.5).items()}
    columns["time"] = columns["time"] + 61.0 * (np.arange(minutes * MINUTE) // MINUTE)
    return drives.noisy(columns)


def write(kind, minutes, path):
    if kind == "CSV":
        columns = long_log(minutes)
        header = ",".join(drives.HEADINGS[name] for name in columns)
        np.savetxt(path, np.column_stack(list(columns.values())), "%.7f", ",", header=header)
    else:
        drives.write_bag(path, long_log(minutes), kind)


def speed():
    rows = [["Log at 100 Hz", "Time (s)", "CPU time (s)", "Peak memory (MB)"]]
    for kind, minutes in (("CSV", 60), ("mcap", 60)):
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder) / "drive"
            # Another process writes it, or this one's peak memory would be counted as the child's.
            subprocess.run(
                [sys.executable, __file__, "--write", kind, str(minutes), log], check=True
            )
            command = [sys.executable, "-m", "riap_control.cli", "calibrate", log, "--json"]
            began = time.perf_counter()
            with subprocess.Popen(
                [*command, "--plot", f"{log}.png"], stdout=subprocess.PIPE
            ) as run:
                result = json.load(run.stdout)
                usage = os.wait4(run.pid, 0)[2]
            spent = time.perf_counter() - began
        if not (result["fits"] and drives.SALOON.inside(result["stiffness"])):
            raise SystemExit(
                f"the {kind} log of {minutes} min missed the truth: {result['reason']}"
            )
        cpu, memory = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
        rows.append([f"{minutes} min, {kind}", f"{spent:.1f}", f"{cpu:.1f}", f"{memory:.0f}"])
    return markdown(rows)


def truth(cars):
    warnings.simplefilter("ignore", ConfigWarning)
    cases = {
        "Varied speed": (0.7, ()),
        "Varied speed, no vy": (0.7, ("vy",)),
        "One speed": (1.2, ()),
        "One speed, no vy": (1.2, ("vy",)),
    }
    counts = Counter()
    for seed in range(cars):
        random = np.random.default_rng(seed)
        car, speed, gusts = drives.random_car(random), random.uniform(10, 26), random.uniform(0, 1)
        for case, (slowest, missing) in cases.items():
            speeds = (slowest * speed, 1.2 * speed)
            log = drives.drive(car, 45.0, speeds, 3.3, gusts=gusts, seed=seed, every=4)
            log = drives.noisy(log, seed=seed)
            for fault, spoil in FAULTS.items():
                spoilt = drives.without({**log, **spoil(log, car, random)}, "command", *missing)
                told = TOLD[fault](car) if fault in TOLD else {}
                result = calibrate(drives.as_log(spoilt), car.config(**told))
                right = car.inside(result.stiffness)
                counts[fault, case, "refused" if not result.fits else right] += 1
    rows = [[f"Fault ({cars} cars)", *cases]]
    for fault in FAULTS:
        cells = ([counts[fault, case, kind] for kind in (True, "refused", False)] for case in cases)
        rows.append([fault, *(" / ".join(map(str, cell)) for cell in cells)])
    return markdown(rows)


def ordinary(cars):
    """The guide's drive. Of the car, `riap calibrate` is told only its mass and geometry."""
    car = drives.Car(1600.0, 2700.0, 1.2, 1.5, *first_drive.STIFFNESS)
    logs = (drives.as_log(first_drive.record(seed)) for seed in range(cars))
    found = [calibrate(log, car.config()).parameters for log in logs]
    if not all(found):
        raise SystemExit("a drive of the ordinary car was refused")
    values = {
        key: np.array([each[key] for each in found])
        for key in found[0]
        if all(key in each for each in found)
    }
    front, rear = values["tyres.front_stiffness"] / 1e3, values["tyres.rear_stiffness"] / 1e3
    lateness = values["steering.delay"] + values["steering.time_constant"]
    figures = (
        ("Steering delay + lag (s)", first_drive.LATENESS, lateness),
        ("`steering.natural_frequency` (rad/s)", 18, values["steering.natural_frequency"]),
        ("`steering.max_rate` (rad/s)", 0.4, values["steering.max_rate"]),
        ("`steering.scale`", 1, values["steering.scale"]),
        ("`bounds.backlash` (mrad)", 1e3 * first_drive.BACKLASH, 1e3 * values["bounds.backlash"]),
        ("`speed.delay` (s)", 0.3, values["speed.delay"]),
        ("`speed.time_constant` (s)", 0.5, values["speed.time_constant"]),
        ("`bounds.speed_scale`", 0.01, values["bounds.speed_scale"]),
        ("Front stiffness, low end (kN/rad)", car.front / 1e3, front[:, 0]),
        ("Front stiffness, high end", car.front / 1e3, front[:, 1]),
        ("Rear stiffness, low end", car.rear / 1e3, rear[:, 0]),
        ("Rear stiffness, high end", car.rear / 1e3, rear[:, 1]),
    )
    rows = [
        [name, f"{true:.3g}", f"{got.min():.3g} to {got.max():.3g}"] for name, true, got in figures
    ]
    return markdown([["Value", "Truth", f"Written ({cars} drives)"], *rows])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parts = ("speed", "truth", "ordinary")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--cars", type=int, default=12)
    parser.add_argument("--write", nargs=3, help=argparse.SUPPRESS)
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    if args.write:
        write(args.write[0], int(args.write[1]), args.write[2])
        return
    if "speed" in args.parts:
        publish(speed(), "results.md", "calibration-time", args.docs)
    if "truth" in args.parts:
        publish(truth(args.cars), "results.md", "truth", args.docs, timed=False)
    if "ordinary" in args.parts:
        publish(ordinary(args.cars), "results.md", "ordinary", args.docs, timed=False)


if __name__ == "__main__":
    main()
