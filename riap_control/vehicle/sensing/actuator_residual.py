"""Holds the measured wheel angle against the actuator's model, and bounds the gap between them.

The model runs on the commands alone, so within the assumptions no sample can differ from it by
more than the bounds. Once one has, the tube is made for the modelled wheels, and the gap to the
real ones enters it as an error of the wheel angle.
"""

import math
from collections import deque

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.sensing.wheel_model import WheelModel

_ASTRAY = (
    "the wheel angle is not what the commands give: the steering has play or is not as "
    "configured, bounds.actuator is low, or bounds.steering_angle is low"
)

# Times are at full size.
_GRID = 0.005  # s
_ON_TIME = 20
_SHIFTS = _GRID * np.arange(-_ON_TIME, 121)
"""The extra delays that are tried. Wheels that are later still would pass for play, and be
certified again whenever the steering is quiet."""
_PLAYS = 1e-3 * 1.3 ** np.arange(14.0)
"""rad: the half-widths of play that are tried. On a slow bend, play looks much like a delay."""
_SIGMAS = 3.0  # standard deviations within which a delay still fits
_CONVINCING = 9.0
"""The logarithm of the odds at which recent samples outweigh a delay that has been proven."""
_PRECISION = 0.002  # s: old samples fade as new ones tell the delay this well
_LEAST_MEMORY = 1.0  # s
_REFUTED = 0.5
"""What is kept of the old samples at each new one that is outside the bound on the delay."""
_HOLD, _FADE = 8.0, 4.0  # s for which a gap is kept after its last sign, and in which it fades
_ROUNDING = 1e-6  # rad, for commands that are sent in single precision
_HEADROOM = 1.25  # over the largest recent miss, for the next one
_WIDEST = 0.05  # s at the rate limit: a larger gap that no delay explains is not allowed for


class DelayFit:
    """Least squares of the measured angle on the modelled one, shifted in time and by a constant.

    Samples are forgotten only as the steering moves, since wheels at rest fit any delay.
    """

    def __init__(self, car: Car) -> None:
        self._scale = car.scale
        self.shifts = _SHIFTS * car.scale
        self._sum, self._squares = np.zeros((2, len(_SHIFTS) + len(_PLAYS)))
        self._count = self._odds = self._variance = 0.0
        self._best = _ON_TIME

    @property
    def ended(self) -> bool:
        """Whether the latest samples clearly prefer no extra delay to the likeliest one."""
        return self._odds > _CONVINCING

    def add(self, step: float, misses: Array, rate: float, noise: float) -> None:
        """`misses` is the measured angle less the modelled one, at each shift, then each play."""
        if self._variance:
            now, late = (misses[i] - self._sum[i] / self._count for i in (_ON_TIME, self._best))
            self._odds = max(self._odds + (late * late - now * now) / (2 * self._variance), 0.0)
        told = 3 * (rate * _PRECISION * self._scale / noise) ** 2
        self.fade(math.exp(-min(told, step / (_LEAST_MEMORY * self._scale))))
        self._count += 1
        self._sum += misses
        self._squares += misses * misses

    def fade(self, keep: float) -> None:
        self._count *= keep
        self._sum *= keep
        self._squares *= keep

    def result(self, noise: float, proven: bool) -> tuple[float, float, float]:
        """The least, the likeliest and the largest extra delay.

        A `proven` one is what `ended` tests, although the samples that refute it move the fit.
        """
        cost = self._squares - self._sum * self._sum / self._count
        cost, with_play = cost[: len(_SHIFTS)], cost[len(_SHIFTS) :].min()
        best = int(cost.argmin())
        if self._odds < _CONVINCING / 10 or not proven:
            self._best, self._odds = best, self._odds * proven
        # A few samples' worth of noise that fills its bound, so that no short run looks exact.
        self._variance = max((cost[best] + 2 * noise * noise) / self._count, noise * noise / 12)
        if with_play < cost[best]:
            return 0.0, 0.0, 0.0
        fitting = self.shifts[cost <= cost[best] + _SIGMAS**2 * self._variance]
        return float(fitting[0]), float(self.shifts[best]), float(fitting[-1])


