"""Recorded drives: the signals that calibration reads, and the CSV form of them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.files.table import Column, read_table

MAX_BYTES = 2_000_000_000
MAX_SAMPLES = 10_000_000


def _column(kind: str, names: str) -> Column:
    return Column(kind, tuple(names.split()))


SIGNALS = {
    "time": _column("time", "t time timestamp stamp"),
    "vx": _column("speed", "vx longitudinalvelocity speed vehiclespeed velocity v"),
    "vy": _column("speed", "vy lateralvelocity"),
    "yaw_rate": _column("angular rate", "yawrate r wz omegaz gyroz omega"),
    "ay": _column("acceleration", "ay lateralacceleration accy accely"),
    "steering": _column("angle", "delta steeringangle wheelangle roadwheelangle steering steer"),
    "command": _column(
        "angle", "deltacmd deltacommand steeringcommand steeringcmd steercmd command cmd"
    ),
    "speed_cmd": _column("speed", "speedcmd speedcommand vxcmd vcmd velocitycmd targetspeed"),
    "x": _column("length", "x"),
    "y": _column("length", "y"),
    "yaw": _column("angle", "yaw psi"),
}


class Series(NamedTuple):
    """Samples of one signal, in the order in which they were recorded."""

    time: Array
    value: Array


@dataclass(frozen=True)
class Log:
    """The signals that were found, in SI units, and the column or topic that each came from."""

    signals: dict[str, Series]
    sources: dict[str, str]
    notes: list[str] = field(default_factory=list)
    """What the user should know of how it was read."""

    def adjusted(
        self, factors: Mapping[str, float], ignore: tuple[str, ...], start: float, end: float
    ) -> "Log":
        """Scaled by `factors`, without the signals in `ignore`, and only from `start` to `end`."""
        signals = {}
        for name, (time, value) in self.signals.items():
            if name not in ignore:
                time = time * factors.get("time", 1.0)
                inside = (time >= start) & (time <= end)
                signals[name] = Series(time[inside], value[inside] * factors.get(name, 1.0))
        if not any(len(series.time) for series in signals.values()):
            raise InputError(f"the log has no samples from {start:.12g} to {end:.12g} s")
        return Log(signals, self.sources, self.notes)


def read_csv_log(
    path: str | os.PathLike[str],
    headings: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    ignore: tuple[str, ...] = (),
) -> Log:
    """`headings` and `units`, by signal, override what the header says."""
    headings, units = headings or {}, units or {}
    columns = {
        name: replace(column, unit=units.get(name, ""), heading=headings.get(name, ""))
        for name, column in SIGNALS.items()
        if name not in ignore
    }
    table = read_table(path, columns, max_bytes=MAX_BYTES, max_lines=MAX_SAMPLES)
    if not table.headings:
        raise InputError(f"{path}: has no header to name its columns")
    has = f"the columns are {', '.join(table.headings)[:200]}"
    for name, heading in headings.items():
        if name in columns and name not in table.values:
            raise InputError(f"{path}: has no column {heading!r}; {has}")
    values = {name: column for name, column in table.values.items() if np.isfinite(column).any()}
    for name in ("time", "vx", "yaw_rate", "command" if "command" in values else "steering"):
        if name in table.values and name not in values:
            raise InputError(f"{path}: the column {table.sources[name]} has no numbers")
        if name not in values:
            raise InputError(
                f"{path}: has no column for {name}; name it with --column {name}=HEADING ({has})"
            )
    time = values.pop("time")
    return Log({name: Series(time, column) for name, column in values.items()}, table.sources)
