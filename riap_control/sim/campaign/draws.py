"""The ranges of a campaign. Lengths scale with the wheelbase, so any size of car will do."""

import math
from typing import Any

from numpy.random import Generator

Values = dict[str, Any]
Range = tuple[float, float]

# For each kind: the range of its value (None for the kind's own), and of how long it lasts in
# seconds (None for the rest of the drive). A range of a signed kind is also taken mirrored.
FAULTS: dict[str, tuple[Range | None, Range | None]] = {
    "grip": ((0.6, 0.9), None),
    "front_grip": ((0.7, 0.9), None),
    "rear_grip": ((0.8, 0.95), None),
    "bank": ((0.01, 0.04), None),
    "wind": ((0.3, 0.8), (1.0, 5.0)),
    "offset": ((0.002, 0.0087), None),
    "slow_steering": ((0.4, 0.8), None),
    "delay": ((0.02, 0.06), None),
    "noise": ((1.5, 3.0), (1.0, 10.0)),
    "spike": (None, (0.05, 0.05)),
    "position_jump": ((0.1, 0.3), (0.05, 0.15)),
    "nan": (None, (0.05, 0.3)),
    "dropout": (None, (0.05, 0.4)),
    "frozen": (None, (0.05, 0.4)),
    "clock_jump": ((1.0, 1000.0), None),
    "no_vy": (None, None),
    "zero_vy": (None, None),
    "no_imu": (None, None),
    "no_steering": (None, None),
    "steering_steps": (None, None),
}
SEVERE: dict[str, tuple[Range | None, Range | None]] = {
    "actuator_gain": ((-1.0, 0.5), None),
    "friction": ((0.15, 0.3), None),
    "rear_grip": ((0.4, 0.7), None),
    "dropout": (None, (1.0, 10.0)),
    "twist_frame": (None, None),
}
_SIGNED = ("bank", "wind", "offset", "position_jump", "clock_jump")
_FROM_THE_START = ("offset", "no_vy", "zero_vy", "no_imu", "no_steering", "steering_steps")
_FULL_SIZE = 2.7  # m of wheelbase, for which the lengths here are written


def rounded(value: float) -> float:
    """Four digits, so that a replay command is short and exact."""
    return float(f"{value:.4g}")


def car(random: Generator, base: Values, fixed: Values) -> Values:
    """A car around `base`. Inertia and stiffness follow mass and size, drawn or `fixed`."""
    new: Values = {}

    def scale(key: str, low: float, high: float, given: float = 1.0) -> float:
        drawn = rounded(base[key] * given * random.uniform(low, high))
        new[key] = fixed.get(key, drawn)
        return new[key] / base[key] if base[key] else 1.0

    mass = scale("vehicle.mass", 0.7, 1.6)
    front, rear = scale("vehicle.front_axle", 0.85, 1.15), scale("vehicle.rear_axle", 0.85, 1.15)
    scale("vehicle.yaw_inertia", 0.85, 1.15, mass * front * rear)
    scale("vehicle.width", 0.9, 1.08)
    scale("steering.time_constant", 0.6, 1.4)
    scale("steering.delay", 0.3, 1.4)
    scale("steering.max_rate", 0.8, 1.5)
    scale("speed.target", 0.7, 1.2)
    scale("speed.max_lateral_acceleration", 0.8, 1.1)
    scale("speed.time_constant", 0.6, 1.6)
    scale("lane.width", 0.86, 1.08)
    tyre, spread = mass * random.uniform(0.9, 1.2), random.uniform(0.6, 1.1)
    for axle, load in (("front", rear), ("rear", front)):
        low, high = base[f"tyres.{axle}_stiffness"]
        middle = (low + high) / 2 * tyre * load * _wheelbase(base) / _wheelbase(new)
        half = min((high - low) / (high + low) * spread, 0.95)
        new[f"tyres.{axle}_stiffness"] = (
            rounded(middle * (1 - half)),
            rounded(middle * (1 + half)),
        )
    return new


