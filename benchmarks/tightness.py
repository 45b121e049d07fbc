"""How wide `riap predict` is on stable systems with ±35 % parameters, and how long it takes.

A ratio is the worst over all times and states, against states that are really reached.
"""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from figures import add_docs_option, markdown, publish

from riap_control.linear import make_system, predict, sets


def spread(*middles: float) -> Any:
    return np.outer(middles, [0.65, 1.35])


def oscillator(stiffness: float, damping: float, horizon: float) -> dict[str, Any]:
    return {
        "A": [[0, 1], [0, 0]], "phi": [[[0, 0], [-1, 0]], [[0, 0], [0, -1]]], "D": [[0], [1]],
        "theta": spread(stiffness, damping), "omega": [[-0.05, 0.05]],
        "x0": [[0.9, 1.1], [-0.1, 0.1]], "horizon": horizon, "step": 0.05,
    }  # fmt: skip


def dense(states: int, parameters: int, seed: int) -> dict[str, Any]:
    """Gaussian matrices, shifted until the slowest corner of Θ decays at 0.3 per second."""
    random = np.random.default_rng([states, parameters, seed])
    phi, theta = 0.7 * random.normal(size=(parameters, states, states)), spread(*[1] * parameters)
    a = random.normal(size=(states, states)) - phi.sum(axis=0)
    slowest = np.linalg.eigvals(a + np.tensordot(sets.vertices(theta), phi, axes=1)).real.max()
    return {
        "A": a - (slowest + 0.3) * np.eye(states), "phi": phi, "theta": theta,
        "D": random.normal(size=(states, 2)), "omega": [[-0.05, 0.1]] * 2,
        "x0": random.normal(size=(states, 1)) + [-0.05, 0.05], "horizon": 4.0, "step": 0.05,
    }  # fmt: skip


def families(seeds: int) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    yield "oscillator, damping ratio 0.25, 5 s", [oscillator(4, 1, 5)]
    yield "oscillator, damping ratio 0.05, 10 s", [oscillator(25, 0.5, 10)]
    yield "stiff, poles near -1 and -10000, 3 s", [oscillator(1e4, 1e4, 3)]
    for d in (1, 2, 3):
        systems = [dense(p, d, seed) for p in range(1, 7) for seed in range(seeds)]
        yield f"{len(systems)} dense, 1 to 6 states, d = {d}, 4 s", systems


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="random systems of each size")
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    rows = [["Systems", "Worst ratio", "Longest processor time"]]
    for name, documents in families(args.seeds):
        ratios, seconds = [], []
        for document in documents:
            began = time.process_time()
            ratios.append(predict(make_system(document)).looseness)
            seconds.append(time.process_time() - began)
        rows.append([name, f"{max(ratios):.2f}", f"{max(seconds):.2f} s"])
    publish(markdown(rows), "results.md", "tightness", args.docs)


if __name__ == "__main__":
    main()
