"""From the samples as recorded to smooth signals on one clock."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.errors import InputError
from riap_control.files.logs import Series

Mask = NDArray[np.bool_]

_WINDOW = 0.2  # s for a full-size car; each signal is averaged over this, twice
_SPIKE = 8.0  # standard deviations
_LARGEST = 1e8


def size(config: Config) -> float:
    """The factor on a full-size car's times and speeds. Accelerations do not change with size."""
    return math.sqrt(config.vehicle.wheelbase / 2.7)


def deviation(values: Array) -> float:
    """The standard deviation about zero, as far as outliers do not set it."""
    return float(np.quantile(abs(values), 0.8)) / 1.28


def white_noise(values: Array) -> float:
    """The standard deviation of the errors that change from one sample to the next."""
    return deviation(np.diff(values, 2)) / math.sqrt(6)


@dataclass(frozen=True)
class Motion:
    """Evenly spaced means. `vy` and `ay` are None where the log lacks them."""

    time: Array
    valid: Mask
    """False in and near a gap."""
    vx: Array
    yaw_rate: Array
    steering: Array
    vy: Array | None
    ay: Array | None
    yaw: Array | None
    step: float
    steering_noise: float = 0.0
    """The standard deviation that the averaging leaves of it."""
    forward: Array | None = None
    sideways: Array | None = None
    """The velocity of the position, along the reported heading and to its left. NaN in a gap."""

    def rate(self, values: Array) -> Array:
        """The derivative, by a five-point difference."""
        weights = np.array([1.0, -8.0, 0.0, 8.0, -1.0]) / (12 * self.step)
        return ndimage.correlate1d(values, weights, mode="nearest")

    @property
    def turning(self) -> Array:
        """The lateral acceleration of a steady bend."""
        return self.vx * self.yaw_rate

    def part(self, rows: slice) -> "Motion":
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        cut = {name: a[rows] for name, a in arrays.items() if isinstance(a, np.ndarray)}
        return replace(self, **cut)  # type: ignore[arg-type]


def in_order(signals: dict[str, Series]) -> dict[str, Series]:
    """Finite samples at rising times. After a reset of the clock, time goes on from before it."""
    reference = next(iter(signals.values())).time
    reference = reference[np.isfinite(reference)]
    lap = math.ceil(np.ptp(reference)) + 10.0 if len(reference) else 0.0
    ordered = {}
    for name, (time, value) in signals.items():
        time = time + lap * _resets(time)
        good = np.isfinite(time) & (abs(value) < _LARGEST)
        time, first = np.unique(time[good], return_index=True)
        if len(time) >= 20:
            ordered[name] = Series(time, value[good][first])
    return ordered


def _resets(time: Array) -> Array:
    """How often the clock has been set back, at each sample. Rows out of order do not count."""
    known = np.flatnonzero(np.isfinite(time))
    steady = ndimage.median_filter(time[known], 5, mode="nearest")
    back = known[1:][np.diff(steady) < -1.0]
    count = np.zeros(len(time))
    if len(back) <= len(time) / 200:
        count[back] = 1
    return np.cumsum(count)


def without_spikes(series: Series) -> tuple[Series, int]:
    """Drop runs of up to three samples that stand far off their neighbours, and count them."""
    time, value = series
    smooth = ndimage.median_filter(value, 7, mode="mirror")
    steps = abs(np.diff(value))
    moving = steps[steps > 0]
    if not len(moving):
        return series, 0
    # The local slope keeps the crest of a quick, clean swing; the median step, a coarse sensor.
    slope = ndimage.maximum_filter1d(abs(np.gradient(smooth)), 9)
    noise = max(white_noise(value), float(np.median(moving)) / 4)
    good = abs(value - smooth) <= _SPIKE * noise + 3 * slope
    return Series(time[good], value[good]), int(np.sum(~good))


def period(series: Series) -> float:
    """The usual time between samples, also where they come in bursts."""
    steps = np.diff(series.time)
    return float(np.mean(steps[steps <= 3 * np.quantile(steps, 0.9)]))


