"""Any declared actuator as the one that the model has: a delay, then a first-order lag.

The tube keeps the equivalent actuator within its rate limit. The real wheels then stay within a
gap of the equivalent ones, and the tube allows for that gap.
"""

import math
from dataclasses import replace

import numpy as np

from riap_control.config.controller import Steering

_WIDEST_LEAD = 0.1
"""rad between a command and the wheels. The remainder of the lag in tangents grows with its square,
so a quicker actuator is commanded as a slower one."""
_DELAY_SHARE = 0.35
"""Of a second-order servo's lateness. With this split its step response is matched best."""
_SHORTEST_LAG = 0.28
_OVERDRIVE = 2.2
"""A lag that is much shorter than a period would let each command differ only by rate × lag. It is
modelled as `_SHORTEST_LAG` periods, driven at up to this many times the rate limit. Then the real
wheels lead the model after a small step by as much as they trail it after the largest one."""
_GRID_MARGIN = 1.05
"""For the grids on which the gaps are worked out."""


def equivalent_actuator(
    steering: Steering, period: float, delay_error: float = 0.0
) -> tuple[Steering, float]:
    """The first-order actuator, and the gap in rad."""
    rate, lag, gap = steering.max_rate, steering.time_constant, 0.0
    if steering.natural_frequency:
        model, gap = _for_second_order(steering)
    elif lag < _SHORTEST_LAG * period and rate * lag < _WIDEST_LEAD / 4:
        model = replace(steering, time_constant=_SHORTEST_LAG * period)
        model = replace(model, max_rate=min(_OVERDRIVE * rate, _WIDEST_LEAD / model.time_constant))
        gap = _gap_when_saturating(steering, model, period)
    else:
        model = replace(steering, max_rate=min(rate, _WIDEST_LEAD / lag))
    # Wheels that are late are where the modelled ones were, and those keep their rate limit.
    return model, gap + delay_error * model.max_rate


def _for_second_order(servo: Steering) -> tuple[Steering, float]:
    """With G the servo, the real angle is G (1 + lag s) times the model's, before its delay.

    So the model's rate bounds the real rate and the gap, each through an absolute integral.
    """
    omega, zeta = servo.natural_frequency, servo.damping
    lateness = 2 * zeta / omega
    delay = _DELAY_SHARE * lateness / max(zeta, 1.0) ** 2
    lag = lateness - delay
    # A critically damped servo is taken as a barely overdamped one, so that the poles differ.
    root = np.sqrt(complex(zeta * zeta - 1) or 1e-10)
    poles = omega * np.array([-zeta + root, -zeta - root])
    residues = omega**2 * (1 + lag * poles) / (poles - poles[::-1])
    time = np.linspace(0.0, 15 / -poles.real.max(), 100_001)
    modes = np.exp(np.outer(time, poles))
    impulse, step = (modes @ residues).real, 1 + (modes @ (residues / poles)).real
    overshoot = _GRID_MARGIN * np.abs(impulse).sum() * time[1]
    rate = min(servo.max_rate / overshoot, _WIDEST_LEAD / lag)
    gap = _GRID_MARGIN * rate * np.abs(step - (time >= delay)).sum() * time[1]
    model = replace(
        servo, max_rate=float(rate), time_constant=lag, delay=servo.delay + delay,
        natural_frequency=0.0,
    )  # fmt: skip
    return model, float(gap)


def _gap_when_saturating(real: Steering, model: Steering, period: float) -> float:
    """The largest gap, over every sequence of commands that keeps the model's rate limit.

    The gap obeys a scalar equation, which keeps its solutions in order. So it is enough to start
    each period from the largest gap so far, and to try each lead of the command over the model.
    """
    lead = np.linspace(-1.0, 1.0, 401) * model.max_rate * model.time_constant
    time = np.linspace(0.0, period, 401)[:, None]
    modelled = lead * np.exp(-time / model.time_constant)
    start = 0.0
    while True:
        distance = lead - start
        ramp = np.maximum(np.abs(distance) / real.max_rate - real.time_constant, 0.0)
        left = distance - np.sign(distance) * real.max_rate * np.minimum(time, ramp)
        gaps = modelled - left * np.exp(-np.maximum(time - ramp, 0.0) / real.time_constant)
        if gaps[-1].max() <= start:
            return _GRID_MARGIN * float(gaps.max())
        start = math.nextafter(_GRID_MARGIN * float(gaps[-1].max()), math.inf)
