"""Our lane keeper beside others: tracking, the price of the certificate in speed, and step time.

python benchmarks/compare.py [--peers ...] [--cars ...] [--scenarios ...] [--out DIR] [--docs]
"""

import argparse
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
from figures import Figure, add_docs_option, goals, markdown, publish, status
from peers import PEERS, make_peer, peer_class
from peers.calibration import calibrated
from peers.pace import by_the_bends, repeating
from peers.scenarios import CARS, DURATION, SCENARIOS, scenario
from threadpoolctl import threadpool_limits
from tqdm import tqdm
from turns import TURN, take_turns, timed

from riap_control.files.output import write_json, write_text
from riap_control.reach import predictor
from riap_control.sim.deployment import Deployment
from riap_control.sim.drive import driving

RESULTS_VERSION = 2
TOWN_SPEEDS = (10, 13)  # m/s; `reaction` certifies the ordinary car on a straight up to the last
LEADER, MPC, OWN_PACE = "horizon", "daqp", "daqp-own-pace"
GUARANTEES = ("reaction", LEADER, "stop")
# Our keeper. name: (title, parameters, the cars that it drives)
KEEPERS = {
    LEADER: ("`horizon`", {}, CARS),
    "reaction": ("`reaction`", {"control.guarantee": "reaction"}, CARS),
    "stop": ("`stop`", {"control.guarantee": "stop"}, ("default",)),
}
for speed in TOWN_SPEEDS:
    slowly = {"control.guarantee": "reaction", "speed.target": speed, "sim.start_speed": speed}
    KEEPERS[f"reaction-{speed}"] = f"`reaction` at {speed} m/s", slowly, ("ordinary",)
TITLES = {name: f"riap_control, {entry[0]}" for name, entry in KEEPERS.items()}
TITLES |= {name: entry[0] for name, entry in PEERS.items()} | {OWN_PACE: "MPC at its own speed"}
GOALS = {
    ("default", LEADER, "cvxpy"): 0.5,
    ("default", LEADER, "hpipm"): 1.0,
    ("default", "stop", "cvxpy"): 2.0,
    ("ordinary", LEADER, "cvxpy"): 1.0,
    ("ordinary", "reaction-13", "cvxpy"): 1.0,
}
"""(car, keeper, peer): the most that our step may take, over the peer's."""
PERCENTILES = {"median": 50, "p99": 99}
LIBRARIES = {"daqp": ("daqp",), "hpipm": ("casadi",), "cvxpy": ("cvxpy", "osqp")}


def run_round(car, name, believed, args, first_turn):
    """The summary of each controller's drive, with the times of its steps."""
    config, commands = scenario(car, name, args.seed), []
    configs = {
        who: scenario(car, name, args.seed, **values)
        for who, (_, values, cars) in KEEPERS.items()
        if car in cars
    }
    keepers = {who: Deployment(each) for who, each in configs.items()}
    peers = {who: make_peer(who, car, believed, repeating(commands)) for who in args.peers}
    peers[OWN_PACE] = make_peer(MPC, car, believed, by_the_bends(believed))
    for who in args.peers:
        peers[who].prepare()
    controllers = keepers | peers
    times = {who: {"times": timed(each, "step")} for who, each in controllers.items()}
    for who, keeper in keepers.items():
        times[who]["idle"] = timed(keeper, "retune")
    watchers = {LEADER: lambda _, out, __: commands.append((out.speed, out.acceleration))}
    drives = {
        who: driving(configs.get(who, config), None, each, args.duration, watchers.get(who))
        for who, each in controllers.items()
    }
    results = {who: t.summary() | times[who] for who, t in take_turns(drives, first_turn).items()}
    for who, peer in peers.items():
        results[who]["solver_failures"] = peer.failures
    return results


