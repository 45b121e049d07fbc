"""The steering actuator's lag, delay and rate limit, from commands and measured angles."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares

from riap_control.arrays import Array
from riap_control.calibration.recording import Mask, deviation, period, size
from riap_control.config import Config
from riap_control.config.controller import Steering
from riap_control.files.logs import Series
from riap_control.vehicle.model.actuator import follow

_EXCERPT = 60.0  # s
_MOST_SAMPLES = 4000
_SILENCE = 0.5  # s without a command, after which someone else may be steering
_NO_LIMIT = 100.0  # rad/s


@dataclass(frozen=True)
class Actuator:
    """What the log shows. `steering` is None where it does not show the lag and the delay."""

    steering: Steering | None
    note: str = ""
    gain: float = 1.0
    error: float = 0.0
    """Largest distance of the wheels from the model, beyond the sensor's noise."""
    echo: bool = False
    """The measured angle is only a copy of the command."""


def wheel_angle(commands: Series, steering: Steering, time: Array) -> Array:
    """The modelled angle at each `time`, for commands that are held until the next."""
    aims = np.clip(commands.value, -steering.max_angle, steering.max_angle)
    angles = [float(aims[0])]
    for aim, duration in zip(aims.tolist(), np.diff(commands.time).tolist(), strict=False):
        angles.append(follow(steering, angles[-1], aim, duration))
    acting = time - steering.delay
    last = np.maximum(np.searchsorted(commands.time, acting, side="right") - 1, 0)
    since = np.maximum(acting - commands.time[last], 0.0).tolist()
    starts = zip(np.array(angles)[last].tolist(), aims[last].tolist(), since, strict=True)
    return np.array([follow(steering, *start) for start in starts])


def modelled(commands: Series, steering: Steering, time: Array) -> Series:
    """The modelled angle at those of `time` at which the commands were steering."""
    time = time[_commanded(commands, time)]
    return Series(time, wheel_angle(commands, steering, time))


def fit_actuator(commands: Series, measured: Series, config: Config) -> Actuator:
    """Fit the minute in which the commands move most."""
    commands, (time, angle) = _excerpt(commands, measured)
    if len(time) < 50 or np.ptp(commands.value) == 0:
        return Actuator(None, "the commands hardly move, so the steering lag and delay are kept")
    if _is_echo(commands, time, angle):
        return Actuator(
            None, "the wheel angle only echoes the commands, so it is ignored", echo=True
        )

    def actuator(point: Array) -> Steering:
        lag, delay, rate = (*point.tolist(), _NO_LIMIT)[:3]
        return replace(config.steering, time_constant=lag, delay=delay, max_rate=rate)

    def line(point: Array) -> tuple[Array, Array]:
        design = np.column_stack([wheel_angle(commands, actuator(point), time), np.ones(len(time))])
        gain_and_offset = np.linalg.lstsq(design, angle, rcond=None)[0]
        return gain_and_offset, (angle - design @ gain_and_offset) / (angle.std() + 1e-12)

    def solve(start: list[float]) -> tuple[Array, float, Array]:
        limits = np.array([[0.001, 0.0, 0.01], [2.0, 1.0, _NO_LIMIT]])[:, : len(start)]
        point = np.clip(start, limits[0] + 1e-3, limits[1] - 1e-3)
        found = least_squares(lambda p: line(p)[1], point, bounds=limits, xtol=1e-4, max_nfev=25)
        return found.x, 2 * found.cost / len(time), found.jac

    starts = ([0.1 * size(config), delay] for delay in (0.02, 0.1, 0.2, 0.4, 0.7))
    point, misfit, slopes = solve(min(starts, key=lambda start: line(np.array(start))[1].var()))
    width = max(3, round(0.1 * size(config) / period(Series(time, angle))))
    fastest = float(np.max(abs(angle[width:] - angle[:-width]) / (time[width:] - time[:-width])))
    limited = solve([*point.tolist(), 0.9 * fastest])
    if limited[1] < 0.7 * misfit:
        point, misfit, slopes = limited
    if misfit > 0.2:
        return Actuator(None, "the wheels do not follow the commands, so lag and delay are kept")
    (gain, offset), residuals = line(point)
    found = actuator(point)
    found = replace(found, max_rate=min(found.max_rate, config.steering.max_rate))
    errors = angle - wheel_angle(commands, actuator(point), time)
    error = _beyond_noise(errors, width)
    return _judge(found, slopes, residuals, config, Actuator(found, "", float(gain), error))


