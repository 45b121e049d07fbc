"""The ranges of ordinary cars, and of the ways in which one can be worse than declared.

They lie around config/ordinary.yaml and config/rtk.yaml. Lengths scale with the wheelbase, and
times and speeds with its root.
"""

import math

from numpy.random import Generator

from riap_control.config import PARAMETERS
from riap_control.config.sim import AS_DECLARED
from riap_control.sim.campaign import draws
from riap_control.sim.campaign.draws import Range, Values, rounded, size_of

# For each parameter: its range at full size, and the power of the size that it scales with.
_TRAITS: dict[str, tuple[Range, float]] = {
    "steering.delay": ((0.1, 0.3), 0.5),
    "steering.natural_frequency": ((12.0, 25.0), -0.5),
    "steering.damping": ((0.6, 0.9), 0),
    "bounds.delay": ((0.0, 0.015), 0.5),
    "bounds.backlash": ((0.0005, 0.0025), 0),
    "speed.delay": ((0.1, 0.4), 0.5),
    "bounds.speed": ((0.5, 0.5), 0.5),
    "bounds.speed_scale": ((0.005, 0.015), 0),
    "sim.speed_noise": ((0.0125, 0.0125), 0.5),
    "bounds.position": ((0.005, 0.005), 1),
    "bounds.heading": ((0.001, 0.001), 0),
}
# One draw places all of these, from an RTK localiser to an ordinary one.
_LOCALISER: dict[str, tuple[Range, float]] = {
    "position_drift": ((0.07, 0.2), 1),
    "position_drift_rate": ((0.03, 0.05), 0.5),
    "position_jump": ((0.03, 0.1), 1),
    "heading_drift": ((0.003, 0.006), 0),
    "heading_drift_rate": ((0.001, 0.002), -0.5),
}
_PRIOR = (0.15, 0.25)  # half its width, as a share: a calibrated car
_COMPLIANCE = (0.001, 0.003)  # rad per m/s² of the whole mass; 1.2 mrad per kN is 0.002
_HILLS = 0.04  # steepest slope
_CAMERA_RANGE = (60.0, 120.0)  # m
_CAMERA_ERROR = (0.0005, 0.0015)  # m per m ahead
_DRIVER_VARIATION = 0.15  # share of the speed, at most: flowing traffic
_WITH_VY, _WITH_DRIVER, _WITH_CAMERA = 0.25, 0.5, 0.25  # shares of the cars, or of the drives
# The share of the drives, and the radius in m. The other drives take the usual roads.
_ROADS = {"country": (0.2, (50, 120)), "junction": (0.1, (6.5, 15)), "roundabout": (0.1, (12, 20))}

# For each flaw: the true parameters, each with the declared one, and the range of their factor.
_FACTORS: dict[str, tuple[dict[str, str], Range]] = {
    "late": ({"sim.steering_delay": "steering.delay"}, (1.2, 1.8)),
    "sluggish": ({"sim.steering_frequency": "steering.natural_frequency"}, (0.4, 0.8)),
    "slow": ({"sim.steering_rate": "steering.max_rate"}, (0.15, 0.6)),
    "ratio": ({"sim.steering_scale": "steering.scale"}, (0.85, 1.15)),
    "play": ({"sim.backlash": "bounds.backlash"}, (1.5, 3.0)),
    "localiser": ({f"sim.{name}": f"bounds.{name}" for name in _LOCALISER}, (1.3, 2.0)),
    "speed loop": (
        {"sim.speed_delay": "speed.delay", "sim.speed_time_constant": "speed.time_constant"},
        (1.5, 2.5),
    ),
}
_FLAWS = (*_FACTORS, "tyres", "camber", "gust")
_MOST_FLAWS = 3
_SOFTER = (0.75, 0.95)  # times the soft end of the prior
_CAMBER = (0.015, 0.04)
_GUST = (0.5, 0.85)  # m/s², as from a passing lorry
_GUST_YAW = 0.2  # rad/s², at most
_GUST_START = (0.1, 0.8)  # share of the shortest time that the drive can take


