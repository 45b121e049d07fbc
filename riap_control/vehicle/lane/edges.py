"""The room between a fitted centre line and a given edge."""

import numpy as np
from scipy.spatial import cKDTree

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.vehicle.lane.line import CELLS_PER_WHEELBASE, CentreLine
from riap_control.vehicle.lane.points import Points

STRIDE = 2 * CELLS_PER_WHEELBASE
"""Nodes between two steps of the walk along an edge."""


def edge_room(line: CentreLine, points: Points, side: str, unmarked: Array) -> Array:
    """A lower bound on the distance from each cell of the line to the polyline through `points`.

    Parts of the edge that belong to another pass, as at a bridge, do not count. Cells that the
    edge does not reach get the room of a lane without edges, `unmarked`, or less.
    """
    edge = _Edge(points, line)
    nearest = edge.nearest(line)
    offset = (edge.samples[nearest] - line.position) * np.exp(-1j * line.heading)
    distance = np.abs(offset)
    across = offset.imag if side == "left" else -offset.imag
    at_end = (nearest == 0) | (nearest == len(edge.samples) - 1)
    beside = ~at_end | edge.closed | (np.abs(offset.real) <= line.step)
    if not beside.all():
        # Past its end, a lane that turns round sees the same edge again, from behind.
        along = (edge.direction(nearest) * np.exp(-1j * line.heading)).real
        beside &= along * np.sign(along[np.argmin(np.where(beside, distance, np.inf))]) > -0.5
    _check_side(line, across, beside, side)

    # The edge may be a bend given by few points, whose chords cut across its inside.
    least = np.minimum(distance, edge.vertex_distance(line, nearest))
    # Two segments are nearest at an end of one of them, and no segment is longer than a step.
    room = np.sqrt(np.maximum(np.minimum(least[:-1], least[1:]) ** 2 - line.step**2 / 4, 0.0))
    bend = np.maximum(np.abs(line.curvature[:-1]), np.abs(line.curvature[1:]))
    room -= bend * line.step**2 / 4
    crossed = beside & (across <= 0)
    room[crossed[:-1] | crossed[1:] | (np.minimum(distance[:-1], distance[1:]) < line.step)] = 0.0
    if not beside.all():
        known = np.flatnonzero(beside)
        held = np.interp(np.arange(len(room)), known, across[known])
        room = np.where(beside[:-1] & beside[1:], room, np.minimum.reduce([room, unmarked, held]))
    return np.maximum(room, 0.0)


def _check_side(line: CentreLine, across: Array, beside: np.ndarray, side: str) -> None:
    if not beside.any():
        raise InputError(f"the {side} edge does not run beside the lane centre")
    wrong = beside & (across < 0)
    if wrong.sum() > 0.9 * beside.sum():
        other = "right" if side == "left" else "left"
        raise InputError(
            f"the {side} edge lies {other} of the lane centre: are left and right swapped?"
        )
    # Where only the fitted line crosses, and not the given one, the room is simply zero.
    wrong &= across < -line.bulge
    if wrong.any():
        where = line.step * wrong.argmax()
        raise InputError(f"the {side} edge crosses the lane centre {where:.1f} m from its start")