def drive(
    random: Generator,
    values: Values,
    group: str,
    length: float,
    duration: float | None,
    given_road: tuple[str, float] | None = None,
) -> Values:
    """The `sim.*` parameters of one drive of the car in `values`, on a given or a drawn road."""
    road, radius = given_road or _road(random, values, length)
    bend_speed = math.sqrt(values["speed.max_lateral_acceleration"] * radius)
    speed = min(
        values["speed.target"], bend_speed, math.sqrt(values["speed.deceleration"] * length)
    )
    room = max(0.85 * values["lane.width"] - values["vehicle.width"], 0.0) / 2
    new: Values = {
        "sim.road": road,
        "sim.seed": int(random.integers(2**31)),
        "sim.start_speed": rounded(speed * random.choice([0.0, *random.uniform(0.5, 1, 4)])),
        "sim.start_offset": rounded(room * random.uniform(-0.4, 0.4)),
        "sim.start_heading": rounded(random.uniform(-0.005, 0.005)),
        "sim.tyres": "linear" if group == "inside" else "pacejka",
    }
    corner = group == "inside" and random.random() < 0.5
    for axle in ("front", "rear"):
        low, high = values[f"tyres.{axle}_stiffness"]
        # Pacejka tyres soften with slip and with load transfer, which the prior must cover too.
        reach = (high - low) / (high + low) * (0.998 if group == "inside" else 0.85)
        where = random.choice([-1, 1]) if corner else random.uniform(-1, 1)
        new[f"sim.{axle}_stiffness"] = round(1 + reach * float(where), 4)
    if group == "inside":
        new["sim.noise"] = new["sim.gusts"] = 1.0
        new["sim.extreme"] = bool(random.random() < 0.5)
        new["sim.hold"] = rounded(values["control.horizon"] * random.choice([0, 0, 0.3, 0.8]))
    elif group in ("faults", "severe"):
        span = min(duration or math.inf, length / max(speed, 1e-3))
        table, count = (SEVERE, 1) if group == "severe" else (FAULTS, random.integers(1, 3))
        kinds = random.choice(list(table), count, replace=False)
        drawn = [_fault(random, kind, *table[kind], span, size_of(values)) for kind in kinds]
        new["sim.faults"] = " ".join([values["sim.faults"], *drawn]).strip()
    return new


def fault_value(random: Generator, kind: str, value: Range | None, size: float = 1.0) -> str:
    """`kind=value`, for a car of `size` times the usual."""
    if value is None:
        return kind
    drawn = random.uniform(*value) * (random.choice([-1, 1]) if kind in _SIGNED else 1)
    return f"{kind}={rounded(drawn * (size if kind == 'position_jump' else 1)):g}"


def _fault(
    random: Generator, kind: str, value: Range | None, lasts: Range | None, span: float, size: float
) -> str:
    """One fault, in the first `span` seconds of a drive."""
    text = fault_value(random, kind, value, size)
    if kind not in _FROM_THE_START:
        text += f"@{span * random.uniform(0.1, 0.8):.2f}"
    return text if lasts is None else f"{text}+{random.uniform(*lasts):.2f}"


def _road(random: Generator, values: Values, length: float) -> tuple[str, float]:
    """A generated road, and the radius of its tightest bend."""
    size, width = size_of(values), values["lane.width"]
    kind = random.choice(["winding", "motorway", "roadworks"], p=[0.55, 0.3, 0.15])
    if kind == "roadworks":
        radius = rounded(length / 5 * random.uniform(0.8, 1.2))
        narrow = min(values["vehicle.width"] * random.uniform(1.4, 1.6), width)
        return f"roadworks:radius={radius:g},narrow={narrow:.3f},width={width:g}", radius
    low, high = (20, 200) if kind == "winding" else (250, 1000)
    radius = rounded(size * low * (high / low) ** random.random())
    text = f"{kind}:length={length:.4g},radius={radius:g},seed={random.integers(10**6)}"
    return (f"{text},width={width:g}" if random.random() < 0.5 else text), radius


def size_of(values: Values) -> float:
    """The car's length, as a multiple of that for which the ranges are written."""
    return _wheelbase(values) / _FULL_SIZE


def _wheelbase(values: Values) -> float:
    return values["vehicle.front_axle"] + values["vehicle.rear_axle"]
