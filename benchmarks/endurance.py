"""An hour on the default circuit, with changing grip and injected faults (Linux).

python benchmarks/endurance.py [--minutes 60] [--out DIR] [--docs]
"""

import argparse
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from figures import Figure, add_docs_option, goals, publish, status
from tqdm import tqdm

from riap_control import load_config
from riap_control.sim.campaign import draws
from riap_control.sim.campaign.plan import Drive
from riap_control.sim.drive import drive
from riap_control.sim.report import write_report
from riap_control.sim.score import holds

SURFACE = 120.0  # s between changes of grip
SLOT = 45.0  # s; each holds one fault
DRY = 1.2  # of the prior's middle, so that 40 % less is still inside the prior
CORNERING = 1.0  # m/s²
FLAT = 5.0  # MB


def schedule(duration: float, seed: int) -> tuple[list[str], list[str]]:
    """Sudden changes of grip, and every other kind of fault that a campaign draws, in turn."""
    random = np.random.default_rng(seed)
    surfaces = [
        f"grip={0.6 if turn % 2 == 0 else random.uniform(0.65, 0.9):.2f}@{start:g}+{SURFACE:g}"
        for turn, start in enumerate(np.arange(SURFACE, duration, 2 * SURFACE))
    ]
    kinds = [kind for kind in draws.FAULTS if "grip" not in kind]
    faults = []
    for turn, slot in enumerate(np.arange(SLOT, duration - SLOT, SLOT)):
        kind = kinds[turn % len(kinds)]
        value, lasts = draws.FAULTS[kind]
        text = f"{draws.fault_value(random, kind, value)}@{slot + random.uniform(0, 15):.2f}"
        faults.append(f"{text}+{random.uniform(*lasts or (15, 25)):.2f}")
    return surfaces, faults


class Watch:
    """Follows the memory, and the stretches with the truth outside Θ̂."""

    def __init__(self, bar: tqdm) -> None:
        self.memory: list[float] = []
        self.longest_outside = self.most_cornering = 0.0
        self._bar = bar
        self._inside = self._cornering = self._time = 0.0

    def __call__(self, truth, out, share: float) -> None:
        if 100 * share >= len(self.memory):
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            self.memory.append(pages * os.sysconf("SC_PAGE_SIZE") / 1e6)
            self._bar.update()
        if holds(out, truth.stiffness):
            self._inside, self._cornering = truth.time, 0.0
        elif abs(truth.vx * truth.yaw_rate) >= CORNERING:
            self._cornering += truth.time - self._time
        self._time = truth.time
        self.most_cornering = max(self.most_cornering, self._cornering)
        self.longest_outside = max(self.longest_outside, truth.time - self._inside)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=60.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", metavar="DIR", help="write the drive's report there")
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    duration = 60 * args.minutes
    surfaces, faults = schedule(duration, args.seed)
    values = {"sim.front_stiffness": DRY, "sim.rear_stiffness": DRY, "sim.seed": args.seed}
    values["sim.faults"] = " ".join(surfaces + faults)
    with tqdm(total=101, disable=None) as bar:
        watch = Watch(bar)
        trace = drive(load_config(overrides=values), duration=duration, on_step=watch)
    got = trace.summary()
    settled, last = watch.memory[len(watch.memory) // 4], watch.memory[-1]
    driven = f"{got['duration'] / 60:.0f} min, {got['distance'] / 1e3:.1f} km"
    changes = int(duration // SURFACE - (duration % SURFACE == 0))
    figures = [
        Figure("Driven", driven, f"{args.minutes:g} min", got["end"] == "time is up"),
        Figure("Mean speed", f"{got['mean_speed']:.1f} m/s", "≥ 10 m/s", got["mean_speed"] >= 10),
        Figure("Injected", f"{changes} changes of grip, {len(faults)} faults"),
        Figure("Departures", str(got["departures"]), "0", got["departures"] == 0),
        Figure("Largest lateral error", f"{got['max_error']:.2f} m"),
        Figure("Steps certified", f"{got['certified_share']:.1%} of {got['steps']:,}"),
        Figure("Steps certified with the truth outside Θ̂", str(got["certified_outside_theta"])),
        Figure("Longest stretch with the truth outside Θ̂", f"{watch.longest_outside:.1f} s"),
        Figure(
            f"Most cornering in such a stretch, at {CORNERING:g} m/s² or more",
            f"{watch.most_cornering:.1f} s", "≤ 5 s", watch.most_cornering <= 5,
        ),
        Figure("Steps outside the tube", str(got["tube_escapes"])),
        Figure(
            "Resident memory after a quarter, and at the end", f"{settled:.0f} MB, {last:.0f} MB",
            f"within {FLAT:g} MB", last - settled <= FLAT,
        ),
    ]  # fmt: skip
    publish(goals(figures), "results.md", "endurance", args.docs)
    if status(figures):
        print(Drive(0, "faults", values, duration).command(), file=sys.stderr)
    if args.out:
        print(f"Report: {write_report(trace, args.out)}")
    return status(figures)


if __name__ == "__main__":
    sys.exit(main())
