"""The smooth centre line of a lane, sampled at equal steps of arc length."""

import math

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.errors import InputError
from riap_control.vehicle.lane.line import CELLS_PER_WHEELBASE, CentreLine
from riap_control.vehicle.lane.points import (
    Points,
    Sites,
    find_sites,
    guide_points,
    locate,
    scatter,
)
from riap_control.vehicle.lane.spline import LONGEST, Spline, smooth

TOLERANCE = 0.004
"""In wheelbases, for exact points."""
LOCK_SHARE = 0.8
"""Kinks are rounded off to this share of the car's tightest curvature; the rest is for feedback."""


def fit_centre(points: Points, origin: complex, config: Config) -> CentreLine:
    """Fit checked points. The result is relative to `origin`."""
    wheelbase = config.vehicle.wheelbase
    local = points - origin
    sites = find_sites(local, wheelbase)
    given_t = locate(local, sites)
    guide_t, guides = guide_points(sites, wheelbase)
    mean_t, means = _merge(given_t, local, sites)
    order = np.argsort(np.r_[mean_t, guide_t])
    t, position = np.r_[mean_t, guide_t][order], np.r_[means, guides][order]
    allowed = _tolerance(t, points, sites, config) * np.where(order < len(means), 1, 3)
    if sites.closed:
        index, laps = _wrap(t, sites.t[-1], wheelbase)
        t, position, allowed = t[index] + laps * sites.t[-1], position[index], allowed[:, index]
    sharpest = LOCK_SHARE * math.tan(config.steering.max_angle) / wheelbase
    spline = smooth(t, position, allowed, wheelbase, sharpest)

    node_t, step = _equal_steps(spline, sites.t[-1], wheelbase / CELLS_PER_WHEELBASE)
    nodes, first, second = (spline(node_t, n) for n in range(3))
    heading = np.unwrap(np.angle(first))
    curvature = (second / first).imag / np.abs(first)
    if not np.abs(np.diff(heading)).max() < 0.5:
        where = step * np.abs(np.diff(heading)).argmax()
        raise InputError(f"the lane centre has a cusp {where:.1f} m from its start")
    if sites.closed:
        turns = round((heading[-1] - heading[0]) / math.tau)
        nodes[-1], heading[-1], curvature[-1] = (
            nodes[0],
            heading[0] + math.tau * turns,
            curvature[0],
        )
    foot, error = _distances(spline, np.r_[given_t, guide_t], np.r_[local, guides], sites)
    chords = np.interp(node_t, sites.t, sites.position)
    return CentreLine(
        step, sites.closed, nodes, heading, curvature, float(error[: len(local)].max()),
        _cell_error(node_t, foot, error, sites.closed), np.abs(nodes - chords),
    )  # fmt: skip


def _tolerance(t: Array, points: Points, sites: Sites, config: Config) -> Array:
    """How far the line may pass from one point, and from the mean of nine, at each `t`."""
    if config.lane.tolerance:
        return np.full((2, len(t)), config.lane.tolerance)
    wheelbase = config.vehicle.wheelbase
    exact = np.full(len(t), TOLERANCE * wheelbase)
    if not sites.closed:
        # Slack at an end would tilt the line, and a moving window starts right under the car.
        exact *= np.clip(np.minimum(t, sites.t[-1] - t) / (2 * LONGEST * wheelbase), 0.05, 1.0)
    return np.maximum(exact, exact / 3 + np.array(scatter(points, sites, wheelbase))[:, None])


def _merge(t: Array, points: Points, sites: Sites) -> tuple[Array, Points]:
    """Average the points around each site, which takes out most of their noise."""
    group = np.searchsorted((sites.t[:-1] + sites.t[1:]) / 2, t)
    count = len(sites.t) - sites.closed
    t = np.where(group == count, t - sites.t[-1], t)
    group %= count
    size = np.bincount(group, minlength=count)
    mean_t, x, y = (np.bincount(group, v, count) / size for v in (t, points.real, points.imag))
    return mean_t, x + 1j * y


def _wrap(t: Array, period: float, wheelbase: float) -> tuple[np.ndarray, np.ndarray]:
    """Repeat a lap past both its ends, until the ends of the spline no longer reach into it."""
    laps, rest = divmod(30 * LONGEST * wheelbase, period)
    spare = int(laps) * len(t) + 30
    before, after = spare + np.sum(t > period - rest), spare + np.sum(t < rest)
    lap, index = np.divmod(np.arange(-before, len(t) + after), len(t))
    return index, lap


def _equal_steps(spline: Spline, end: float, longest: float) -> tuple[Array, float]:
    """The parameters of nodes that are equally far apart along the curve, and that distance."""
    t = np.linspace(0.0, end, math.ceil(end / longest) + 2)
    arc = np.r_[0.0, np.cumsum(np.abs(spline((t[:-1] + t[1:]) / 2, 1))) * t[1]]
    cells = math.ceil(arc[-1] / longest)
    return np.interp(np.linspace(0.0, arc[-1], cells + 1), arc, t), float(arc[-1] / cells)


def _distances(spline: Spline, t: Array, points: Points, sites: Sites) -> tuple[Array, Array]:
    """The foot near `t` of each point on the line or its straight extension, and its distance."""
    foot = t
    spare = sites.t[-1] / 10 if sites.closed else 0.0
    for _ in range(2):
        foot = foot + ((points - spline(foot)) / spline(foot, 1)).real
        foot = np.clip(foot, -spare, sites.t[-1] + spare)
    gap = (points - spline(foot)) * np.exp(-1j * np.angle(spline(foot, 1)))
    past = ((foot == -spare) & (gap.real < 0)) | ((foot == sites.t[-1] + spare) & (gap.real > 0))
    return foot, np.where(past, np.abs(gap.imag), np.abs(gap))


def _cell_error(node_t: Array, foot: Array, error: Array, closed: bool) -> Array:
    if closed:
        foot, error = np.r_[foot - node_t[-1], foot, foot + node_t[-1]], np.tile(error, 3)
    order = np.argsort(foot, kind="stable")
    foot, error = foot[order], error[order]
    between = np.maximum(np.r_[error[0], error], np.r_[error, error[-1]])
    gap = np.searchsorted(foot, node_t)
    return np.maximum(np.maximum.reduceat(between, gap)[:-1], between[gap[1:]])
