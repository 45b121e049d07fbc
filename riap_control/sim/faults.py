"""Faults to inject into the simulated car, written `kind=value@start+duration`."""

import difflib
import math
import re
from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

from riap_control.errors import InputError

MAX_FAULTS = 1000


class Kind(NamedTuple):
    """A kind of fault: what it does, the value it has when none is given, and the range."""

    help: str
    default: float = 1.0
    low: float = 1.0
    high: float = 1.0


KINDS = {
    "grip": Kind("stiffness and friction of both axles, times the value", 0.6, 0.05, 5.0),
    "front_grip": Kind("the same for the front axle", 0.6, 0.05, 5.0),
    "rear_grip": Kind("the same for the rear axle", 0.6, 0.05, 5.0),
    "friction": Kind("peak friction alone, times the value (Pacejka tyres)", 0.3, 0.02, 5.0),
    "bank": Kind("slope down to the left; the accelerometer does not feel it", 0.03, -0.5, 0.5),
    "wind": Kind("steady push to the left, m/s²; the accelerometer feels it", 0.5, -20.0, 20.0),
    "offset": Kind("true wheel angle minus the reported one, rad", 0.0087, -0.5, 0.5),
    "actuator_gain": Kind("the wheels turn this multiple of what is reported", 0.3, -2.0, 2.0),
    "slow_steering": Kind("the rate limit, times the value", 0.4, 0.001, 1.0),
    "delay": Kind("extra steering delay, s", 0.1, 0.0, 5.0),
    "speed": Kind("the car aims for this speed whatever is commanded, m/s", -2.0, -20.0, 100.0),
    "noise": Kind("sensor noise, times the value", 3.0, 0.0, 1000.0),
    "spike": Kind("added to ay, m/s²", 1e6, -1e300, 1e300),
    "position_jump": Kind("the reported position is this far to the left, m", 1.0, -1e6, 1e6),
    "nan": Kind("every signal but the stamp is NaN"),
    "dropout": Kind("no measurement arrives"),
    "frozen": Kind("the last measurement arrives again, with its old stamp"),
    "clock_jump": Kind("added to the stamps, s", -100.0, -1e10, 1e10),
    "no_vy": Kind("no lateral velocity"),
    "zero_vy": Kind("the lateral velocity reads 0"),
    "no_imu": Kind("no accelerations"),
    "no_steering": Kind("no wheel angle"),
    "steering_steps": Kind("the wheel angle is reported in such steps, rad", 0.00175, 1e-9, 0.5),
    "twist_frame": Kind("the velocity is given in the map frame"),
    "unwrapped_yaw": Kind("the yaw angle is not wrapped to ±π"),
    "yaw_wind": Kind("steady turn to the left, rad/s²", 0.2, -100.0, 100.0),
    "gyro_gain": Kind("the yaw rate reads this multiple; 57.3 is deg/s", -1.0, -100.0, 100.0),
    "heading_bias": Kind("added to the yaw angle, rad", 0.018, -3.2, 3.2),
    "rear_axle_odometry": Kind("the position and the lateral velocity are the rear axle's"),
    "speed_deadband": Kind("a commanded speed below this counts as 0, m/s", 0.9, 0.0, 100.0),
    "play": Kind("half the play between the command and the servo, rad", 0.003, 0.0, 0.5),
    "no_lane": Kind("the camera sends no lane"),
}
_FACTORS = ("grip", "front_grip", "rear_grip", "friction", "slow_steering", "noise", "gyro_gain")
_SUMS = (
    "bank",
    "wind",
    "offset",
    "delay",
    "position_jump",
    "clock_jump",
    "yaw_wind",
    "heading_bias",
)
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_FAULT = re.compile(rf"([a-z_]+)(?:=({_NUMBER}))?(?:@({_NUMBER})(?:\+({_NUMBER}))?)?")


@dataclass(frozen=True)
class Fault:
    """One fault, in force from `start` for `duration` seconds of the plant's own time."""

    kind: str
    value: float
    start: float = 0.0
    duration: float = math.inf


def parse_faults(text: str) -> list[Fault]:
    """The faults in `text`, which spaces, commas or semicolons separate."""
    words = text.lower().replace(",", " ").replace(";", " ").split()
    if len(words) > MAX_FAULTS:
        raise InputError(f"sim.faults: at most {MAX_FAULTS} faults, not {len(words)}")
    return [_parse(word) for word in words]


def _parse(word: str) -> Fault:
    match = _FAULT.fullmatch(word)
    if not match:
        raise InputError(f"sim.faults: {word[:60]!r} is not of the form kind=value@start+duration")
    name, value, start, duration = match.groups()
    if name not in KINDS:
        close = difflib.get_close_matches(name, KINDS, n=1)
        hint = f"did you mean {close[0]}?" if close else "the kinds are " + ", ".join(KINDS)
        raise InputError(f"sim.faults: unknown fault {name[:60]!r}; {hint}")
    kind = KINDS[name]
    fault = Fault(name, float(value or kind.default), float(start or 0), float(duration or "inf"))
    if not kind.low <= fault.value <= kind.high:
        expected = "no value" if kind.low == kind.high else f"{kind.low:g} to {kind.high:g}"
        raise InputError(f"sim.faults: {name} takes {expected}, not {fault.value:g}")
    if not 0 <= fault.start < math.inf or fault.duration <= 0:
        raise InputError(f"sim.faults: {word[:60]!r} must start at 0 s or later, and last a while")
    return fault


class Schedule:
    """Which faults are in force when. Overlapping factors multiply, and offsets add up."""

    def __init__(self, faults: list[Fault]) -> None:
        ends = {fault.start + fault.duration for fault in faults}
        self._changes = sorted({-math.inf, math.inf} | ends | {fault.start for fault in faults})
        self._active = [_in_force(faults, time) for time in self._changes]

    def at(self, time: float) -> tuple[dict[str, float], float]:
        """The value of each kind in force at `time`, and when that next changes."""
        index = bisect_right(self._changes, time + 1e-9)
        return self._active[index - 1], self._changes[index]


def _in_force(faults: list[Fault], time: float) -> dict[str, float]:
    active: dict[str, float] = {}
    for fault in faults:
        if not fault.start <= time < fault.start + fault.duration:
            continue
        if fault.kind in _FACTORS:
            active[fault.kind] = active.get(fault.kind, 1.0) * fault.value
        elif fault.kind in _SUMS:
            active[fault.kind] = active.get(fault.kind, 0.0) + fault.value
        else:
            active[fault.kind] = fault.value
    return active
