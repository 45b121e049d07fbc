"""Each sensor against itself: a car's motion is smooth over five samples, and noise is not."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, median_filter

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.replay.bounds.finding import SLACK, Contradiction, rounded_up, unwrapped, worst
from riap_control.replay.steps import Steps

_SIGNALS = {
    "position": ("x", "y"),
    "heading": ("yaw",),
    "speed": ("vx",),
    "lateral_velocity": ("vy",),
    "yaw_rate": ("yaw_rate",),
    "lateral_acceleration": ("ay",),
    "steering_angle": ("steering_angle",),
}
_SAMPLES = 5  # which a cubic cannot all pass through
_LONGEST = 6.5  # periods that they may span
_JUMP = 8.0  # times the median miss of a step; noise, even Gaussian, stays below it
_ISOLATED = 2 * _SAMPLES  # windows: two spikes or sudden gusts, which say nothing of the noise
_SPIKE = 20.0  # times the noise; the keeper drops such a sample, and no bound should cover it
_AROUND = 11  # samples whose median a spike is held against


def without_spikes(steps: Steps, config: Config) -> Steps:
    signals = dict(steps.signals)
    for key, (name, *_) in _SIGNALS.items():
        known = np.flatnonzero(np.isfinite(signals[name]))
        if key not in ("position", "heading") and len(known):
            values = signals[name][known]
            miss = abs(values - median_filter(values, _AROUND, mode="mirror"))
            noise = max(config[f"bounds.{key}"], np.quantile(miss, 0.9))
            signals[name] = signals[name].copy()
            signals[name][known[miss > _SPIKE * noise]] = np.nan
    return replace(steps, signals=signals)


def check_noise(steps: Steps, config: Config) -> Iterator[Contradiction]:
    if len(steps.time) < _SAMPLES:
        return
    weights, jumps = _weights(steps.time, config.control.period), _jumps(steps, config)
    yield from _check_jumps(steps, jumps, config)
    for key, names in _SIGNALS.items():
        if key in ("position", "heading") and not steps.has_pose:
            continue
        signals = [steps.signals[name] for name in names]
        if key == "heading":
            signals = [unwrapped(signals[0])]
        elif key == "position":
            signals = [np.where(np.r_[0.0, jumps] > 0, np.nan, signal) for signal in signals]
        roughness = np.fmax.reduce([_roughness(signal, weights) for signal in signals])
        excess = np.nan_to_num(roughness - _kinks(key, steps, config), nan=0.0, posinf=0.0)
        declared = config[f"bounds.{key}"]
        if np.count_nonzero(excess > SLACK * declared + 1e-6) > _ISOLATED:
            index = int(np.argsort(excess)[-1 - _ISOLATED])
            # Independent errors add up by their squares, so they are larger than this proves.
            likely = roughness[index] / float(np.linalg.norm(weights[index]))
            evidence = f"from sample to sample, {names[0]} has errors of over {excess[index]:.2g}"
            time = steps.time[index + _SAMPLES // 2]
            yield Contradiction(f"bounds.{key}", declared, rounded_up(likely), time, evidence)


def _weights(time: Array, period: float) -> Array:
    """For each five samples: weights that cancel every cubic, and whose sizes add up to 1."""
    times = sliding_window_view(time, _SAMPLES)
    weights = np.ones(times.shape)
    for shift in range(1, _SAMPLES):
        weights /= times - np.roll(times, shift, axis=1)
    weights[times[:, -1] - times[:, 0] > _LONGEST * period] = np.nan
    return weights / abs(weights).sum(axis=1, keepdims=True)


def _roughness(signal: Array, weights: Array) -> Array:
    """At most the largest error among the five samples."""
    rows = sliding_window_view(signal, _SAMPLES)
    return abs(((rows - rows[:, :1]) * weights).sum(axis=1))


def _kinks(key: str, steps: Steps, config: Config) -> Array | float:
    """The roughness that the true signal may have, when a command or a gust changes at once.

    Of five weights, a step meets at most 3/16, and a change of slope 1/8 of a period.
    """
    period, bounds, steering = config.control.period, config.bounds, config.steering
    share = min(period / steering.time_constant, 1.0)
    commanded, measured = (
        abs(np.diff(steps.signals[name], prepend=np.nan)) for name in ("command", "steering_angle")
    )
    moves = np.nan_to_num(np.where(np.isnan(commanded), measured, share * commanded))
    moves = maximum_filter1d(moves, 2 * (_SAMPLES + math.ceil(steering.delay / period)))
    wheels = moves[_SAMPLES // 2 : -(_SAMPLES // 2)] * steering.scale / 4
    gain = config.tyres.front_stiffness[1] / config.vehicle.mass
    return {
        "position": 3 / 16 * bounds.position_jump + bounds.position_drift_rate * period / 4,
        "heading": bounds.heading_drift_rate * period / 4,
        "speed": config.speed.emergency_deceleration * period / 4,
        "lateral_velocity": bounds.lateral_disturbance * period / 4,
        "yaw_rate": bounds.yaw_disturbance * period / 4,
        "lateral_acceleration": 3 / 8 * bounds.lateral_disturbance + gain * wheels,
        "steering_angle": wheels,
    }[key]  # type: ignore[return-value]


def _jumps(steps: Steps, config: Config) -> Array:
    """For each step, how much further the position leaps than its noise allows; or 0."""
    x, y, yaw, vx, vy = (steps.signals[name] for name in ("x", "y", "yaw", "vx", "vy"))
    velocity, span = (vx + 1j * np.nan_to_num(vy)) * np.exp(1j * yaw), np.diff(steps.time)
    miss = abs(np.diff(x + 1j * y) - span * (velocity[1:] + velocity[:-1]) / 2)
    miss[span > 2 * config.control.period] = np.nan
    if not steps.has_pose or not np.isfinite(miss).any():
        return np.zeros(len(miss))
    noise = max(_JUMP * np.nanmedian(miss), _JUMP / 2 * config.bounds.position)
    # The velocity's own error, sideslip included, is well under a tenth of it.
    return np.where(miss > noise + abs(velocity[1:]) * span / 10, miss, 0.0)


def _check_jumps(steps: Steps, jumps: Array, config: Config) -> Iterator[Contradiction]:
    index, size = worst(jumps)
    bounds = config.bounds
    if size > bounds.position_jump + _JUMP / 2 * bounds.position:
        evidence = f"the position jumps {np.count_nonzero(jumps)} time(s), by up to {size:.2g} m"
        held = rounded_up(size + 2 * math.sqrt(2) * bounds.position)
        time = steps.time[index + 1]
        yield Contradiction("bounds.position_jump", bounds.position_jump, held, time, evidence)
