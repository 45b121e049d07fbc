"""Roads to drive: a file, the one that ships with the package, or a generated one."""

import inspect
import itertools
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.files.roads import Road, RoadFile, read_road_file
from riap_control.files.roads.options import split_source

DEFAULT_ROAD = Path(__file__).parent / "data" / "circuit.csv"
_MOST_POINTS = 200_000
_RANGES = {
    "length": (1.0, 2e5), "radius": (0.2, 1e5), "width": (0.01, 100.0), "narrow": (0.01, 100.0),
    "amplitude": (0.0, 1e3), "wavelength": (1.0, 1e4), "straight": (0.0, 2e5),
    "seed": (0, 2**53), "transition": (0.0, 1e3), "entry": (0.2, 1e5), "angle": (-270.0, 270.0),
}  # fmt: skip
_ENTRY_TURN = math.radians(45)  # a roundabout's entry and its exit each turn this far to the right
_COUNTRY_RADII = (2.0, 1.0, 1.5, 1.0, 2.5, 1.2)  # bend after bend, in units of the tightest
_COUNTRY_TURN = 0.5  # rad to either side of the general direction, so the road never crosses itself


def straight(length: float = 1000.0, width: float | None = None) -> Road:
    """A straight line."""
    along = np.linspace(0, length, 101)
    return _road("straight", along, np.zeros_like(along), width)


def circle(radius: float = 100.0, width: float | None = None) -> Road:
    """A closed lap to the left."""
    heading = np.linspace(0, math.tau, 240, endpoint=False)
    centre = radius * np.column_stack([np.sin(heading), 1 - np.cos(heading)])
    return _with_edges("circle", centre, heading, width)


def sine(
    length: float = 600.0,
    amplitude: float = 5.0,
    wavelength: float = 100.0,
    width: float | None = None,
) -> Road:
    """The lane of the paper's experiment."""
    x = _samples(length, wavelength / 100)
    phase = math.tau * x / wavelength
    heading = np.arctan(amplitude * math.tau / wavelength * np.cos(phase))
    return _with_edges("sine", np.column_stack([x, amplitude * np.sin(phase)]), heading, width)


def motorway(
    length: float = 2000.0, radius: float = 600.0, seed: float = 0, width: float | None = None
) -> Road:
    """Long straights, and gentle bends no tighter than `radius`."""
    along = _samples(length, min(radius / 50, 5.0))
    curvature = _bends(along, radius, seed, turn=(0.1, 0.3), gap=0.7, spread=2.5)
    return _road("motorway", along, _integral(curvature, along), width)


def winding(
    length: float = 1500.0,
    radius: float = 80.0,
    seed: float = 0,
    width: float | None = None,
    straight: float = 0.0,
) -> Road:
    """Bends to left and right in turn, of one to two times `radius`; then `straight` metres."""
    along = _samples(length + straight, min(radius / 50, 5.0))
    curvature = _bends(along, radius, seed, turn=(0.4, 0.9), gap=0.2, spread=2.0)
    if straight:
        curvature *= np.clip((length - along) / (0.4 * radius), 0, 1)
    return _road("winding", along, _integral(curvature, along), width)


def roadworks(radius: float = 200.0, narrow: float = 2.6, width: float = 3.5) -> Road:
    """A run-up, then a bend in the middle of which the lane narrows to `narrow`."""
    along = _samples(5 * radius, radius / 100)
    share = along / radius
    curvature = np.interp(share, [1.5, 1.8, 3.2, 3.5], [0, 1, 1, 0]) / radius
    widths = np.interp(share, [1.9, 2.15, 2.85, 3.1], [width, narrow, narrow, width])
    return _road("roadworks", along, _integral(curvature, along), widths)


def country(length: float = 1500.0, radius: float = 70.0, width: float | None = None) -> Road:
    """A run-up, then bend after bend with no straight between them, down to exactly `radius`."""
    along = _samples(length, min(radius / 50, 5.0))
    knots, curvatures, angle = [0.0, radius], [0.0, 0.0], _COUNTRY_TURN
    for share, side in zip(itertools.cycle(_COUNTRY_RADII), itertools.cycle((1, -1))):
        if knots[-1] >= length:
            break
        bend = share * radius
        ramp = 0.3 * bend
        knots += list(knots[-1] + np.cumsum([ramp, bend * angle - ramp, ramp]))
        curvatures += [side / bend, side / bend, 0.0]
        angle = 2 * _COUNTRY_TURN
    return _road("country", along, _integral(np.interp(along, knots, curvatures), along), width)


def junction(
    radius: float = 10.0,
    angle: float = 90.0,
    transition: float = 5.0,
    straight: float = 60.0,
    width: float | None = None,
) -> Road:
    """A turn of `angle` degrees to the left, with a clothoid and a straight at each end."""
    return _arcs("junction", [(radius, math.radians(angle))], transition, straight, width)


