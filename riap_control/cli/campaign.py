"""`riap campaign`: thousands of seeded drives, resumable, on all cores or on a Dask cluster."""

import argparse
import contextlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from riap_control.cli import common
from riap_control.cli.simulate import seconds
from riap_control.errors import InputError
from riap_control.files.output import write_json

if TYPE_CHECKING:
    from riap_control.sim.campaign.plan import Campaign

HELP = "run seeded drives over ranges of cars, roads and faults, and count what goes wrong"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--drives", metavar="N", type=_whole(1, 10**6), default=1080, help="default: %(default)s")
    add("--seed", metavar="N", type=_whole(0, 2**53), default=0, help="default: %(default)s")
    add(
        "--cars", metavar="N", type=_whole(1, 10**6), default=24,
        help="size of the pool of cars; the first is the configured one (default: %(default)s)",
    )  # fmt: skip
    add(
        "--group", action="append",
        choices=("inside", "tyres", "faults", "severe", "ordinary", "misdeclared"),
        help="kind of drive; may be repeated (default: inside, tyres and faults)",
    )  # fmt: skip
    add(
        "--range", metavar="KEY=LOW:HIGH", action="append", default=[], type=_range,
        help="draw a parameter from this range; may be repeated",
    )  # fmt: skip
    add(
        "--road", metavar="CSV", action="extend", nargs="+", default=[],
        help="drive these roads in place of drawn ones",
    )  # fmt: skip
    add(
        "--length", metavar="M", type=_whole(10, 20_000),
        help="length of a drawn road (default: 370 wheelbases, about 1 km)",
    )  # fmt: skip
    add("--duration", metavar="S", type=seconds, help="end each drive after this long")
    add(
        "--out", metavar="DIR", type=common.output_directory,
        help="where results are kept and resumed from (default: campaign-ID, by its settings)",
    )  # fmt: skip
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", metavar="N", type=_whole(1, 1024), help="processes (default: all cores)")
    where("--dask", metavar="ADDRESS", help="scheduler of a Dask cluster to run on")
    common.add_config(parser)
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    from riap_control.sim.campaign import results, workers
    from riap_control.sim.campaign.journal import Journal

    campaign = _campaign(args)
    common.warn_without_kernel()
    directory = args.out or Path(campaign.name())
    with contextlib.closing(Journal(directory / "results.jsonl", campaign.identity())) as journal:
        missing = [index for index in range(args.drives) if index not in journal.records]
        done = args.drives - len(missing)
        wanted = len(missing)
        if journal.frozen:
            print(f"{directory} is from other source code, and is only read.", file=sys.stderr)
            missing = []
        elif done:
            print(f"Resuming {directory}: {done} of {args.drives} are done.", file=sys.stderr)
        jobs = map(campaign.drive, missing)
        if args.dask is not None and missing:
            finished = workers.run_on_dask(results.run_drive, jobs, args.dask)
        else:
            finished = workers.run_locally(results.run_drive, jobs, args.workers)
        # In a log, a line every half minute is enough.
        pace = 0.2 if sys.stderr.isatty() else 30.0
        bar = common.progress_bar(
            0.2, total=args.drives, initial=done, unit="drive", mininterval=pace
        )
        with bar, contextlib.closing(finished):
            failed = sum(bool(results.failure(record)) for record in journal.records.values())
            for record in finished:
                journal.add(record)
                failed += bool(results.failure(record))
                bar.set_postfix_str(f"{failed} failed", refresh=False)
                bar.update()
        records = [record for index, record in journal.records.items() if index < args.drives]
        summary = results.summarise(campaign, records) | {"campaign": journal.identity}
        write_json(directory / "summary.json", summary)
    common.emit(args, summary, f"{results.describe(summary)}\nResults: {directory}")
    if wanted:
        journal.require_writable()
    return 1 if summary["failures"] else 0


def _campaign(args: argparse.Namespace) -> "Campaign":
    from riap_control.sim.campaign.plan import DEFAULT_GROUPS, GROUPS, Campaign
    from riap_control.sim.faults import parse_faults
    from riap_control.sim.roads import load_road
    from riap_control.vehicle.lane import fit_lane

    config, pinned = common.config_from(args), tuple(common.overrides(args))
    parse_faults(config.sim.faults)
    names = args.road or [config.sim.road] * ("sim.road" in pinned)
    roads = {name: load_road(name) for name in names}
    for road in roads.values():
        fit_lane(road.centre, road.left, road.right, config=config)
    groups = tuple(group for group in GROUPS if group in (args.group or DEFAULT_GROUPS))
    ranges = dict(args.range)
    if both := set(ranges) & set(pinned):
        raise InputError(f"{min(both)} is given by both --set and --range")
    return Campaign(
        config, args.seed, args.cars, groups, args.length, args.duration, ranges, pinned, roads
    )


def _whole(low: int, high: int) -> Callable[[str], int]:
    def whole(text: str) -> int:
        with contextlib.suppress(ValueError):
            if low <= int(text) <= high:
                return int(text)
        raise argparse.ArgumentTypeError(f"must be a whole number from {low} to {high}")

    return whole


def _range(text: str) -> tuple[str, tuple[float, float]]:
    key, _, ends = text.partition("=")
    try:
        low, high = map(float, ends.strip("[] ").replace(",", ":").split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError("must be as in speed.target=15:30") from None
    return key.strip(), (low, high)