def run_scenario(car, name, args):
    """The rounds are identical drives, and each step counts with its least time."""
    believed = calibrated(scenario(car, name, args.seed))
    # A turn begins with cold caches, so each round has them begin at other steps.
    turns = (TURN - index * TURN // args.rounds for index in range(args.rounds))
    rounds = [run_round(car, name, believed, args, first_turn) for first_turn in turns]
    for who, result in rounds[0].items():
        for key in result.keys() & {"times", "idle"}:
            result[key] = np.min([one[who][key] for one in rounds], axis=0)
        result["step_time"] = percentiles(result["times"])
    return rounds[0]


def percentiles(times):
    return {key: float(np.percentile(times, rank)) for key, rank in PERCENTILES.items()}


def by_drive(everything, headings, cell):
    """A table with a row for each drive, and a column for each of these controllers that drove."""
    drives = [
        (f"{car.capitalize()}: {SCENARIOS[name][0].lower()}", results)
        for car, scenarios in everything.items()
        for name, results in scenarios.items()
    ]
    shown = [who for who in headings if any(who in results for _, results in drives)]
    rows = [
        [title, *(cell(who, results[who]) if who in results else "" for who in shown)]
        for title, results in drives
    ]
    return markdown([["Car and road", *map(headings.get, shown)], *rows])


def mishaps(result):
    notes = [] if result["end"] == "time is up" else [result["end"]]
    for key in ("departures", "false_certificates", "solver_failures"):
        if result.get(key):
            notes.append(f"{key.replace('_', ' ')}: {result[key]}")
    return f" (**{', '.join(notes)}**)" if notes else ""


def tracking_table(everything):
    """The MPC's three solvers steer alike, so one stands for all."""

    def cell(_, r):
        errors = f"{1e3 * r['rms_error']:.0f} / {1e3 * r['max_error']:.0f}"
        return f"{errors} / {1e3 * r['rms_steering_rate']:.1f}{mishaps(r)}"

    others = {who: TITLES[who] for who in ("stanley", "look-ahead")}
    return by_drive(everything, {LEADER: "riap_control", MPC: "MPC", **others}, cell)


def speed_table(everything):
    def cell(who, r):
        certified = f", {100 * r['certified_share']:.0f} %" if who in KEEPERS else ""
        return f"{r['mean_speed']:.1f}{certified}{mishaps(r)}"

    ours = {who: entry[0] for who, entry in KEEPERS.items()}
    return by_drive(everything, {OWN_PACE: TITLES[OWN_PACE], **ours}, cell)


def time_table(everything):
    """Over all the steps of each car's scenarios."""

    def cell(car, who, key):
        times = [results[who][key] for results in everything[car].values() if who in results]
        found = percentiles(np.concatenate(times)).values() if times else ()
        return " / ".join(f"{1e3 * seconds:.2f}" for seconds in found)

    lines = [(TITLES[who], who, "times") for who in GUARANTEES]
    lines.append(("`retune` between steps, under `horizon`", LEADER, "idle"))
    lines += [(TITLES[who], who, "times") for who in PEERS]
    rows = [[title, *(cell(car, who, key) for car in everything)] for title, who, key in lines]
    headings = ["Median / p99 (ms)", *(f"{car.capitalize()} car" for car in everything)]
    return markdown([headings, *(row for row in rows if any(row[1:]))])


def time_figures(everything, peers):
    """Our step time over a peer's, from the best scenario to the worst."""
    figures = []
    for (car, who, peer), goal in GOALS.items():
        if car in everything and peer in peers:
            drives = everything[car].values()
            shares = {
                key: [each[who]["step_time"][key] / each[peer]["step_time"][key] for each in drives]
                for key in PERCENTILES
            }
            figures.append(Figure(
                f"{car.capitalize()} car, {KEEPERS[who][0]}, over {TITLES[peer]}",
                "; ".join(f"{key} {min(s):.2f} to {max(s):.2f}" for key, s in shares.items()),
                f"at most {goal:g}", max(map(max, shares.values())) <= goal,
            ))  # fmt: skip
    return figures


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--cars", nargs="+", choices=CARS, default=list(CARS))
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--seed", type=int, default=0, help="of the roads, the noise and the gusts")
    parser.add_argument("--duration", type=float, default=DURATION, help="of each drive, in s")
    parser.add_argument("--rounds", type=int, default=2, help="times that each drive is timed")
    parser.add_argument("--out", type=Path, help="a directory for compare.md and compare.json")
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    if not 0 < args.duration <= 3600 or args.seed < 0:
        parser.error("--duration must be over 0 and at most 3600, and --seed not negative")
    if not 1 <= args.rounds <= 100:
        parser.error("--rounds must be from 1 to 100")
    args.drives = [
        (car, name) for car in args.cars for name in CARS[car][1] if name in args.scenarios
    ]
    if not args.drives:
        parser.error(f"that car's scenarios are {', '.join(CARS[args.cars[0]][1])}")
    for peer in args.peers:
        try:
            peer_class(peer)
        except ImportError as error:
            parser.error(f"{peer} needs {error.name}: pip install '.[benchmarks]', or use --peers")
    return args


def save(directory, text, everything, about):
    write_text(directory / "compare.md", text + "\n")
    for scenarios in everything.values():
        for results in scenarios.values():
            for result in results.values():
                del result["times"]
                result.pop("idle", None)
    write_json(directory / "compare.json", {**about, "cars": everything})


def main() -> int:
    args, everything = parse_arguments(), {}
    with threadpool_limits(1):
        for car, name in tqdm(args.drives, disable=None):
            everything.setdefault(car, {})[name] = run_scenario(car, name, args)
    libraries = ["numpy", "scipy", *(n for peer in args.peers for n in LIBRARIES.get(peer, ()))]
    versions = {"Python": sys.version.split()[0], **{name: version(name) for name in libraries}}
    figures = time_figures(everything, args.peers)
    kernel = "compiled" if predictor.COMPILED else "NumPy"
    used = f"With the {kernel} predictor, and {', '.join(map(' '.join, versions.items()))}."
    times = [time_table(everything), *([goals(figures)] if figures else []), used]
    parts = {
        "compare-tracking": tracking_table(everything),
        "compare-speed": speed_table(everything),
        "compare-time": "\n\n".join(times),
    }
    for marker, text in parts.items():
        publish(text, "results.md", marker, args.docs, timed=marker == "compare-time")
        print()
    if args.out:
        about = {"version": RESULTS_VERSION, "seed": args.seed, "libraries": versions}
        save(args.out, "\n\n".join(parts.values()), everything, about)
    return status(figures)


if __name__ == "__main__":
    sys.exit(main())