def roundabout(
    radius: float = 14.0,
    entry: float = 15.0,
    transition: float = 5.0,
    straight: float = 60.0,
    width: float | None = None,
) -> Road:
    """In to the right on the radius `entry`, half-way round to the left, and out to the right."""
    arcs = [(entry, -_ENTRY_TURN), (radius, math.pi), (entry, -_ENTRY_TURN)]
    return _arcs("roundabout", arcs, transition, straight, width)


GENERATORS: dict[str, Callable[..., Road]] = {
    make.__name__: make
    for make in (
        straight, circle, sine, motorway, winding, roadworks, country, junction, roundabout
    )
}  # fmt: skip


def load_road(source: str | os.PathLike[str] = "") -> Road:
    """A file such as `town.xodr:from=0,2,to=90,2`, a road such as `winding:seed=3`, or ours."""
    return load_road_file(source).road


def load_road_file(source: str | os.PathLike[str] = "") -> RoadFile:
    """As `load_road`, with how the road was read."""
    text = os.fspath(source)
    name, _, options = text.partition(":")
    if name not in GENERATORS or os.path.isfile(text):
        return read_road_file(*split_source(os.path.expanduser(text or DEFAULT_ROAD)))
    known = inspect.signature(GENERATORS[name]).parameters
    values = dict(_option(name, option, known) for option in options.split(",") if option.strip())
    return RoadFile(GENERATORS[name](**values), "generated")


def _option(road: str, option: str, known: Iterable[str]) -> tuple[str, float]:
    key, _, text = (part.strip() for part in option.partition("="))
    if key not in known:
        raise InputError(f"the road {road} takes {', '.join(known)}, not {key[:40]!r}")
    low, high = _RANGES[key]
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise InputError(f"the road's {key} must be from {low:g} to {high:g}, not {text[:40]!r}")
    return key, value


def _bends(
    along: Array, radius: float, seed: float, turn: tuple[float, float], gap: float, spread: float
) -> Array:
    """The curvature of arcs that end `turn` radians off course, with straights to `gap` radii."""
    random = np.random.default_rng(int(seed))
    knots, curvatures = [0.0, 0.3 * radius], [0.0, 0.0]
    side, heading = random.choice([-1, 1]), 0.0
    while knots[-1] < along[-1]:
        bend = radius * random.uniform(1, spread)
        # Each bend ends on the other side of the road's general direction, so it never crosses.
        angle = abs(heading) + random.uniform(*turn)
        ramp = bend * min(0.3, angle / 2)
        lengths = (ramp, bend * angle - ramp, ramp, radius * gap * random.uniform(0.05, 1))
        knots += list(knots[-1] + np.cumsum(lengths))
        curvatures += [side / bend, side / bend, 0.0, 0.0]
        side, heading = -side, heading + side * angle
    return np.interp(along, knots, curvatures)


def _arcs(
    name: str,
    arcs: list[tuple[float, float]],
    transition: float,
    straight: float,
    width: float | None,
) -> Road:
    """Arcs of (radius, turn) between two straights, joined by clothoids of `transition` metres."""
    lengths = [radius * abs(turn) for radius, turn in arcs]
    if min(lengths) <= transition:
        raise InputError(
            f"the road's transition must be shorter than its shortest bend, {min(lengths):.3g} m"
        )
    # A clothoid that is centred on a step of the curvature leaves the total turn as it was.
    steps = straight + transition / 2 + np.cumsum([0.0, *lengths])
    levels = [0.0, *(math.copysign(1 / radius, turn) for radius, turn in arcs), 0.0]
    knots = np.ravel(steps[:, None] + [-transition / 2, transition / 2])
    along = _samples(knots[-1] + straight, min(radius for radius, _ in arcs) / 30)
    curvature = np.interp(along, knots, np.repeat(levels, 2)[1:-1])
    return _road(name, along, _integral(curvature, along), width)


def _samples(length: float, spacing: float) -> Array:
    count = max(math.ceil(length / spacing), 10) + 1
    if count > _MOST_POINTS:
        raise InputError(f"the road is too long for its bends: over {_MOST_POINTS} points")
    return np.linspace(0, length, count)


def _integral(values: Array, along: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(along))])


def _road(name: str, along: Array, heading: Array, width: float | Array | None) -> Road:
    centre = np.column_stack([_integral(np.cos(heading), along), _integral(np.sin(heading), along)])
    return _with_edges(name, centre, heading, width)


def _with_edges(name: str, centre: Array, heading: Array, width: float | Array | None) -> Road:
    if width is None:
        return Road(centre, None, None, name)
    aside = np.column_stack([-np.sin(heading), np.cos(heading)]) * np.reshape(width, (-1, 1)) / 2
    return Road(centre, centre + aside, centre - aside, name)
