"""Seeded short drives inside the controller's assumptions, where a certificate must never fail.

python benchmarks/inclusion.py [--runs 1000] [--docs]
"""

import argparse
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from figures import Figure, add_docs_option, goals, publish, status
from tqdm import tqdm

from riap_control.sim.campaign.plan import Campaign
from riap_control.sim.campaign.results import run_drive
from riap_control.sim.campaign.workers import run_locally

MUST_BE_ZERO = {
    "departures_after_certificate": "Departures after a first certificate",
    "tube_escapes": "Steps outside the tube",
    "false_certificates": "False certificates",
    "certified_outside_theta": "Steps certified with the truth outside Θ̂",
    "error": "Runs that raised an exception",
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--duration", type=float, default=10.0, help="of each run, in seconds")
    parser.add_argument("--workers", type=int, help="processes (default: all cores)")
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    # The roads are short, so that the runs reach bends, narrowings and the stop at the end.
    campaign = Campaign(
        seed=args.seed, cars=12, groups=("inside",), length=300, duration=args.duration
    )
    finished = run_locally(run_drive, map(campaign.drive, range(args.runs)), args.workers)
    records = sorted(tqdm(finished, total=args.runs, disable=None), key=lambda r: r["index"])
    for record in records:
        if wrong := {key: record[key] for key in MUST_BE_ZERO if record[key]}:
            print(f"{wrong}\n  {campaign.drive(record['index']).command()}", file=sys.stderr)
        record["error"] = bool(record["error"])
    steps = sum(record["steps"] for record in records)
    certified = sum(record["certified_share"] * record["steps"] for record in records)
    kilometres = sum(record["distance"] for record in records) / 1e3
    tested = sum(record["certified_share"] > 0 for record in records)
    figures = [
        Figure("Runs", f"{len(records):,}: {steps:,} steps, {kilometres:.0f} km"),
        Figure("Runs with a certificate", f"{tested:,}", "≥ 90%", tested >= 0.9 * len(records)),
        Figure("Steps certified", f"{certified / max(steps, 1):.1%}"),
    ]
    for key, name in MUST_BE_ZERO.items():
        count = sum(record[key] for record in records)
        figures.append(Figure(name, str(count), "0", count == 0))
    publish(goals(figures), "results.md", "inclusion", args.docs)
    return status(figures)


if __name__ == "__main__":
    sys.exit(main())