class _Edge:
    """A polyline, sampled at its vertices and at most one step of the centre line apart."""

    def __init__(self, points: Points, line: CentreLine) -> None:
        steps = np.abs(np.diff(points))
        gap = abs(points[-1] - points[0])
        usual = max(steps[0], steps[-1], float(np.median(steps)), STRIDE * line.step / 2)
        onward = ((points[0] - points[-1]) / np.diff(points)[[0, -1]]).real.min() > 0
        joins = line.closed or onward or gap < line.step
        self.closed = bool(joins and gap <= 2.1 * usual and gap <= steps.sum() / 2.9)
        if self.closed and gap > 0:
            points, steps = np.r_[points, points[0]], np.r_[steps, gap]
        self._vertices = points
        self._vertex_arc = np.r_[0.0, np.cumsum(steps)]
        pieces = np.maximum(np.ceil(steps / line.step).astype(int), 1)
        self._vertex_index = np.r_[0, np.cumsum(pieces)]
        every = np.arange(self._vertex_index[-1] + 1)
        self._arc = np.interp(every, self._vertex_index, self._vertex_arc)
        self.samples: Points = np.interp(every, self._vertex_index, points)
        self._length = float(self._arc[-1])
        self._tree = cKDTree(_pairs(self.samples), balanced_tree=False)

    def nearest(self, line: CentreLine) -> np.ndarray:
        """For each node, the nearest sample of the stretch of edge that runs beside it."""
        distance, nearest = self._tree.query(_pairs(line.position))
        moved = self._apart(self._arc[nearest[1:]], self._arc[nearest[:-1]])
        jumps = moved > 2 * distance[1:] + STRIDE * line.step
        if not jumps.any():
            return nearest
        arc, reach = self._walk(line, *self._anchor(line, nearest, jumps))
        stride = (np.arange(len(nearest)) + STRIDE // 2) // STRIDE
        foreign = self._apart(self._arc[nearest], arc[stride]) > reach[stride]
        foreign &= self._other_pass(line, arc, nearest)
        for k in np.unique(stride[foreign]):
            first = max(k * STRIDE - STRIDE // 2, 0)
            nodes = first + np.flatnonzero(foreign[first : k * STRIDE + STRIDE // 2])
            own = self._stretch(arc[k], reach[k])
            gaps = np.abs(self.samples[own] - line.position[nodes, None])
            nearest[nodes] = own[gaps.argmin(axis=1)]
        return nearest

    def direction(self, sample: np.ndarray) -> Points:
        """The unit tangent at each sample."""
        segment = np.searchsorted(self._vertex_index[1:-1], sample, "right")
        return np.exp(1j * np.angle(np.diff(self._vertices)))[segment]

    def vertex_distance(self, line: CentreLine, nearest: np.ndarray) -> Array:
        """For each node, how far from the line the further end of a long nearest segment is."""
        order = np.argsort(nearest, kind="stable")
        found = np.minimum(np.searchsorted(nearest[order], self._vertex_index), len(order) - 1)
        node = order[found]
        offset = (self._vertices - line.position[node]) * np.exp(-1j * line.heading[node])
        gaps = np.where(np.abs(offset.real) < 2 * line.step, np.abs(offset.imag), np.abs(offset))
        segment = np.searchsorted(self._vertex_index[1:-1], nearest, "right")
        further = np.maximum(gaps[segment], gaps[segment + 1])
        return np.where(np.diff(self._vertex_index)[segment] > STRIDE / 2, further, np.inf)

    def _other_pass(self, line: CentreLine, arc: Array, nearest: np.ndarray) -> np.ndarray:
        """Whether the lane goes a long way round from each node to where its sample belongs."""
        order = np.argsort(arc, kind="stable")
        middles = (arc[order[:-1]] + arc[order[1:]]) / 2
        cells = len(nearest) - 1
        owner = np.minimum(STRIDE * order[middles.searchsorted(self._arc[nearest])], cells)
        way = np.abs(owner - np.arange(cells + 1))
        way = np.minimum(way, cells - way) if line.closed else way
        return (way - 2 * STRIDE) * line.step > 2 * np.abs(line.position[owner] - line.position)

    def _walk(self, line: CentreLine, start: int, sample: int) -> tuple[Array, Array]:
        """Follow the edge from a sure match: its arc length at each stride, and a search radius."""
        count = len(line.position)
        nodes = np.minimum(np.arange(0, count + STRIDE // 2, STRIDE), count - 1)
        stride = STRIDE * line.step
        arc, reach = np.empty(len(nodes)), np.empty(len(nodes))
        for leg in (range(start, len(nodes)), range(start, -1, -1)):
            best = sample
            gap = abs(self.samples[best] - line.position[nodes[start]])
            for k in leg:
                own = self._stretch(self._arc[best], 3 * gap + 2 * stride)
                gaps = np.abs(self.samples[own] - line.position[nodes[k]])
                best, gap = own[gaps.argmin()], gaps.min()
                arc[k], reach[k] = self._arc[best], 4 * gap + 2 * stride
        return arc, reach

    def _anchor(self, line: CentreLine, nearest: np.ndarray, jumps: np.ndarray) -> tuple[int, int]:
        """A stride and a sample that surely belong together, being far from any crossing."""
        at_end = (nearest[1:] == 0) | (nearest[1:] == len(self.samples) - 1)
        breaks = np.flatnonzero(np.r_[True, jumps | at_end, True])
        longest = np.diff(breaks).argmax()
        start = int(breaks[longest] + breaks[longest + 1] - 1) // 2 // STRIDE
        node = start * STRIDE
        if self.closed:
            return start, int(nearest[node])
        # Where the lane runs over itself, take the pass that is equally far through the edge.
        point, sample = line.position[node], nearest[node : node + 1]
        gap, tangent = abs(self.samples[sample[0]] - point), self.direction(sample)[0]
        near = np.flatnonzero(np.abs(self.samples - point) <= 3 * gap + line.step)
        near = near[(self.direction(near) / tangent).real > 0.9]
        share = node / len(nearest)
        share = share if (tangent * np.exp(-1j * line.heading[node])).real > 0 else 1 - share
        return start, int(near[np.abs(self._arc[near] / self._length - share).argmin()])

    def _stretch(self, arc: float, reach: float) -> np.ndarray:
        """The samples within `reach` of `arc` along the edge."""
        laps = (-self._length, 0.0, self._length) if self.closed else (0.0,)
        ends = [self._arc.searchsorted((arc + lap - reach, arc + lap + reach)) for lap in laps]
        return np.concatenate([np.arange(low, high) for low, high in ends])

    def _apart(self, a: Array, b: Array | float) -> Array:
        gap = np.abs(a - b)
        return np.minimum(gap, self._length - gap) if self.closed else gap


def _pairs(points: Points) -> Array:
    return points.view(float).reshape(-1, 2)
