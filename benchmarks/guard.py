"""Other controllers under the keeper's guard, on a simulated car with load transfer and gusts."""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
from figures import add_docs_option, markdown, publish
from tqdm import tqdm

from riap_control import load_config
from riap_control.sim.deployment import Deployment
from riap_control.sim.drive import drive
from riap_control.sim.roads import load_road
from riap_control.vehicle.lane import fit_lane

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))
import proposers  # noqa: E402

ROAD = "winding:length=3000,radius=150"
SETTINGS = {"speed.target": 18, "sim.start_speed": 18, "sim.centre_height": 0.2}
GOAL = 0.95
HALVINGS = 3
SWING = 5.0  # s for which the search keeps to one side
HEADING = [
    "Controller", "Guarantee", "Distance, km", "Mean speed, m/s", "Passed", "Certified",
    "Least room, m", "Departures", "Tube escapes",
]  # fmt: skip


def search_on_copies(config, keeper):
    """Bisects for the most outward command that passes, on forks of this very process."""
    most = 0.999 * config.steering.max_rate * config.control.period

    def passes(measurement, angle):
        if (child := os.fork()) == 0:
            os._exit(keeper.step(measurement, proposed=angle).intervened)
        return os.waitpid(child, 0)[1] == 0

    def propose(measurement, last):
        sent = 0.0 if last is None else last.steering_angle
        outwards = most if measurement.time // SWING % 2 else -most
        good, bad = -1.0, 1.0
        for _ in range(HALVINGS):
            share = (good + bad) / 2
            good, bad = (
                (share, bad) if passes(measurement, sent + share * outwards) else (good, share)
            )
        return sent + good * outwards

    return propose


def run(name, guarantee, seed, duration):
    config = load_config(overrides={**SETTINGS, "control.guarantee": guarantee, "sim.seed": seed})
    road, keeper, passed = load_road(ROAD), Deployment(config), []
    if name == "search_on_copies":
        proposer = search_on_copies(config, keeper)
    else:
        lane = fit_lane(road.centre, road.left, road.right, config=config)
        proposer = getattr(proposers, name)(config, lane)
    guarded = proposers.Guarded(keeper, proposer)
    trace = drive(
        config, road, guarded, duration, lambda _, out, __: passed.append(not out.intervened)
    )
    return {**trace.summary(), "passed": np.mean(passed)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="drives for each row")
    parser.add_argument("--duration", type=float, default=40.0, help="seconds of each drive")
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    tqdm.monitor_interval = 0  # a process that forks must have no other thread
    names = ["sensible", "pull", "full_lock", "search", "search_on_copies"]
    cases = [(name, guarantee) for name in names for guarantee in ("stop", "horizon")]
    rows, failed = [HEADING], False
    for name, guarantee in tqdm(cases, disable=None, leave=False):
        slow = name == "search_on_copies"
        seeds, duration = (1, args.duration / 2) if slow else (args.seeds, args.duration)
        drives = [run(name, guarantee, seed, duration) for seed in range(seeds)]
        each = {key: np.array([one[key] for one in drives], object) for key in drives[0]}
        passed, departures, escapes = (each[k] for k in ("passed", "departures", "tube_escapes"))
        failed |= departures.any() or escapes.any() or (name == "sensible" and passed.min() < GOAL)
        rows.append([
            f"`{name}`", f"`{guarantee}`", f"{each['distance'].sum() / 1000:.1f}",
            f"{each['mean_speed'].mean():.1f}", f"{100 * passed.mean():.1f} %",
            f"{100 * each['certified_share'].mean():.1f} %", f"{each['min_clearance'].min():.2f}",
            str(departures.sum()), str(escapes.sum()),
        ])  # fmt: skip
    publish(markdown(rows), "results.md", "guard", args.docs)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
