"""One drive's record, and what many records add up to."""

import math
import threading
import warnings
from collections.abc import Iterable
from typing import Any

from riap_control.config import ConfigWarning, load_config
from riap_control.sim.campaign.plan import COMPARED_GROUPS, GROUPS, Campaign, Drive

Record = dict[str, Any]
RATES = ("departures", "tube_escapes", "false_certificates")
_TALLIES = (*RATES, "departures_after_certificate", "certified_outside_theta", "steps")
FIGURES = (*_TALLIES, "distance", "duration", "certified_share", "rms_error", "max_error")
SUMMARY_VERSION = 1
_FINISHED = ("stopped at the end", "lap done", "time is up", "reached the end")
_MOST_SHOWN = 5
# A Dask worker may have threads. Drives share the cached design of a car, and gain nothing by them.
_ONE_AT_A_TIME = threading.Lock()


def run_drive(job: Drive) -> Record:
    """Drive, and keep what is the same on every run; step times are not."""
    from riap_control.sim.campaign.comparison import RecordedDrive

    record: Record = {"index": job.index, "group": job.group, "end": "", "error": ""}
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore", ConfigWarning)
            config = load_config(overrides=job.overrides)
            driven = RecordedDrive(config, job.road, None, job.duration)
            summary = driven.trace.summary()
            if job.group in COMPARED_GROUPS:
                record["compared"] = driven.compare_departures()
        if not all(math.isfinite(summary[key]) for key in FIGURES):
            raise ArithmeticError("the drive's figures are not finite")
    except Exception as error:  # a drive that raises is a finding, and the others must go on
        return record | dict.fromkeys(FIGURES, 0) | {"error": f"{type(error).__name__}: {error}"}
    errors = [event["what"] for event in summary["events"] if event["kind"] == "error"]
    record["error"] = errors[0] if errors else ""
    return record | {key: summary[key] for key in (*FIGURES, "end")}


def failure(record: Record) -> str:
    """What is wrong with a drive; empty if nothing is.

    An injected fault may push the car out of its tube and make it stop, but not out of its lane.
    Where the look-ahead controller is the yardstick, only a departure that it avoids counts.
    """
    if record["error"]:
        return record["error"]
    clean = record["group"] in ("inside", "tyres", "ordinary")
    counted: tuple[str, ...] = RATES if clean else ("departures",)
    if "compared" in record:
        counted = tuple(key for key in counted if key != "departures")
    wrong = [f"{key.replace('_', ' ')} {record[key]}" for key in counted if record[key]]
    if avoided := _avoided(record):
        wrong.insert(0, f"departures that look-ahead steering avoids {avoided}")
    if record["group"] == "inside" and record["certified_outside_theta"]:
        wrong.append(f"steps certified outside the set {record['certified_outside_theta']}")
    ends = [*_FINISHED] if clean else [*_FINISHED, "stopped short"]
    if any(each.get("look_ahead_end") == "left the road" for each in record.get("compared", ())):
        ends.append("left the road")
    if record["end"] not in ends:
        wrong.append(record["end"])
    return ", ".join(wrong)


def summarise(campaign: Campaign, records: Iterable[Record]) -> dict[str, Any]:
    """Totals and rates, overall and by group, and the command that replays each failure."""
    ordered = sorted(records, key=lambda record: record["index"])

    def entry(record: Record, what: str) -> dict[str, Any]:
        job = campaign.drive(record["index"])
        faults = job.overrides.get("sim.faults", "")
        about = {"index": job.index, "group": job.group, "faults": faults}
        return about | {"what": what, "replay": job.command()}

    return {
        **_totals(ordered),
        "groups": {
            group: _totals([record for record in ordered if record["group"] == group])
            for group in campaign.groups
        },
        "failures": [entry(record, what) for record in ordered if (what := failure(record))],
        "escapes_under_faults": [
            entry(record, f"tube escapes {record['tube_escapes']}")
            for record in ordered
            if record["tube_escapes"] and not failure(record)
        ],
        "compared_departures": [
            entry(record, f"departures {record['departures']}") | {"departures": record["compared"]}
            for record in ordered
            if record.get("compared")
        ],
        "campaign": campaign.identity(),
        "version": SUMMARY_VERSION,
    }


def table(summary: dict[str, Any]) -> list[list[str]]:
    """A row of headings, then a row for each group."""
    rows = [["", "drives", "km", "certified", "m/s", *(key.replace("_", " ") for key in RATES)]]
    named = {
        GROUPS[group]: totals for group, totals in summary["groups"].items() if totals["drives"]
    }
    for name, totals in (named | {"all": summary} if len(named) > 1 else named).items():
        rates = totals["per_1000_km"]
        rows.append([
            name, str(totals["drives"]), f"{totals['distance'] / 1e3:.1f}",
            f"{totals['certified_share']:.1%}", f"{totals['mean_speed']:.1f}",
            *(f"{totals[key]} ({rates[key] or 0:.1f})" for key in RATES),
        ])  # fmt: skip
    return rows


def comparison(summary: dict[str, Any]) -> list[str]:
    """A sentence for each group that has the look-ahead controller as its yardstick."""
    return [
        f"{GROUPS[group].capitalize()}: look-ahead steering at the same speeds avoids "
        f"{totals['avoided_departures']} of {totals['departures']} departures."
        for group, totals in summary["groups"].items()
        if group in COMPARED_GROUPS and totals["departures"]
    ]


def describe(summary: dict[str, Any]) -> str:
    """The summary for a terminal."""
    rows = table(summary)
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    ]
    failures = summary["failures"]
    lines += ["In brackets: per 1,000 km.", *comparison(summary)]
    lines += [f"{len(failures)} of {summary['drives']} drives failed."]
    for failed in failures[:_MOST_SHOWN]:
        lines += ["", f"Drive {failed['index']} ({failed['group']}): {failed['what']}"]
        lines += [f"  {failed['replay']}"]
    if len(failures) > _MOST_SHOWN:
        lines += ["", f"summary.json has the other {len(failures) - _MOST_SHOWN}."]
    return "\n".join(lines)


def _avoided(record: Record) -> int:
    return sum(departure["avoided"] for departure in record.get("compared", ()))


def _totals(records: list[Record]) -> dict[str, Any]:
    totals = {key: sum(r[key] for r in records) for key in (*_TALLIES, "distance", "duration")}
    distance, steps = totals["distance"], max(totals["steps"], 1)
    return {
        "drives": len(records),
        **totals,
        "avoided_departures": sum(map(_avoided, records)),
        "per_1000_km": {key: totals[key] / distance * 1e6 if distance else None for key in RATES},
        "certified_share": sum(r["certified_share"] * r["steps"] for r in records) / steps,
        "rms_error": math.sqrt(sum(r["rms_error"] ** 2 * r["steps"] for r in records) / steps),
        "max_error": max((r["max_error"] for r in records), default=0.0),
        "mean_speed": distance / (totals["duration"] or math.inf),
    }
