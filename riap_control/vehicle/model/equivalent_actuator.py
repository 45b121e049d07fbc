"""Any declared actuator as a delay and a first-order lag.

Tuning and the monitors use it for every car. The verifier uses it too, except for a second-order
servo (servo.py).

The tube keeps the equivalent actuator within its rate limit. The real wheels then stay within a
gap of the equivalent ones, and the tube allows for that gap. Where the real actuator is linear,
the gap is in proportion to the rate that has lately been used. (Safety case, equation 4.)
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.config.controller import Steering

WIDEST_LEAD = 0.1
"""rad between a command and the wheels. The remainder of the lag in tangents grows with its square,
so a quicker actuator is commanded as a slower one."""
_DELAY_SHARE = 0.35
"""Of a second-order servo's lateness. With this split its step response is matched best."""
_SHORTEST_LAG = 0.28
_OVERDRIVE = 2.2
"""A lag that is much shorter than a period would let each command differ only by rate × lag. It is
modelled as `_SHORTEST_LAG` periods, driven at up to this many times the rate limit. Then the real
wheels lead the model after a small step by as much as they trail it after the largest one."""
GRID_MARGIN = 1.05
"""For the grids on which the gaps are worked out."""
_FORGOTTEN = 12.0
"""Time constants, after which a rate adds under a hundredth to the gap at `LEAST_GAP`."""
LEAST_GAP = 0.02
"""The share of the gap that is always allowed for."""
_SETTLED = 1e-3
"""The search for a gap ends when later periods can add only this share, well within that margin."""


def equivalent_actuator(
    steering: Steering, period: float, delay_error: float = 0.0, aim_error: float = 0.0
) -> tuple[Steering, float]:
    """The first-order actuator, and the gap in rad.

    Each command may come `delay_error` early or late by itself. If rises come early and falls late,
    their errors add up, to several times what a constant error of the delay gives.
    """
    rate = steering.max_rate
    if steering.natural_frequency:
        return _for_second_order(steering, period, delay_error)
    if not _is_overdriven(steering, period):
        return _for_lag(steering, period, delay_error)
    model = replace(steering, time_constant=_SHORTEST_LAG * period)
    model = replace(model, max_rate=min(_OVERDRIVE * rate, WIDEST_LEAD / model.time_constant))
    # An error of the aim may flip within a period. It moves either actuator by at most itself.
    return model, _first_order_gap(steering, model, period, delay_error) + 2 * aim_error


def gap_memory(steering: Steering, period: float, delay_error: float) -> float:
    """s for which a rate counts towards the gap; 0 if the gap does not go with the rate."""
    if omega := steering.natural_frequency:
        zeta = steering.damping
        slowest = 1 / (omega * (zeta - math.sqrt(max(zeta * zeta - 1, 0.0))))
    elif delay_error and not _is_overdriven(steering, period):
        slowest = steering.time_constant
    else:
        return 0.0
    return _FORGOTTEN * slowest + delay_error + 2 * period


def _is_overdriven(real: Steering, period: float) -> bool:
    lag = real.time_constant
    return lag < _SHORTEST_LAG * period and real.max_rate * lag < WIDEST_LEAD / 4


def _for_lag(real: Steering, period: float, delay_error: float) -> tuple[Steering, float]:
    """The same lag, at a rate that leaves room for a command that comes early or late."""
    lag, behind, overshoot = real.time_constant, 0.0, 1.0
    if delay_error:
        time = np.linspace(0.0, 15 * lag, 100_001)
        behind = mistimed(time, -np.exp(-time / lag), period, delay_error)
        behind *= GRID_MARGIN * lag * (1 + math.exp(-period / lag))
        overshoot += (delay_error + behind) / lag
    rate = min(real.max_rate / overshoot, WIDEST_LEAD / lag)
    return replace(real, max_rate=rate), rate * behind


