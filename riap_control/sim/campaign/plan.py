"""What a campaign drives. Drive number n depends only on the campaign and on n."""

import hashlib
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from riap_control.config import PARAMETERS, Config
from riap_control.errors import InputError
from riap_control.files.output import to_json
from riap_control.files.roads import Road
from riap_control.sim.campaign import draws, ordinary

GROUPS = {
    "inside": "inside the assumptions",
    "tyres": "Pacejka tyres, no fault",
    "faults": "injected faults",
    "severe": "faults that no steering may survive",
    "ordinary": "ordinary cars",
    "misdeclared": "cars worse than declared",
}
COMPARED_GROUPS = ("ordinary", "misdeclared")
"""Their cars have the ordinary traits, and the look-ahead controller is their yardstick."""
DEFAULT_GROUPS = ("inside", "tyres", "faults")
_DRIVES_PER_CAR = 12  # in a row, since a new car costs a tuning of the gains


@dataclass(frozen=True)
class Drive:
    """One drive: all that a worker needs, and all that replays it."""

    index: int
    group: str
    overrides: dict[str, Any]
    duration: float | None = None
    road: Road | None = None
    """The road, when it is from a file, which a worker on another machine may not have."""

    def command(self) -> str:
        """The shell command that drives it again."""
        words = ["riap", "simulate"]
        for key, value in self.overrides.items():
            words += ["--set", f"{key}={_as_typed(value)}"]
        if self.duration is not None:
            words += ["--duration", repr(self.duration)]
        return shlex.join(words)


@dataclass(frozen=True)
class Campaign:
    """Cars and roads are drawn around `config`, and the first car is that one."""

    config: Config = Config()
    seed: int = 0
    cars: int = 24
    groups: tuple[str, ...] = DEFAULT_GROUPS
    length: float | None = None
    """Of a generated road; by default 370 wheelbases, which is 1 km for the default car."""
    duration: float | None = None
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Parameters to draw uniformly, in place of the usual draws. Equal ends pin a value."""
    pinned: tuple[str, ...] = ()
    """Parameters that keep their value from `config`."""
    roads: Mapping[str, Road] = field(default_factory=dict)
    """Roads to take in place of drawn ones, by the text that names each."""

    def __post_init__(self) -> None:
        for key, ends in self.ranges.items():
            if key not in PARAMETERS or type(PARAMETERS[key].default) is not float:
                raise InputError(f"--range {key[:80]}: not a parameter that takes a real number")
            low, high = (PARAMETERS[key].check(end) for end in ends)
            if low > high:
                raise InputError(f"--range {key}: low {low:g} is above high {high:g}")

    def drive(self, index: int) -> Drive:
        group = self.groups[index % len(self.groups)]
        number = index // _DRIVES_PER_CAR % self.cars
        values = self.config.flat()
        random = np.random.default_rng((self.seed, 0, number))
        self._take(values, self._ranged(random, per_drive=False))
        if number:
            self._take(values, draws.car(random, self.config.flat(), self._fixed(values)), True)
        if group in COMPARED_GROUPS:
            random = np.random.default_rng((self.seed, 2, number))
            self._take(values, ordinary.car(random, values), True)
        random = np.random.default_rng((self.seed, 1, index))
        length = self.length or 370.4 * self.config.vehicle.wheelbase
        if group in COMPARED_GROUPS:
            drawn = ordinary.drive(random, values, group, length, self.duration)
        else:
            drawn = draws.drive(random, values, group, length, self.duration)
        if self.roads:
            drawn["sim.road"] = list(self.roads)[random.integers(len(self.roads))]
            drawn["sim.start_speed"] = 0.0  # the first bend may be anywhere
        self._take(values, drawn, True)
        self._take(values, self._ranged(random, per_drive=True))
        changed = {key: value for key, value in values.items() if value != PARAMETERS[key].default}
        return Drive(index, group, changed, self.duration, self.roads.get(values["sim.road"]))

    def identity(self) -> dict[str, Any]:
        """Everything that decides the results, as it is stored. The number of drives does not."""
        parameters = self.config.flat().items()
        return {
            "seed": self.seed,
            "cars": self.cars,
            "groups": list(self.groups),
            "length": self.length,
            "duration": self.duration,
            "ranges": {key: list(self.ranges[key]) for key in sorted(self.ranges)},
            "pinned": sorted(self.pinned),
            "parameters": {k: _as_typed(v) for k, v in parameters if v != PARAMETERS[k].default},
            "roads": [[name, _road_digest(road)] for name, road in self.roads.items()],
            "code": code_digest(),
        }

    def name(self) -> str:
        return "campaign-" + _digest(to_json(self.identity()).encode())[:8]

    def _fixed(self, values: dict[str, Any]) -> dict[str, Any]:
        return {key: values[key] for key in (*self.pinned, *self.ranges)}

    def _take(self, values: dict[str, Any], drawn: dict[str, Any], usual: bool = False) -> None:
        fixed = self._fixed(values) if usual else {}
        values.update(drawn | fixed)

    def _ranged(self, random: np.random.Generator, per_drive: bool) -> dict[str, float]:
        return {
            key: min(max(draws.rounded(random.uniform(low, high)), low), high)
            for key, (low, high) in sorted(self.ranges.items())
            if key.startswith("sim.") == per_drive
        }


@cache
def code_digest(package: Path = Path(__file__).parents[2]) -> str:
    """Names the source that decides a drive, so that results of other code are not mixed in."""
    files = [
        path
        for folder in ("config", "kernel", "linear", "reach", "vehicle", "sim")
        for path in sorted((package / folder).rglob("*"))
        if path.suffix in (".py", ".c", ".h")
    ]
    return _digest(b"".join(path.read_bytes() for path in files))


def _road_digest(road: Road) -> str:
    parts = (road.centre, road.left, road.right, road.speeds)
    return _digest(b"".join(part.tobytes() for part in parts if part is not None))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _as_typed(value: Any) -> str:
    return value if isinstance(value, str) else to_json(value).replace(" ", "")
