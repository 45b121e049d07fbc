"""The reference line of an OpenDRIVE road."""

import cmath
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np
from numpy.polynomial import Polynomial

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.files.roads.lane_map import Points, SampleBudget, arc_length
from riap_control.files.roads.markup import number

_TURN = 0.005  # rad between the points of a curve, and
_STEP = 0.5  # m at most: a chord then strays from the curve by under half a millimetre
_LEAST_POINTS = 50  # of a cubic, whose curvature is not known beforehand
_MAX_GAP = 0.5  # m between two geometries; exporters leave millimetres


@dataclass(frozen=True)
class ReferenceLine:
    """A table over the road's own coordinate `s`, fine enough to interpolate."""

    s: Array
    position: Points
    heading: Array

    def point(self, s: Array, aside: Array) -> Points:
        """The points that lie `aside` to the left of the line."""
        normal = 1j * np.exp(1j * np.interp(s, self.s, self.heading))
        return np.interp(s, self.s, self.position) + aside * normal


def read_plan_view(road: Element, budget: SampleBudget) -> ReferenceLine:
    parts: list[tuple[Array, Points, Array]] = []
    for geometry in sorted(road.findall("planView/geometry"), key=lambda item: number(item, "s")):
        start, length, heading = (number(geometry, name) for name in ("s", "length", "hdg"))
        if length > 0:
            origin = complex(number(geometry, "x"), number(geometry, "y"))
            if parts and (gap := abs(origin - parts[-1][1][-1])) > _MAX_GAP:
                raise InputError(f"its reference line has a gap of {gap:.3g} m at s = {start:g}")
            s, position, turn = _shape(geometry, length, budget)
            parts.append((start + s, origin + position * cmath.exp(1j * heading), heading + turn))
    if not parts:
        raise InputError("has no geometry")
    s, position, headings = (np.concatenate(column) for column in zip(*parts, strict=True))
    return ReferenceLine(np.maximum.accumulate(s), position, np.unwrap(headings))


def _shape(geometry: Element, length: float, budget: SampleBudget) -> tuple[Array, Points, Array]:
    """Arc length, position and heading, in the geometry's own frame."""
    for shape in geometry:
        if shape.tag == "line":
            return np.array([0.0, length]), np.array([0j, length]), np.zeros(2)
        if shape.tag == "arc":
            return _clothoid(number(shape, "curvature"), number(shape, "curvature"), length, budget)
        if shape.tag == "spiral":
            return _clothoid(number(shape, "curvStart"), number(shape, "curvEnd"), length, budget)
        if shape.tag in ("poly3", "paramPoly3"):
            return _cubic(shape, length, budget)
    raise InputError("has a geometry that is no line, arc, spiral, poly3 or paramPoly3")


def _clothoid(
    first: float, last: float, length: float, budget: SampleBudget
) -> tuple[Array, Points, Array]:
    count = budget.take(length * max(abs(first) / _TURN, abs(last) / _TURN, 1 / _STEP) + 1)
    s = np.linspace(0, length, 2 * max(count, 1) + 1)
    heading = s * (first + (last - first) * s / length / 2)
    tangent = np.exp(1j * heading)
    steps = (tangent[:-1:2] + 4 * tangent[1::2] + tangent[2::2]) * s[1] / 3  # Simpson's rule
    return s[::2], np.r_[0j, np.cumsum(steps)], heading[::2]


def _cubic(shape: Element, length: float, budget: SampleBudget) -> tuple[Array, Points, Array]:
    if shape.tag == "poly3":
        curve = Polynomial([0, 1]) + 1j * Polynomial([number(shape, name) for name in "abcd"])
    else:
        curve = Polynomial(
            [complex(number(shape, k + "U"), number(shape, k + "V")) for k in "abcd"]
        )
    end = length if shape.tag == "poly3" or shape.get("pRange") == "arcLength" else 1.0
    parameter = np.linspace(0, end, budget.take(2 * length / _STEP + _LEAST_POINTS))
    if shape.tag == "poly3":  # it ends where its arc length is `length`
        parameter *= (
            np.interp(length, arc_length(curve(parameter).astype(complex)), parameter) / end
        )
    position = curve(parameter).astype(complex)
    along = arc_length(position)
    if not 0.5 * length < along[-1] < 2 * length:
        raise InputError(
            f"has a {shape.tag} of {along[-1]:.4g} m whose length is given as {length:g}"
        )
    direction = np.gradient(position, edge_order=2)
    return along * length / along[-1], position, np.unwrap(np.angle(direction))