def _for_second_order(servo: Steering, period: float, delay_error: float) -> tuple[Steering, float]:
    """With G the servo, the real angle is G (1 + lag s) times the model's, before its delay.

    So the model's rate bounds the real rate and the gap, each through an absolute integral.
    """
    omega, zeta = servo.natural_frequency, servo.damping
    lateness = 2 * zeta / omega
    delay = _DELAY_SHARE * lateness / max(zeta, 1.0) ** 2
    lag = lateness - delay
    poles = servo_poles(servo)
    residues = omega**2 * (1 + lag * poles) / (poles - poles[::-1])
    time = np.linspace(0.0, 15 / -poles.real.max(), 100_001)
    modes = np.exp(np.outer(time, poles))
    impulse, step = (modes @ residues).real, 1 + (modes @ (residues / poles)).real
    overshoot = np.abs(impulse).sum() * time[1]
    behind = np.abs(step - (time >= delay)).sum() * time[1]
    if delay_error:
        # At a rate of 1, a command leads the model by `lag`, and the last one by what is left.
        change = lag * (1 + math.exp(-period / lag))
        own = omega**2 / (poles - poles[::-1])
        overshoot += change * mistimed(time, (modes @ own).real, period, delay_error)
        behind += change * mistimed(time, (modes @ (own / poles)).real, period, delay_error)
    rate = min(servo.max_rate / (GRID_MARGIN * overshoot), WIDEST_LEAD / lag)
    model = replace(
        servo, max_rate=float(rate), time_constant=lag, delay=servo.delay + delay,
        natural_frequency=0.0,
    )  # fmt: skip
    return model, float(GRID_MARGIN * rate * behind)


def servo_poles(servo: Steering) -> NDArray[np.complex128]:
    """A critically damped servo is taken as a barely overdamped one, so that the poles differ."""
    root = np.sqrt(complex(servo.damping**2 - 1) or 1e-10)
    return servo.natural_frequency * np.array([-servo.damping + root, -servo.damping - root])


def mistimed(time: Array, response: Array, period: float, error: float) -> float:
    """The most that the responses to unit steps, one a period, change if each is `error` off.

    `response` is constant before and after `time`.
    """
    if not error:
        return 0.0
    ages = np.arange(-error, time[-1] + error + period, period)[:, None]
    ages = ages + period * np.linspace(0.0, 1.0, 64, endpoint=False)
    punctual, most = np.interp(ages, time, response), np.zeros_like(ages)
    for shift in np.linspace(-error, error, 33):
        np.maximum(most, np.abs(np.interp(ages + shift, time, response) - punctual), out=most)
    # Those grids could step over the first peak of a quick servo, so it counts wherever it may lie.
    peak = int(np.abs(response - response[0]).argmax())
    most = np.where(
        np.abs(ages - time[peak]) <= error,
        np.maximum(most, np.abs(response[peak] - punctual)),
        most,
    )
    return float(most.sum(axis=0).max())


def _first_order_gap(real: Steering, model: Steering, period: float, delay_error: float) -> float:
    """The largest gap, over every sequence of commands that keeps the model's rate limit.

    The real wheels are compared with the modelled ones at the same share of the time for which
    each has a command. That gap obeys a scalar equation, which keeps its solutions in order. So for
    each error of a command's arrival it is enough to start from the largest gap so far, and to try
    each lead of the command over the model. The two moments are at most `delay_error` apart, in
    which the model keeps its rate limit.
    """
    late = np.unique(np.linspace(-delay_error, delay_error, 9))
    lead = np.linspace(-1.0, 1.0, 41)[:, None, None] * model.max_rate * model.time_constant
    # A command cannot overtake the one before it without replacing it, which is a span of 0.
    span = np.maximum(period + late[:, None] - late, 0.0)

    def gaps(start: Array, share: float) -> Array:
        """For each lead, each error of the next arrival and each error of this one."""
        distance, time = lead - start, share * span
        ramp = np.maximum(np.abs(distance) / real.max_rate - real.time_constant, 0.0)
        left = distance - np.sign(distance) * real.max_rate * np.minimum(time, ramp)
        left = left * np.exp(-np.maximum(time - ramp, 0.0) / real.time_constant)
        return np.asarray(lead * math.exp(-share * period / model.time_constant) - left)

    forgotten = 1 - math.exp(-period / max(model.time_constant, real.time_constant))
    start, growth = np.zeros(len(late)), math.inf
    while growth > _SETTLED * forgotten * start.max():
        following = np.maximum(start, gaps(start, 1.0).max(axis=(0, 2)))
        start, growth = following, (following - start).max()
    most = max(gaps(start, share).max() for share in np.linspace(0.0, 1.0, 401))
    return GRID_MARGIN * float(most) + delay_error * model.max_rate