def car(random: Generator, values: Values) -> Values:
    """The traits of the car in `values`. The controller is told them all."""
    size, quality = size_of(values), random.random()
    new: Values = {k: AS_DECLARED for k, p in PARAMETERS.items() if p.default == AS_DECLARED}
    for key, (ends, power) in _TRAITS.items():
        new[key] = rounded(random.uniform(*ends) * size**power)
    for name, ((best, worst), power) in _LOCALISER.items():
        new[f"bounds.{name}"] = rounded((best + quality * (worst - best)) * size**power)
    half = random.uniform(*_PRIOR)
    for key in ("tyres.front_stiffness", "tyres.rear_stiffness"):
        middle = sum(values[key]) / 2
        new[key] = (rounded(middle * (1 - half)), rounded(middle * (1 + half)))
    new["sim.compliance"] = rounded(random.uniform(*_COMPLIANCE) / values["vehicle.mass"])
    has_vy = bool(random.random() < _WITH_VY)
    return new | {"sim.lateral_velocity": has_vy, "odometry.lateral_velocity": has_vy}


def drive(
    random: Generator, values: Values, group: str, length: float, duration: float | None
) -> Values:
    """One drive of such a car: the road, who sets the speed, the lane's source, and the flaws."""
    size = size_of(values)
    road = _road(random, size, length)
    new = draws.drive(random, values, group, length, duration, road)
    new["sim.hills"] = rounded(random.uniform(0, _HILLS))
    if random.random() < _WITH_DRIVER:
        variation = values["speed.target"] * random.uniform(0, _DRIVER_VARIATION)
        new |= {"speed.mode": "external", "sim.driver_variation": rounded(variation)}
    if random.random() < _WITH_CAMERA:
        new["sim.camera_range"] = rounded(size * random.uniform(*_CAMERA_RANGE))
        new |= {"lane.open_end": True, "bounds.lane": rounded(random.uniform(*_CAMERA_ERROR))}
    if group == "misdeclared":
        span = min(duration or math.inf, length / max(values["speed.target"], 1e-3))
        for flaw in random.choice(_FLAWS, random.integers(1, _MOST_FLAWS + 1), replace=False):
            new |= _flaw(random, flaw, values, span)
    return new


def _flaw(random: Generator, flaw: str, values: Values, span: float) -> Values:
    side = random.choice([-1, 1])
    if flaw in _FACTORS:
        declared, ends = _FACTORS[flaw]
        factor = random.uniform(*ends)
        true = {key: values[told] * factor for key, told in declared.items()}
    elif flaw == "tyres":
        factor, true = random.uniform(*_SOFTER), {}
        for axle in ("front", "rear"):
            low, high = values[f"tyres.{axle}_stiffness"]
            true[f"sim.{axle}_stiffness"] = factor * 2 * low / (low + high)
    elif flaw == "camber":
        true = {"sim.camber": side * random.uniform(*_CAMBER)}
    else:
        true = {
            "sim.gust_lateral": side * random.uniform(*_GUST),
            "sim.gust_yaw": random.uniform(-_GUST_YAW, _GUST_YAW) / size_of(values),
            "sim.gust_start": span * random.uniform(*_GUST_START),
        }
    return {key: rounded(value) for key, value in true.items()}


def _road(random: Generator, size: float, length: float) -> tuple[str, float] | None:
    """A road and its tightest radius, or None for one of the usual roads."""
    chance = random.random()
    for kind, (share, radii) in _ROADS.items():
        if (chance := chance - share) < 0:
            radius = rounded(size * random.uniform(*radii))
            return f"{kind}:radius={radius:g},{_shape(random, kind, size, length)}", radius
    return None


def _shape(random: Generator, kind: str, size: float, length: float) -> str:
    if kind == "country":
        return f"length={length:.4g}"
    turn = (
        f"angle={90 * random.choice([-1, 1])}" if kind == "junction" else f"entry={15 * size:.4g}"
    )
    return f"{turn},transition={5 * size:.4g}"