class ActuatorResidual:
    def __init__(self, car: Car) -> None:
        self._car = car
        self.missed = False
        """Whether neither the configured bounds nor a delay explain the last sample."""
        self.late = 0.0
        """The likeliest extra delay, while one is proven; negative if the wheels are early."""
        self.unexplained = 0.0
        """A bound on the part of the gap that no delay explains."""
        self._most_late = 0.0
        self._past: deque[tuple[float, float]] = deque(
            maxlen=math.ceil(_SHIFTS[-1] * car.scale / car.config.control.period) + 2
        )
        self._fit: DelayFit | None = None
        self._peak = self._last_miss = self._left = 0.0
        self._with_play = np.zeros(len(_PLAYS))

    @property
    def gap(self) -> float:
        """How far the wheels may be from those of the configured actuator, now and to come.

        Late wheels are where the modelled ones were, and those keep the rate limit.
        """
        return self.unexplained + self._most_late * self._car.config.steering.max_rate

    @property
    def finding(self) -> str:
        """What the tube allows for, for people."""
        if self.late:
            delay = max(self._car.config.steering.delay + self.late, 0.0)
            word = "later" if self.late > 0 else "sooner"
            return f"the wheels answer {word} than configured: steering.delay = {delay:.2g} fits"
        return _ASTRAY if self.unexplained else ""

    def restart(self) -> None:
        """The model has lost track of the commands. What is known of the actuator stays."""
        self._past.clear()

    def update(self, step: float, wheels: WheelModel, measured: float | None, noise: float) -> bool:
        """Take in a wheel angle with an error of up to `noise`, at the time of `wheels`.

        Returns whether it is further from the model than has been allowed for.
        """
        past, self.missed = self._past, False
        while past and past[-1][0] >= wheels.time:
            past.pop()
        past.append((wheels.time, wheels.angle))
        if measured is None:
            return False
        config, rate = self._car.config, max(wheels.recent_rate, wheels.rate)
        # The errors of a model that is known exactly are those of rounding and of integration.
        noise = max(noise, 1e-4 * config.steering.max_angle)
        timing = rate * config.estimator.timing_error
        explained = noise + wheels.modelled.error + timing + _ROUNDING
        miss = abs(measured - wheels.angle)
        if self._fit is None:
            if miss <= explained:
                return False
            self._fit, self._with_play[:] = DelayFit(self._car), measured
        self._with_play.clip(wheels.angle - _PLAYS, wheels.angle + _PLAYS, out=self._with_play)
        misses = measured - self._shifted(wheels, self._fit.shifts)
        if wheels.doubt < noise:
            self._fit.add(step, np.append(misses, measured - self._with_play), rate, noise)
            self._judge_delay(*self._fit.result(noise, bool(self.late)))
        if self._fit.ended:
            self._fit, self.late, self._most_late = DelayFit(self._car), 0.0, 0.0
        if self._most_late:
            near = misses[np.abs(self._fit.shifts) <= self._most_late]
            miss = max(float(near.min()), -float(near.max()), 0.0)
            if miss > explained:
                self._fit.fade(_REFUTED)
        astray = miss > max(explained, self.unexplained)
        self._judge_rest(step, miss if miss > explained else 0.0, noise)
        if self._left <= 0 and not self.late:
            self._fit = None
        return astray

    def _shifted(self, actuator: WheelModel, shifts: Array) -> Array:
        """The modelled angle, each of `shifts` ago."""
        ahead = actuator.time - float(shifts[0]) / 2, actuator.time - float(shifts[0])
        coming = [(time, actuator.predict(time, actuator.angle)) for time in ahead]
        times, angles = zip(*self._past, *coming, strict=True)
        return np.asarray(np.interp(actuator.time - shifts, times, angles))

    def _judge_delay(self, least: float, likeliest: float, most: float) -> None:
        grid = _GRID * self._car.scale
        needed = max(most, -least) + grid / 2
        on_time = abs(likeliest) <= self._car.config.estimator.timing_error * (1 + 1e-9)
        if on_time and needed < abs(self.late):
            self.late = self._most_late = 0.0
        elif not (on_time or least <= 0 <= most):
            if not self.late or abs(likeliest - self.late) > 1.5 * grid:
                self.late = likeliest
            # Each rise voids a held plan, so the bound does not follow every twitch.
            if not needed <= self._most_late <= needed + 1.5 * grid:
                self._most_late = needed

    def _judge_rest(self, step: float, miss: float, noise: float) -> None:
        """`miss` is 0 if the bounds and the delay explain the sample."""
        scale = self._car.scale
        self._peak *= math.exp(-step / (_FADE * scale))
        self._left -= step
        self.missed = bool(miss)
        if miss:
            # One miss may be a spike, so it counts only as far as the one before bears it out.
            widest = _WIDEST * scale * self._car.config.steering.max_rate
            self._peak = max(self._peak, min(miss, self._last_miss, widest))
            self._last_miss, self._left = miss, _HOLD * scale
        if self._left > 0:
            self.unexplained = _HEADROOM * max(self._peak, noise) + noise
        else:
            self.unexplained = self._last_miss = 0.0
