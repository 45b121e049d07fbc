"""Our lane keeper beside six others, on the same car, road, noise, delay and speed profile.

python benchmarks/compare.py [--peers ...] [--scenarios ...] [--out DIR] [--docs]
"""

import argparse
import gc
import sys
import time
from importlib.metadata import version
from itertools import islice, product
from pathlib import Path

import numpy as np
from figures import Figure, add_docs_option, goals, markdown, publish, status
from peers import PEERS, make_peer, peer_class
from peers.scenarios import DURATION, SCENARIOS, scenario
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from riap_control.files.output import write_json, write_text
from riap_control.reach import predictor as tight
from riap_control.sim.deployment import Deployment
from riap_control.sim.drive import driving

OURS, ALONE = "riap", "riap-without-retune"
RESULTS_VERSION = 1
TITLES = {OURS: "**riap_control**", ALONE: "The same without `retune`"}
TITLES |= {name: entry[0] for name, entry in PEERS.items()}
GOALS = {"cvxpy": 0.5, "do-mpc": 0.1, "osqp": None}
"""The share of each peer's step time that ours may take."""
TURN = 40
"""Steps that one controller drives before the next takes over."""
# Lower is better in each. key: (heading, factor, decimals)
MEASURES = {
    "rms_error": ("Error, rms (mm)", 1e3, 1),
    "max_error": ("Error, worst (mm)", 1e3, 0),
    "departures": ("Departures", 1, 0),
    "rms_steering_rate": ("Steering rate, rms (mrad/s)", 1e3, 1),
    "rms_lateral_jerk": ("Lateral jerk, rms (m/s³)", 1, 2),
}
TIMES = ("median", "p99", "max")
TIE = 0.05
"""Two figures within this share of each other count as equal."""


def timed(controller, method):
    """A list that gets the time of each later call of this method."""
    times, call = [], getattr(controller, method)

    def stopwatch(*args, **options):
        began = time.perf_counter()
        result = call(*args, **options)
        times.append(time.perf_counter() - began)
        return result

    setattr(controller, method, stopwatch)
    return times


def take_turns(drives, first_turn):
    """The trace of each drive. They advance together, so that all meet the machine in one state."""
    # As the nodes do. Otherwise a collection in one step walks the objects of every other peer.
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    traces, running, length = {}, dict(drives), first_turn
    while running:
        for name, steps in list(running.items()):
            for traces[name] in islice(steps, length):
                if traces[name].end:
                    del running[name]
        length = TURN
    return traces


def run_scenario(name, peers, seed, duration, first_turn):
    """The summary of each controller's drive. Ours leads, and the peers repeat its speeds."""
    config, speeds = scenario(name, seed), []
    controllers = {OURS: Deployment(config), ALONE: Deployment(config)}
    controllers[ALONE].retune = lambda: None
    controllers |= {peer: make_peer(peer, config, speeds) for peer in peers}
    times = {who: timed(controller, "step") for who, controller in controllers.items()}
    idle = timed(controllers[OURS], "retune")
    watchers = {OURS: lambda _, out, __: speeds.append(out.speed)}
    drives = {
        who: driving(config, None, controller, duration, watchers.get(who))
        for who, controller in controllers.items()
    }
    traces = take_turns(drives, first_turn)
    results = {who: traces[who].summary() | {"times": times[who]} for who in controllers}
    results[OURS]["idle"] = idle
    for peer in peers:
        results[peer]["solver_failures"] = controllers[peer].failures
    return results


def over_rounds(drives):
    """One summary of identical drives. Each step counts with its least time, but for the worst."""
    result, times = drives[0], np.array([one.pop("times") for one in drives])
    least = times.min(axis=0)
    result["step_time"] = {
        "median": float(np.median(least)), "p99": float(np.percentile(least, 99)),
        "max": float(times.max()),
    }  # fmt: skip
    result["step_time_by_round"] = {
        "median": np.median(times, axis=1).tolist(),
        "p99": np.percentile(times, 99, axis=1).tolist(),
    }
    if "idle" in result:
        idle = np.min([one.pop("idle") for one in drives], axis=0)
        result["idle_time"] = {"mean": float(idle.mean()), "p99": float(np.percentile(idle, 99))}
    return result


def scenario_table(results):
    headings = [heading for heading, _, _ in MEASURES.values()]
    rows = [["Controller", *headings, "Mean speed (m/s)", "Step: median / p99 / worst (ms)"]]
    for name, result in results.items():
        rows.append([
            TITLES[name],
            *(f"{result[key] * factor:.{n}f}" for key, (_, factor, n) in MEASURES.items()),
            f"{result['mean_speed']:.1f}",
            " / ".join(f"{1e3 * result['step_time'][key]:.2f}" for key in TIMES),
        ])  # fmt: skip
    idle = {key: 1e3 * seconds for key, seconds in results[OURS]["idle_time"].items()}
    notes = [
        f"riap_control certified {100 * results[OURS]['certified_share']:.1f} % of its steps.",
        f"`retune` took {idle['mean']:.2f} ms on average, and {idle['p99']:.1f} ms at p99.",
    ]
    for name, result in results.items():
        if result["end"] != "time is up":
            notes.append(f"{TITLES[name]}: {result['end']} after {result['duration']:.0f} s.")
        if result.get("solver_failures"):
            notes.append(f"{TITLES[name]}: {result['solver_failures']} solves did not converge.")
    return markdown(rows) + "\n\n" + " ".join(notes)


