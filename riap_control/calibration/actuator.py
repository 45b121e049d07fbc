"""The steering servo, its delay and its rate limit, from commands and measured angles.

Angles are as reported and commanded, until `write_servo` applies `steering.scale`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from riap_control.arrays import Array
from riap_control.calibration.findings import Finding, Findings
from riap_control.calibration.recording import size
from riap_control.calibration.response import Response, ResponseFit, held, stretches, windows
from riap_control.config import PARAMETERS, Config
from riap_control.files.logs import Series

SERVO_KEYS = tuple(
    f"steering.{name}" for name in ("delay", "time_constant", "natural_frequency", "max_rate")
)
_LONGEST = Response(PARAMETERS["steering.delay"].high, PARAMETERS["steering.time_constant"].high)
_WINDOW = 8.0  # s; this and the next three are for a full-size car
_TYPICAL_LAG = 0.1  # s
_STEP = 0.005  # s, of the modelled wheels
_CLEAR = 0.025  # s; a lateness or a lag that is known this well needs no remark
_GAIN_TOLERANCE = 0.1  # a smaller error of the gain goes into bounds.actuator


@dataclass(frozen=True)
class Servo:
    """What the log shows of it."""

    response: Response
    lateness_error: float
    delay_error: float
    """That of the lateness, plus that of the lag where the log tells lag from delay."""
    fit: ResponseFit


def _configured(config: Config) -> Response:
    steering = config.steering
    first = Response(
        steering.delay, steering.time_constant, limit=steering.max_rate / steering.scale
    )
    if not steering.natural_frequency:
        return first
    lag = 2 * steering.damping / steering.natural_frequency
    return replace(first, lag=lag, damping=steering.damping)


def modelled(commands: Series, time: Array, config: Config) -> Series:
    """The modelled angle at those of `time` at which the commands had been steering a while."""
    commands, step = _within_lock(commands, config), _STEP * size(config)
    response = _configured(config)
    times, angles = [np.zeros(0)], [np.zeros(0)]
    for start, end in stretches(commands):
        inside = time[slice(*np.searchsorted(time, [start + _LONGEST.delay, end]))]
        if len(inside):
            aims = held(commands, start, end, step)
            values = response.simulate(aims, float(aims[0]), step)
            times.append(inside)
            grid = response.delay + step * np.arange(len(values))
            angles.append(np.interp(inside - start, grid, values))
    return Series(np.concatenate(times), np.concatenate(angles))


def fit_servo(commands: Series, measured: Series, config: Config, found: Findings) -> Servo | None:
    """None only if the log says nothing against the configured servo, or is refused."""
    scale, configured = size(config), _configured(config)
    pieces = windows(_within_lock(commands, config), measured, _WINDOW * scale, _LONGEST.delay)
    fit = ResponseFit(pieces, _LONGEST) if pieces else None
    if fit is None or not fit.is_excited:
        found.miss("the commands hardly move; add steps", *SERVO_KEYS)
        return None
    best = _best_order(fit, configured, scale)
    if span := fit.strays(best):
        found.refuse(
            "the wheels do not follow the commands, least of all from {:.1f} to {:.1f} s".format(
                *span
            ),
            "if somebody else was steering, choose a part with --start and --end, or use "
            "--ignore command",
        )
        return None
    if abs(fit.gain(best) - 1) > _GAIN_TOLERANCE:
        found.refuse(
            f"the wheels turn {fit.gain(best):.3g} times as far as commanded",
            "correct that, or drive.steering_gain and drive.steering_positive",
        )
        return None
    lateness_error, lag_error = fit.errors(best)
    if lateness_error > _CLEAR * scale and not fit.is_better(best, configured):
        found.miss("the commands are too gentle; add steps", *SERVO_KEYS)
        return None
    shows_lag = lag_error <= 2 * _CLEAR * scale
    if not shows_lag:
        found.notes.append("the log shows the sum of steering lag and delay, not each; add steps")
        shaped = replace(configured, limit=best.limit).with_lateness(best.lateness)
        shaped = fit.best(shaped, "lateness")
        best = best if fit.is_better(best, shaped) else shaped
    return Servo(best, lateness_error, lateness_error + lag_error * shows_lag, fit)


def write_servo(
    servo: Servo, config: Config, scale: float, rate_is_given: bool, found: Findings
) -> None:
    """`scale` is the `steering.scale` that goes with it. A given rate limit is never raised."""
    response, values = servo.response, found.values
    found.shown["steering.lateness"] = Finding(response.lateness, servo.lateness_error)
    values["steering.delay"] = round(response.delay, 3)
    # Beside a second-order servo the time constant is not used, and is kept true to its lateness.
    values["steering.time_constant"] = response.lag
    values["steering.natural_frequency"] = response.frequency
    if response.damping:
        values["steering.damping"] = response.damping
    # With no bound on it, a tube would take the fitted servo as exact.
    found.errors["bounds.delay"] = servo.delay_error + abs(
        values["steering.delay"] - response.delay
    )
    if math.isfinite(response.limit):
        rate = scale * response.limit * min(servo.fit.gain(response), 1.0)
        values["steering.max_rate"] = min(rate, config.steering.max_rate) if rate_is_given else rate
    else:
        fastest = scale * servo.fit.fastest(_TYPICAL_LAG * size(config))
        why = f"the wheels reach {fastest:.2g} rad/s without meeting a limit; add larger steps"
        found.miss(why, "steering.max_rate")
    found.errors["bounds.actuator"] = scale * _beyond_noise(servo.fit, response, config)


def _best_order(fit: ResponseFit, configured: Response, scale: float) -> Response:
    """The configured order, unless the log speaks clearly for the other."""
    first = fit.first_order(_TYPICAL_LAG * scale, "limit")
    # A second-order lag starts gently, which a first-order fit takes for delay.
    borrowed = min(first.delay, first.lag / 2)
    start = replace(first, delay=first.delay - borrowed, lag=first.lag + borrowed, damping=0.8)
    second = fit.best(replace(start, limit=math.inf), "delay", "lag", "damping")
    start = replace(start, limit=min(first.limit, 0.9 * fit.fastest(_TYPICAL_LAG * scale)))
    limited = fit.best(start, "delay", "lag", "damping", "limit")
    if fit.binds(limited) and fit.is_better(limited, second):
        second = limited
    usual, other = (second, first) if configured.damping else (first, second)
    return other if fit.is_better(other, usual) else usual


def _beyond_noise(fit: ResponseFit, response: Response, config: Config) -> float:
    """How far the wheels are from the model, beyond the sensor's noise and `bounds.delay`."""
    excess = []
    for window in fit.everything:
        time, model = window.measured.time[window.first :], window.predict(response)
        width = max(3, round(_TYPICAL_LAG * size(config) * len(time) / np.ptp(time)))
        slow = abs(ndimage.uniform_filter1d(window.compared - model, width))
        timing = config.bounds.delay * abs(np.gradient(model, time))
        excess.append(slow - timing - 3 * fit.noise / math.sqrt(width))
    return max(0.0, float(np.quantile(np.concatenate(excess), 0.99)))


def _within_lock(commands: Series, config: Config) -> Series:
    lock = config.steering.max_angle / config.steering.scale
    return Series(commands.time, np.clip(commands.value, -lock, lock))
