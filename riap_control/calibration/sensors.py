"""The sensors: their conventions and mounting, their biases and their noise."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from riap_control.arrays import Array
from riap_control.calibration.recording import (
    Mask,
    Motion,
    deviation,
    in_order,
    period,
    size,
    without_spikes,
)
from riap_control.config import Config
from riap_control.errors import InputError
from riap_control.files.logs import Log, Series

_NOISE_SHARE = 0.999
_JUMP_SPACING = 5.0  # s between corrections of the position, as bounds.position_jump defines them


@dataclass(frozen=True)
class Cleaned:
    """The signals in time order and without spikes, and what was done to them."""

    signals: dict[str, Series]
    spikes: int
    notes: list[str]


def clean(log: Log, config: Config) -> Cleaned:
    """Apply what the parameters say of the signals, and drop what carries no information."""
    signals, notes, spikes = in_order(log.signals), list(log.notes), 0
    for name in ("vx", "yaw_rate", "command" if "command" in signals else "steering"):
        if name not in signals:
            raise InputError(f"the log has fewer than 20 samples of {name} at different times")
    if not config.odometry.lateral_velocity:
        signals.pop("vy", None)
    for name in ("vy", "ay", "x", "y", "yaw", *(["steering"] if "command" in signals else [])):
        if name in signals and np.ptp(signals[name].value) == 0:
            del signals[name]
            if name in ("vy", "ay", "steering"):
                notes.append(f"{name} never changes, so it is ignored")
    if "yaw" in signals:
        signals["yaw"] = Series(signals["yaw"].time, np.unwrap(signals["yaw"].value))
    if "command" in signals:
        signals["command"] = _as_wheel_angle(signals["command"], signals.get("twist_speed"), config)
    latencies = {"ay": config.estimator.imu_latency, "steering": config.estimator.steering_latency}
    for name in signals.keys() - {"command", "twist_speed", "speed_cmd"}:
        (time, value), count = without_spikes(signals[name])
        signals[name] = Series(time - latencies.get(name, config.estimator.odometry_latency), value)
        spikes += count
    return Cleaned(signals, spikes, notes)


def _as_wheel_angle(command: Series, speed: Series | None, config: Config) -> Series:
    drive, value = config.drive, command.value
    if speed is not None and drive.twist_steering == "yaw_rate":
        forward = np.interp(command.time, *speed)
        value = np.arctan(config.vehicle.wheelbase * value / np.where(forward, forward, np.inf))
    sign = 1 if drive.steering_positive == "left" else -1
    return Series(command.time, sign * drive.steering_gain * value)


def gyro_bias(motion: Motion, config: Config) -> float | None:
    """From standing still, from the heading, or from ay at several speeds; else None."""
    scale = size(config)
    parked = motion.valid & (abs(motion.vx) < 0.03 * scale)
    if parked.sum() * motion.step >= 2.0:
        return float(np.median(motion.yaw_rate[parked]))
    span = 2 * round(1.0 / motion.step)
    rows = ndimage.minimum_filter1d(motion.valid, span + 1)
    if rows.sum() < 5 * span:
        return None
    if motion.yaw is not None:
        turned = (np.roll(motion.yaw, -span // 2) - np.roll(motion.yaw, span // 2)) / span
        excess = ndimage.uniform_filter1d(motion.yaw_rate, span + 1) - turned / motion.step
        return _if_clear(excess[rows], np.ones(rows.sum()), span, scale)
    if motion.ay is None:
        return None
    path = motion.turning + (0.0 if motion.vy is None else motion.rate(motion.vy))
    rows &= abs(motion.turning) < config.tyres.linear_limit
    if rows.sum() < 5 * span:
        return None
    if np.std(motion.vx[rows]) < 0.05 * np.mean(motion.vx[rows]):
        return None
    # The accelerometer's own bias, gain and timing are projected out.
    others = np.column_stack([np.ones(rows.sum()), path[rows], motion.rate(path)[rows]])
    both = np.column_stack([(path - motion.ay)[rows], motion.vx[rows]])
    excess, speed = (both - others @ np.linalg.lstsq(others, both, rcond=None)[0]).T
    return _if_clear(excess, speed, 3 * span, scale)


def _if_clear(excess: Array, slope: Array, span: int, scale: float) -> float | None:
    """The factor from `slope` to `excess`, if its error is small. Errors last `span` samples."""
    kept = abs(excess - np.median(excess)) <= 5 * deviation(excess - np.median(excess))
    excess, slope = excess[kept], slope[kept]
    energy = float(slope @ slope) + 1e-12
    bias = float(slope @ excess) / energy
    pulls = np.add.reduceat((excess - bias * slope) * slope, np.arange(0, len(slope), span))
    error = 1.5 * np.linalg.norm(pulls) / energy if len(pulls) >= 5 else np.inf
    return bias if error < 5e-4 / scale else None


def noise(series: Series, motion: Motion, rows: Mask, config: Config, jump: float = 0.0) -> float:
    """The size that 99.9 % of a signal's quick errors stay within, during `rows`.

    Occasional steps of up to `jump` have a bound of their own, and are left out.
    """
    time, value = series
    spacing = period(series)
    width = int(np.clip(2 * round(0.125 * size(config) / spacing) + 1, 7, 101))
    if len(value) <= width:
        return 0.0
    weights = signal.savgol_coeffs(width, 4)
    errors = value - value[0] - ndimage.correlate1d(value - value[0], weights, mode="nearest")
    even = abs(np.diff(time, prepend=-np.inf) / spacing - 1) < 0.2
    during = np.interp(time, motion.time, rows.astype(float), 0.0, 0.0) == 1
    if jump:
        apart = max(0.9 * _JUMP_SPACING / spacing, 1.0)
        peaks = signal.find_peaks(abs(errors), height=(0, jump), distance=apart)[0]
        even[peaks] = False
    used = during & ndimage.minimum_filter1d(even, width)
    if used.sum() < 0.2 * during.sum():
        return _uneven_noise(series, during)
    if not used.any():
        return 0.0
    return float(np.quantile(abs(errors[used]), _NOISE_SHARE) / np.sqrt(1 - weights[width // 2]))


def _uneven_noise(series: Series, during: Mask) -> float:
    """The same, from each sample's distance to the line between its neighbours."""
    time, value = series
    share = (time[1:-1] - time[:-2]) / (time[2:] - time[:-2])
    errors = value[1:-1] - (1 - share) * value[:-2] - share * value[2:]
    errors /= np.sqrt(1 + share**2 + (1 - share) ** 2)
    return (
        float(np.quantile(abs(errors[during[1:-1]]), _NOISE_SHARE)) if during[1:-1].any() else 0.0
    )