def peer_wins(everything):
    """A row for each scenario and measure in which some peer is clearly better than ours."""
    rows = []
    for name, results in everything.items():
        for key, (heading, factor, n) in MEASURES.items():
            values = {who: result[key] for who, result in results.items() if who != ALONE}
            best = min(values, key=values.get)
            if values[best] < (1 - TIE) * values[OURS]:
                shown = (f"{values[controller] * factor:.{n}f}" for controller in (best, OURS))
                rows.append([SCENARIOS[name][0], heading, TITLES[best], *shown])
    if not rows:
        return f"No peer is better by more than {100 * TIE:.0f} % in error, effort or jerk."
    return markdown([["Scenario", "Measure", "Best peer", "Its figure", "Ours"], *rows])


def speed_figures(everything, peers):
    """Our step time as a share of a peer's, over the scenarios."""
    figures = []
    for who, label in ((OURS, "Our step"), (ALONE, "Without `retune`,")):
        for peer, key in product((peer for peer in GOALS if peer in peers), ("median", "p99")):
            pairs = [(results[who], results[peer]) for results in everything.values()]
            shares = [ours["step_time"][key] / other["step_time"][key] for ours, other in pairs]
            single = [np.divide(*(one["step_time_by_round"][key] for one in p)) for p in pairs]
            goal = GOALS[peer] if who == OURS else None
            figures.append(Figure(
                f"{label} over {TITLES[peer]}: {key}",
                f"{np.min(shares):.3f} to {np.max(shares):.3f} "
                f"(single drives: {np.min(single):.2f} to {np.max(single):.2f})",
                f"at most {goal:g}" if goal else "",
                max(shares) <= goal if goal else None,
            ))  # fmt: skip
    return figures


def report(everything, figures, versions):
    parts = [f"### {SCENARIOS[name][0]}\n\n{scenario_table(r)}" for name, r in everything.items()]
    parts.append("### Where a peer is better\n\n" + peer_wins(everything))
    if figures:
        parts.append("### Step time, over the scenarios\n\n" + goals(figures))
    kernel = "compiled" if tight.COMPILED else "NumPy"
    libraries = ", ".join(f"{name} {number}" for name, number in versions.items())
    return "\n\n".join([*parts, f"With the {kernel} predictor, and {libraries}."])


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--seed", type=int, default=0, help="of the roads, the noise and the gusts")
    parser.add_argument("--duration", type=float, default=DURATION, help="of each drive, in s")
    parser.add_argument("--rounds", type=int, default=3, help="times that each drive is timed")
    parser.add_argument("--out", type=Path, help="a directory for compare.md and compare.json")
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    if not 0 < args.duration <= 3600 or args.seed < 0:
        parser.error("--duration must be over 0 and at most 3600, and --seed not negative")
    if not 1 <= args.rounds <= 100:
        parser.error("--rounds must be from 1 to 100")
    for peer in args.peers:
        try:
            peer_class(peer)
        except ImportError as error:
            parser.error(f"{peer} needs {error.name}: pip install '.[benchmarks]', or use --peers")
    return args


def main() -> int:
    args = parse_arguments()
    rounds = [{} for _ in range(args.rounds)]
    with threadpool_limits(1):
        for index, name in tqdm(list(product(range(args.rounds), args.scenarios)), disable=None):
            # A turn begins with cold caches, so each round has them begin at other steps.
            first_turn = TURN - index * TURN // args.rounds
            rounds[index][name] = run_scenario(
                name, args.peers, args.seed, args.duration, first_turn
            )
    everything = {
        name: {who: over_rounds([one[name][who] for one in rounds]) for who in results}
        for name, results in rounds[0].items()
    }
    libraries = ["numpy", "scipy", "osqp", "cvxpy"] + ["do-mpc", "casadi"] * (
        "do-mpc" in args.peers
    )
    versions = {"Python": sys.version.split()[0], **{name: version(name) for name in libraries}}
    figures = speed_figures(everything, args.peers)
    text = report(everything, figures, versions)
    publish(text, "results.md", "compare", args.docs)
    if args.out:
        write_text(args.out / "compare.md", text + "\n")
        about = {"version": RESULTS_VERSION, "seed": args.seed, "libraries": versions}
        write_json(args.out / "compare.json", {**about, "scenarios": everything})
    return status(figures)


if __name__ == "__main__":
    sys.exit(main())
