"""The bicycle model's balance of forces: can any stiffness in the prior explain the whole drive?"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import differential_evolution

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.replay.bounds.finding import Contradiction, Windows, rounded_up
from riap_control.replay.steps import Steps

_WINDOW = 0.5  # s
_GRAVITY = 9.81  # m/s²
_SLOWEST = 2.5  # m/s for each root metre of wheelbase, 4 m/s at full size: slip needs a speed
_WIDEST = 4.0  # times the prior's ends, within which another stiffness is sought
_FEWEST_WINDOWS = 10
_PENALTY = 1e3  # multiples of a bound; more than any drive needs
_AXLES = ("front", "rear")


def check_tyres(steps: Steps, config: Config) -> Iterator[Contradiction]:
    balance = _Balance(steps, config)
    if len(balance.time) < _FEWEST_WINDOWS:
        return
    prior = np.array([config.tyres.front_stiffness, config.tyres.rear_stiffness])
    best, needed = balance.best_fit(prior)
    if needed <= 1:
        return
    time = balance.time[int(balance.needs(best).max(axis=0).argmax())]
    other, needed_there = balance.best_fit(prior * [1 / _WIDEST, _WIDEST])
    if needed_there <= 1:
        evidence = "no stiffness in the prior fits the drive; {:.3g} and {:.3g} N/rad do"
        for axle, (low, high), value in zip(_AXLES, prior.tolist(), other, strict=False):
            if not low <= value <= high:
                room = 1 + config.estimator.margin
                held = min(low, -rounded_up(-value / room)), max(high, rounded_up(value * room))
                text = evidence.format(*other[:2])
                yield Contradiction(f"tyres.{axle}_stiffness", (low, high), held, time, text)
        return
    # One disturbance alone is the simpler explanation.
    alone = [balance.best_fit(prior, free) for free in range(2)]
    best = min((fit for fit in alone if fit[1] < _PENALTY), key=lambda f: f[1], default=(best,))[0]
    evidence = "no one stiffness in the prior fits the whole drive: a gust, or a change of grip"
    for key, needs in zip(("lateral", "yaw"), balance.needs(best), strict=True):
        if needs.max() > 1:
            name = f"bounds.{key}_disturbance"
            size = rounded_up(needs.max() * balance.bounds[key])
            yield Contradiction(name, config[name], size, balance.time[needs.argmax()], evidence)


class _Balance:
    """Means over the windows in which the tyres are meant to be linear."""

    def __init__(self, steps: Steps, config: Config) -> None:
        self._config, self._has_vy = config, steps.has_vy
        car, bounds, settings = config.vehicle, config.bounds, config.estimator
        self.bounds = {
            "lateral": max(bounds.lateral_disturbance, 1e-3),
            "yaw": max(bounds.yaw_disturbance, 1e-3),
        }
        windows = Windows(steps.time, _WINDOW, config.control.period)
        vx, rate = steps.signals["vx"], steps.signals["yaw_rate"] - settings.yaw_rate_bias
        vx = np.where(vx > _SLOWEST * car.wheelbase**0.5, vx, np.nan)
        angle = steps.signals["steering_angle"] * config.steering.scale + settings.steering_offset
        vy = steps.signals["vy"] if steps.has_vy else car.rear_axle * rate
        span, speed = windows.span, windows.mean(vx)
        if np.isfinite(steps.signals["ay"]).any():
            ay = windows.mean(steps.signals["ay"] - settings.lateral_acceleration_bias)
            ay_error = np.full(len(span), bounds.lateral_acceleration)
        else:
            ay = windows.mean(vx * rate) + windows.change(vy) / span
            ay_error = settings.max_bank + speed * bounds.yaw_rate
            ay_error += 2 * bounds.lateral_velocity / span
        slips = [
            windows.mean(angle - np.arctan((vy + car.front_axle * rate) / vx)),
            windows.mean(-np.arctan((vy - car.rear_axle * rate) / vx)),
        ]
        timing = settings.timing_error / span
        columns = np.array([
            windows.time, ay, ay_error + timing * abs(windows.change(vx * rate)),
            windows.change(rate) / span, 2 * bounds.yaw_rate / span, *slips,
            bounds.steering_angle + bounds.backlash + timing * abs(windows.change(angle)), speed,
            settings.height_ratio * abs(windows.change(vx)) / span / _GRAVITY,
            windows.mean(np.cos(angle)), windows.mean(abs(rate)),
        ])  # fmt: skip
        linear = windows.largest(abs(vx * rate)) <= config.tyres.linear_limit
        self.time, *self._columns = columns[:, np.isfinite(columns).all(axis=0) & linear]

    def best_fit(self, box: Array, free: int | None = None) -> tuple[Array, float]:
        """The stiffness in `box` and the steering offset that need the least disturbance.

        With `free`, only that row of `needs` may pass 1; if the other does, it costs `_PENALTY`.
        """

        def cost(guess: Array) -> float:
            needs = self.needs(guess).max(axis=1)
            if free is None:
                return needs.max()
            return _PENALTY * needs[1 - free] if needs[1 - free] > 1 else needs[free]

        offset = max(self._config.estimator.max_steering_offset, 1e-9)
        limits = [*((low, high * (1 + 1e-9)) for low, high in box), (-offset, offset)]
        fit = differential_evolution(cost, limits, seed=0, tol=3e-3, atol=1e-3, polish=False)
        return fit.x, float(fit.fun)

    def needs(self, guess: Array) -> Array:
        """(2, n): the least lateral and yaw disturbance, as multiples of their bounds."""
        car, bounds = self._config.vehicle, self._config.bounds
        a, b, mass, inertia = car.front_axle, car.rear_axle, car.mass, car.yaw_inertia
        ay, ay_error, turn, turn_error, front_slip, rear_slip, *others = self._columns
        angle_error, speed, transfer, cosine, rate = others
        front, rear, front_slip = guess[0] * cosine, guess[1], front_slip + guess[2]
        rate_error = (bounds.yaw_rate + rate * (bounds.speed / speed + bounds.speed_scale)) / speed
        # Braking and accelerating move load, and so stiffness, between the axles.
        shifts = transfer * car.wheelbase / b, transfer * car.wheelbase / a
        if not self._has_vy:  # only the difference of the two slip angles is measured
            per_ay = mass * (b / front - a / rear) / car.wheelbase
            per_turn = inertia * (1 / front + 1 / rear) / car.wheelbase
            miss = abs(front_slip - rear_slip - per_ay * ay - per_turn * turn)
            miss -= angle_error + car.wheelbase * rate_error + abs(per_ay) * ay_error
            miss -= per_turn * turn_error
            miss -= mass * abs(ay) * (b * shifts[0] / front + a * shifts[1] / rear) / car.wheelbase
            unit = abs(per_ay) * self.bounds["lateral"] + per_turn * self.bounds["yaw"]
            return np.tile(miss / unit, (2, 1))
        forces = front * front_slip, rear * rear_slip
        errors = (
            front * (angle_error + a * rate_error) + shifts[0] * abs(forces[0]),
            rear * b * rate_error + shifts[1] * abs(forces[1]),
        )
        side = bounds.lateral_velocity / speed
        lateral = abs(mass * ay - sum(forces)) - sum(errors) - (front + rear) * side
        yaw = abs(inertia * turn - a * forces[0] + b * forces[1]) - a * errors[0] - b * errors[1]
        yaw -= abs(a * front - b * rear) * side
        return np.array([
            (lateral / mass - ay_error) / self.bounds["lateral"],
            (yaw / inertia - turn_error) / self.bounds["yaw"],
        ])  # fmt: skip
