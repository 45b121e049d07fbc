"""Tune the peers of `compare.py`, and store their gains in `peers/gains.json`.

Each gets the same search: Nelder-Mead on the logarithms of its gains, over five training drives.
It minimises the geometric mean of rms lateral error times rms steering rate.
"""

import argparse
import json
import math

import numpy as np
from peers import GAINS_FILE, GAINS_VERSION, PEERS, make_peer, peer_class
from peers.scenarios import SCENARIOS, plain_speeds, training
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from riap_control.files.output import write_text
from riap_control.sim.drive import drive

DURATION = 25.0
TUNED = [name for name, entry in PEERS.items() if entry[3] == name]


def badness(name, gains, drives):
    """The mean logarithm of error times steering rate; each departure adds 1."""
    total = 0.0
    for config, speeds in drives:
        peer = make_peer(name, config, speeds, gains)
        result = drive(config, controller=peer, duration=DURATION).summary()
        total += math.log(result["rms_error"] * result["rms_steering_rate"]) + result["departures"]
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
    print(f"{name}: {math.exp(best.fun):.3g} m rad/s after {best.nfev} trials, {gains(best.x)}")
    return gains(best.x)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", nargs="+", choices=TUNED, default=TUNED)
    parser.add_argument("--trials", type=int, default=25, help="most trials for each gain")
    parser.add_argument("--start", choices=TUNED, help="begin at the stored gains of this peer")
    args = parser.parse_args()
    drives = [(config, plain_speeds(config, DURATION)) for config in map(training, SCENARIOS)]
    stored = json.loads(GAINS_FILE.read_text())["gains"] if GAINS_FILE.exists() else {}
    for name in args.peers:
        stored[name] = tune(name, drives, args.trials, stored.get(args.start, {}))
        text = json.dumps({"version": GAINS_VERSION, "gains": stored}, indent=2)
        write_text(GAINS_FILE, text + "\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
