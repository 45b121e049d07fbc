"""Tune the peers of `compare.py`, and store their gains in `peers/gains.json`.

Each gets the same search: Nelder-Mead on the logarithms of its gains, for each car, over its
scenarios with other bends and noise. It minimises the geometric mean of rms error squared times rms
steering rate. With the error unsquared, a car with a drifting localiser is tuned to hardly steer.
"""

import argparse
import json
import math

import numpy as np
from peers import GAINS_FILE, GAINS_VERSION, PEERS, peer_class, stored_gains
from peers.calibration import calibrated
from peers.pace import by_the_bends
from peers.scenarios import CARS, TRAINING_SEED, scenario
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from riap_control.files.output import write_text
from riap_control.sim.drive import drive

DURATION = 25.0
TUNED = [name for name, entry in PEERS.items() if entry[3] == name]


def badness(name, gains, drives):
    """The mean logarithm of error squared times steering rate; each departure adds 1."""
    total = 0.0
    for config, believed in drives:
        peer = peer_class(name)(believed, by_the_bends(believed), gains)
        result = drive(config, controller=peer, duration=DURATION).summary()
        total += math.log(result["rms_error"] ** 2 * result["rms_steering_rate"])
        total += result["departures"]
    return total / len(drives)


def tune(name, drives, per_gain, known):
    """Search from the `known` gains, and from the peer's own first guess for any other."""
    start = {gain: known.get(gain, guess) for gain, guess in peer_class(name).START.items()}

    def gains(logarithms):
        values = (float(f"{value:.4g}") for value in np.exp(logarithms))
        return dict(zip(start, values, strict=True))

    first = np.log(list(start.values()))
    simplex = np.vstack([first, first - 0.7 * np.eye(len(first))])
    options = {
        "initial_simplex": simplex,
        "maxfev": per_gain * len(first),
        "xatol": 0.1,
        "fatol": 0.003,
    }
    best = minimize(
        lambda point: badness(name, gains(point), drives), first, method="Nelder-Mead",
        options=options,
    )  # fmt: skip
    print(f"{name}: {math.exp(best.fun):.3g} m² rad/s after {best.nfev} trials, {gains(best.x)}")
    return gains(best.x)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", nargs="+", choices=TUNED, default=TUNED)
    parser.add_argument("--cars", nargs="+", choices=CARS, default=list(CARS))
    parser.add_argument("--trials", type=int, default=10, help="most trials for each gain")
    args = parser.parse_args()
    stored = stored_gains()
    for car in args.cars:
        configs = (scenario(car, name, TRAINING_SEED) for name in CARS[car][1])
        drives = [(config, calibrated(config)) for config in configs]
        for name in args.peers:
            stored[car][name] = tune(name, drives, args.trials, stored[car].get(name, {}))
            text = json.dumps({"version": GAINS_VERSION, "gains": stored}, indent=2)
            write_text(GAINS_FILE, text + "\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
