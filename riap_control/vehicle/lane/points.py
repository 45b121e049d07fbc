"""From the points of a lane as they were given to sites that a spline can be fitted to.

Points are complex numbers x + iy. Every length threshold is a multiple of the wheelbase.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riap_control.arrays import Array
from riap_control.errors import InputError

Points = NDArray[np.complex128]

MAX_POINTS = 1_000_000
MAX_WHEELBASES = 100_000
MAX_COORDINATE = 1e9
CORNER = math.radians(60)
"""A vertex that turns more is a corner between straights, not a sample of a bend."""
REVERSAL = math.radians(135)


@dataclass(frozen=True)
class Sites:
    """A line through `position`, with a parameter `t` that is close to its arc length."""

    t: Array
    position: Points
    """Given points at least a quarter of a wheelbase apart. A lap ends on its first one."""
    index: NDArray[np.intp]
    """Where each one stands among the given points."""
    closed: bool


def read_points(given: ArrayLike, name: str, wheelbase: float) -> Points:
    """Check an (n, 2) array, and drop the points that repeat their predecessor."""
    if hasattr(given, "__len__") and getattr(given, "ndim", 1) and len(given) > MAX_POINTS:  # type: ignore[arg-type]
        raise InputError(f"{name} has more points than the limit of {MAX_POINTS:,}")
    try:
        array = np.asarray(given)
        if array.dtype.kind == "c":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be numbers in an array of shape (n, 2)") from None
    if array.size == 0:
        raise InputError(f"{name} has too few points: 0, and it needs at least 2")
    if array.ndim != 2 or array.shape[1] != 2:
        raise InputError(f"{name} must have shape (n, 2), not {array.shape}")
    finite = np.isfinite(array).all(axis=1)
    if not finite.all():
        raise InputError(f"{name}: point {np.argmin(finite)} is not finite (NaN or infinity)")
    if np.abs(array).max() > MAX_COORDINATE:
        raise InputError(f"{name} has a coordinate past the limit of {MAX_COORDINATE:g} m")
    points = array[:, 0] + 1j * array[:, 1]
    steps = np.abs(np.diff(points))
    if np.abs(points - points[0]).max() < 1e-3 * wheelbase:
        raise InputError(f"{name} has too few distinct points: 1, and it needs at least 2")
    if steps.sum() > MAX_WHEELBASES * wheelbase:
        raise InputError(
            f"{name} is {steps.sum() / 1e3:.6g} km long, past the limit of "
            f"{MAX_WHEELBASES * wheelbase / 1e3:.4g} km ({MAX_WHEELBASES:,} wheelbases)"
        )
    return points[np.r_[True, steps > 0]]


def find_sites(points: Points, wheelbase: float) -> Sites:
    """Thin the points out, and decide whether they form a lap."""
    index = _thin(points, wheelbase)
    position = points[index]
    returned = len(index) > 3 and abs(position[-1] - position[0]) < wheelbase / 8
    closed = _is_lap(position[:-1] if returned else position, returned)
    if closed:
        index = np.r_[index[:-1] if returned else index, len(points)]
        position = np.r_[points[index[:-1]], points[0]]
    chord, turn, bend = _corners(position, closed)
    if np.abs(turn).max() > REVERSAL:
        raise InputError(
            f"the lane centre turns back on itself {chord[: np.abs(turn).argmax()].sum():.1f} m "
            "from its start: are the points in order?"
        )
    swept = chord * _smaller(bend[:-1], bend[1:])
    return Sites(np.r_[0.0, np.cumsum(chord * (1 + swept**2 / 24))], position, index, closed)


def locate(points: Points, sites: Sites) -> Array:
    """The parameter of each given point, by its foot on the chord between two sites."""
    span = np.searchsorted(sites.index, np.arange(len(points)), "right") - 1
    span = np.minimum(span, len(sites.t) - 2)
    share = ((points - sites.position[span]) / np.diff(sites.position)[span]).real
    return np.clip(sites.t[span] + share * np.diff(sites.t)[span], 0.0, sites.t[-1])


def guide_points(sites: Sites, wheelbase: float) -> tuple[Array, Points]:
    """Extra (t, position) on the long segments which a spline would bulge out of.

    Maps give a straight by its two ends. Such a segment is much longer than a neighbour and
    bends unlike it, or it ends in a corner. It keeps only the bend that both its ends agree on.
    """
    chord, turn, bend = _corners(sites.position, sites.closed)
    if len(chord) == 1:
        return np.array([sites.t[1] / 2]), np.array([sites.position.mean()])
    before, after = _neighbours(chord, sites.closed)
    bend_before = _neighbours(bend[:-1], sites.closed)[0]
    bend_after = _neighbours(bend[1:], sites.closed)[1]
    own = np.maximum(np.abs(bend[:-1]), np.abs(bend[1:]))
    lonely = (chord > 2.5 * before) & (np.abs(bend_before - bend[:-1]) > 0.75 * own)
    lonely |= (chord > 2.5 * after) & (np.abs(bend_after - bend[1:]) > 0.75 * own)
    lonely |= chord > (60 if len(chord) > 2 else 2.5) * np.minimum(before, after)
    corner = np.maximum(np.abs(turn[:-1]), np.abs(turn[1:])) > CORNER
    # The part of each end's turn that the neighbour's own bend does not account for.
    start = _smaller(turn[:-1] - before * bend_before / 2, chord * bend[:-1] / 2)
    end = _smaller(turn[1:] - after * bend_after / 2, chord * bend[1:] / 2)
    if not sites.closed:
        start[0] = end[-1] = 0.0
    angle = np.where(corner, 0.0, _smaller(start, end))
    chosen = np.flatnonzero((lonely | corner) & (chord > 2 * wheelbase))

    # They stand ever further apart towards the middle, so a long straight needs few.
    reach = 0.7 * wheelbase * 1.4 ** np.arange(36) / chord[chosen, None]
    share = np.hstack([reach, np.full((len(chosen), 1), 0.5), 1 - reach[:, ::-1]])
    used = np.hstack([reach < 0.4, np.ones((len(chosen), 1), bool), reach[:, ::-1] < 0.4])
    span, share = np.broadcast_to(chosen[:, None], share.shape)[used], share[used]
    half = angle[span]
    along = share * np.sinc(half * share / np.pi) / np.sinc(half / np.pi)
    offset = np.diff(sites.position)[span] * along * np.exp(1j * half * (share - 1))
    return sites.t[span] + share * np.diff(sites.t)[span], sites.position[span] + offset


def scatter(points: Points, sites: Sites, wheelbase: float) -> tuple[float, float]:
    """How far one point, and the mean of nine, stray from the road by rounding or by noise."""
    order = 8
    rounding = 0.75 * _quantum(points, wheelbase)
    if len(sites.t) < 2 * order:
        return rounding, rounding
    # A divided difference of high order cancels a smooth road and leaves the noise.
    first = np.unique(np.linspace(0, len(sites.t) - order - 1, 400).astype(int))
    window = first[:, None] + np.arange(order + 1)
    t, position = sites.t[window], sites.position[window]
    weight = 1 / (t[:, :, None] - t[:, None, :] + np.eye(order + 1)).prod(axis=2)
    weight /= np.linalg.norm(weight, axis=1, keepdims=True)
    direction = position[:, order // 2 + 1] - position[:, order // 2 - 1]
    across = ((weight * position).sum(axis=1) * np.exp(-1j * np.angle(direction))).imag
    noise = 4 * 1.48 * float(np.median(np.abs(across)))
    # Between sparse points the shape of the road itself looks like noise.
    dense = np.median(np.diff(sites.t)) < 2 * wheelbase
    noise = min(noise, (0.15 if dense else 0.015) * wheelbase)
    # Rounding errors do not average out where a road runs along the grid.
    return (rounding, rounding) if noise < 2 * rounding else (noise, max(rounding, 0.35 * noise))


def _quantum(points: Points, wheelbase: float) -> float:
    """The step that the coordinates were rounded to; 0 if they look exact or typed in."""
    sample = points[:: len(points) // 500 + 1].copy().view(float)
    for step in (1.0, 0.5, 0.25, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005):
        if np.abs(sample / step - np.round(sample / step)).max() < 1e-4:
            return step if step < wheelbase / 10 and len(points) >= 10 else 0.0
    return 0.0


def _thin(points: Points, wheelbase: float) -> NDArray[np.intp]:
    """Keep points a quarter of a wheelbase apart, and skip short steps backwards."""
    least = wheelbase / 4
    steps = np.diff(points)
    if np.abs(steps).min() >= least and ((steps[1:] / steps[:-1]).real > 0).all():
        return np.arange(len(points))
    kept, last, direction = [0], complex(points[0]), 0j
    for i, point in enumerate(points.tolist()):
        step = point - last
        size = abs(step)
        if size >= least and (size > 2 * wheelbase or (step * direction).real > -0.5 * size):
            kept.append(i)
            last, direction = point, step.conjugate() / size
    if len(kept) == 1:
        kept.append(int(np.abs(points - points[0]).argmax()))
    elif ((points[-1] - last) * direction).real > 0:
        kept[-1] = len(points) - 1
    return np.array(kept)


def _is_lap(position: Points, returned: bool) -> bool:
    """Whether the way from the last point to the first is a step like its neighbours."""
    if len(position) < 4 or position[-1] == position[0]:
        return False
    chord, turn, _ = _corners(np.r_[position, position[0]], True)
    usual = max(chord[0], chord[-2], float(np.median(chord)))
    if not returned and (chord[-1] > 2.1 * usual or chord[-1] > chord.sum() / 5.5):
        return False
    sharpest = min(max(math.radians(30), 1.2 * np.abs(turn[1:-2]).max()), REVERSAL)
    return bool(abs(turn[0]) <= sharpest and (returned or abs(turn[-2]) <= sharpest))


def _corners(position: Points, closed: bool) -> tuple[Array, Array, Array]:
    """The length of each segment, and the turn and the curvature at each vertex."""
    steps = np.diff(position)
    chord = np.abs(steps)
    turn = np.angle(steps * np.roll(steps, 1).conj())
    bend = 2 * turn / (chord + np.roll(chord, 1))
    if closed:
        return chord, np.r_[turn, turn[0]], np.r_[bend, bend[0]]
    inner = bend[1:] if len(chord) > 1 else np.zeros(0)
    ends = inner[[0, -1]] if len(inner) else np.zeros(2)
    return chord, np.r_[0.0, turn[1:], 0.0], np.r_[ends[0], inner, ends[1]]


def _neighbours(values: Array, closed: bool) -> tuple[Array, Array]:
    first, last = (values[-1], values[0]) if closed else (values[0], values[-1])
    return np.r_[first, values[:-1]], np.r_[values[1:], last]


def _smaller(a: Array, b: Array) -> Array:
    """Whichever is nearer to zero, or zero where their signs differ."""
    return np.where(a * b > 0, np.where(np.abs(a) < np.abs(b), a, b), 0.0)
