"""The measured wheel angle against the declared actuator's answer to the recorded commands."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from riap_control.arrays import Array
from riap_control.config import PARAMETERS, Config
from riap_control.files.logs import Series
from riap_control.replay.bounds.finding import SLACK, Contradiction, rounded_up, worst
from riap_control.replay.steps import Steps
from riap_control.sim.steering import FirstOrderServo, SecondOrderServo

_KNOTS = 4  # in each period, between which the modelled angle is interpolated
_DELAY_STEP = 0.005  # s
_SETTLING = 1.5  # s after a gap in the commands, in which the model's start still shows
_MEMORY = 0.3  # s past the delay, for which a command's timing still shows in the wheels
_WHITE = (
    0.5  # correlation from step to step, below which a miss is the sensor's and not the servo's
)
_EXPLAINED = 0.5  # of the rms miss; another delay is named only if it leaves less than this


def check_actuator(steps: Steps, config: Config) -> Iterator[Contradiction]:
    steering, bounds, period = config.steering, config.bounds, config.control.period
    unsettled = np.isnan(steps.signals["command"])
    unsettled[0] = True
    reach = math.ceil((_SETTLING + steering.delay) / period)
    measured = steps.signals["steering_angle"] * steering.scale
    measured[maximum_filter1d(unsettled, 2 * reach + 1)] = np.nan
    if not np.isfinite(measured).any():
        return
    model = _undelayed(steps.commands, config)
    moment = steps.time - config.estimator.odometry_latency
    # Each command may be early or late by itself, so their changes count whatever their signs.
    rates = np.nan_to_num(abs(np.diff(steps.signals["command"], prepend=np.nan))) / period
    memory = math.ceil((steering.delay + _MEMORY) / period)
    rates = maximum_filter1d(rates, memory + 1, origin=memory // 2) * steering.scale
    timing = rates * (bounds.delay + config.estimator.timing_error)

    def miss(delay: float) -> Array:
        return measured - np.interp(moment - delay, *model)

    def excess(delay: float) -> tuple[int, float]:
        return worst(abs(miss(delay)) - timing - SLACK * bounds.steering_angle)

    delay = steering.delay
    index, least = excess(delay)
    if least <= bounds.actuator:
        return
    delays = np.arange(0.0, PARAMETERS["steering.delay"].high + _DELAY_STEP / 2, _DELAY_STEP)
    best = round(float(min(delays, key=lambda each: np.nanmean(miss(each) ** 2))), 3)
    if np.nanmean(miss(best) ** 2) < _EXPLAINED**2 * np.nanmean(miss(delay) ** 2):
        evidence = f"the wheels answer the commands {best - delay:+.3f} s later than declared"
        yield Contradiction("steering.delay", delay, best, steps.time[index], evidence)
        delay, (index, least) = best, excess(best)
    if least > bounds.actuator:
        left = miss(delay)
        size = np.nanmax(abs(left))
        correlation = np.nanmean(left[1:] * left[:-1]) / np.nanmean(left**2)
        key = "bounds.steering_angle" if correlation < _WHITE else "bounds.actuator"
        evidence = f"the wheels read up to {size:.2g} rad from where the commands put them"
        yield Contradiction(key, config[key], rounded_up(size), steps.time[index], evidence)


def _undelayed(commands: Series, config: Config) -> Series:
    steering, period = config.steering, config.control.period
    servo = (
        SecondOrderServo(steering.natural_frequency, steering.damping, steering.max_angle)
        if steering.natural_frequency
        else FirstOrderServo(steering.time_constant)
    )
    aims = np.clip(commands.value * steering.scale, -steering.max_angle, steering.max_angle)
    spans = np.minimum(np.diff(commands.time, append=np.inf), config.control.timeout)
    counts = np.ceil(spans / period * _KNOTS - 0.1).clip(1).astype(int)
    since = np.arange(1, counts.sum() + 1) - np.repeat(np.cumsum(counts) - counts, counts)
    steps, angles = np.repeat(spans / counts, counts), np.empty(counts.sum())
    state = float(aims[0]), 0.0
    for index, (aim, step) in enumerate(zip(np.repeat(aims, counts), steps, strict=True)):
        state = servo.move(*state, float(aim), steering.max_rate, float(step))
        angles[index] = state[0]
    return Series(np.repeat(commands.time, counts) + since * steps, angles)