def smooth(signals: dict[str, Series], config: Config) -> Motion:
    """Average every signal with the same weights, so that linear relations between them hold."""
    window = _WINDOW * size(config)
    names = [name for name in ("vx", "yaw_rate", "steering", "vy", "ay") if name in signals]
    periods = {name: period(signals[name]) for name in names}
    for name, spacing in periods.items():
        longest = 1.05 * window * (5 if name == "vx" else 1)
        if spacing > longest:
            raise InputError(
                f"{name} has a sample every {spacing:.3g} s, and this car needs one every "
                f"{longest:.2g} s; if time is not in seconds, say so, as in --unit time=ms"
            )
    step = max(min(periods["yaw_rate"], window / 4), window / 100)
    time = _grid(signals["yaw_rate"].time, step, gap=max(window, 2.5 * periods["yaw_rate"]))
    width = 2 * round(window / step / 2) + 1
    hop = max(1, int(window / 4 / step + 0.01))
    if len(time) < 10 * width:
        raise InputError(f"the log holds only {len(time) * step:.2g} s of unbroken driving")
    valid = np.diff(time, prepend=-np.inf) < 1.5 * step
    valid[-1] = False
    grid, reach = time, 2 * (width + 2 * hop) + 1

    def averaged(series: Series) -> Array:
        mean = np.interp(grid, *series)
        for _ in range(2):
            mean = ndimage.uniform_filter1d(mean, width, mode="nearest")
        return mean[::hop].copy()

    means = {name: averaged(signals[name]) for name in names}
    for name in names:
        valid &= _covered(signals[name].time, time, max(window / 2, 2.5 * periods[name]))
    valid = ndimage.minimum_filter1d(valid, reach)
    time = time[::hop].copy()
    yaw = np.interp(time, *signals["yaw"]) if "yaw" in signals else None
    # Two passes of a moving mean average as many samples as one that is half as long again.
    noise = white_noise(signals["steering"].value) * math.sqrt(periods["steering"] / (1.5 * window))
    motion = Motion(
        time, valid[::hop].copy(), means["vx"], means["yaw_rate"], means["steering"],
        means.get("vy"), means.get("ay"), yaw, hop * step, noise,
    )  # fmt: skip
    if not signals.keys() >= {"x", "y", "yaw"}:
        return motion
    distances = _travelled(signals)
    pose = (distances[0], signals["y"], signals["yaw"])
    covered = [_covered(series.time, grid, 1.5 * window) for series in pose]
    posed = ndimage.minimum_filter1d(np.all(covered, axis=0), reach)[::hop]
    forward, sideways = (
        np.where(posed, motion.rate(averaged(distance)), np.nan) for distance in distances
    )
    return replace(motion, forward=forward, sideways=sideways)


def _travelled(signals: dict[str, Series]) -> tuple[Series, Series]:
    """The distance that the position has moved along the heading, and to its left."""
    time, x = signals["x"]
    y, yaw = (np.interp(time, *signals[name]) for name in ("y", "yaw"))
    place = x + 1j * y
    fresh = np.r_[True, np.diff(place) != 0]  # a logger may repeat a slow localiser's last fix
    time, yaw = time[fresh], yaw[fresh]
    steps = np.diff(place[fresh]) * np.exp(-0.5j * (yaw[1:] + yaw[:-1]))
    distance = np.r_[0, np.cumsum(steps)]
    return Series(time, distance.real), Series(time, distance.imag)


def _grid(time: Array, step: float, gap: float) -> Array:
    """Even steps over each unbroken stretch, so that a pause of any length costs nothing."""
    breaks = np.flatnonzero(np.diff(time) > gap)
    starts, ends = time[np.r_[0, breaks + 1]], time[np.r_[breaks, -1]]
    counts = ((ends - starts) / step + 1e-3).astype(int) + 1
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(starts, counts) + step * within


def _covered(samples: Array, time: Array, gap: float) -> Mask:
    after = np.clip(np.searchsorted(samples, time), 1, len(samples) - 1)
    inside = (time >= samples[0]) & (time <= samples[-1])
    return inside & (samples[after] - samples[after - 1] <= gap)