def _judge(
    found: Steering, slopes: Array, residuals: Array, config: Config, result: Actuator
) -> Actuator:
    """Slow steering shows the sum of lag and delay long before it tells them apart."""
    alike = np.clip(np.corrcoef(residuals[1:], residuals[:-1] + 1e-30)[0, 1], 0.0, 0.99)
    variance = residuals.var() * (1 + alike) / (1 - alike)
    covariance = variance * np.linalg.pinv(slopes.T @ slopes, rcond=1e-14)[:2, :2]
    enough = 0.01 * size(config)
    if covariance.sum() > enough**2:
        return replace(
            result, steering=None, note="the commands are too gentle to show the lag and the delay"
        )
    total = found.time_constant + found.delay
    configured = total / (1 + config.steering.delay / config.steering.time_constant)
    doubt = covariance[0, 0] / (covariance[0, 0] + (5 * enough) ** 2)
    lag = max(float(found.time_constant + doubt * (configured - found.time_constant)), 0.001)
    note = "the log hardly tells steering lag from delay, though it shows their sum; add steps"
    note = note if covariance[0, 0] > (2 * enough) ** 2 else ""
    return replace(
        result,
        steering=replace(found, time_constant=lag, delay=min(max(total - lag, 0.0), 1.0)),
        note=note,
    )


def _beyond_noise(errors: Array, width: int) -> float:
    noise = deviation(np.diff(errors)) / np.sqrt(2 * width)
    slow = ndimage.uniform_filter1d(errors, width)
    return max(0.0, float(np.quantile(abs(slow), 0.99)) - 3 * noise)


def _commanded(commands: Series, time: Array) -> Mask:
    """Whether commands have been arriving for a while before each `time`."""
    silence = max(_SILENCE, 3 * period(commands))
    resumed = commands.time[np.diff(commands.time, prepend=-np.inf) > silence]
    last = commands.time[np.maximum(np.searchsorted(commands.time, time, side="right") - 1, 0)]
    since = resumed[np.maximum(np.searchsorted(resumed, time, side="right") - 1, 0)]
    return (time - last <= silence) & (time - since > 1.0)


def _excerpt(commands: Series, measured: Series) -> tuple[Series, Series]:
    activity = np.cumsum(abs(np.diff(commands.value, prepend=commands.value[0])))
    ahead = np.interp(commands.time + _EXCERPT, commands.time, activity)
    start = commands.time[np.argmax(ahead - activity)]
    inside = (commands.time >= start - 3) & (commands.time <= start + _EXCERPT)
    rows = np.flatnonzero((measured.time >= start) & (measured.time <= start + _EXCERPT))
    rows = rows[_commanded(commands, measured.time[rows])]
    rows = rows[:: len(rows) // _MOST_SAMPLES + 1]
    return (  # from 0, since a calendar clock has too few digits left for the fit's small steps
        Series(commands.time[inside] - start, commands.value[inside]),
        Series(measured.time[rows] - start, measured.value[rows]),
    )


def _is_echo(commands: Series, time: Array, angle: Array) -> bool:
    last = np.searchsorted(commands.time, time, side="right") - 1
    recent = commands.value[np.clip(last + np.array([[-1], [0], [1]]), 0, len(commands.time) - 1)]
    moving = np.ptp(recent, axis=0) > 1e-6
    copied = np.min(abs(recent - angle), axis=0) < 1e-7
    return bool(moving.any() and np.mean(copied[moving]) > 0.95)
