"""A second-order servo, as the verifier models it. (Safety case, equations 5-7.)

The tube has the servo's two states. Its limited rate is that of the commands, from one to the next.
While they keep `Servo.rate`, the real servo does not saturate, and so is linear.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.config.controller import Bounds, Steering
from riap_control.vehicle.model.equivalent_actuator import (
    GRID_MARGIN,
    LEAST_GAP,
    WIDEST_LEAD,
    gap_memory,
    mistimed,
    servo_poles,
)

_PHASES = 64  # of a period, at which a sum over past commands is tried
_COARSE = 200  # points of the fine grid of times for each one of a double integral
_CELLS = 16  # of a period, among which the worst times for uneven commands are sought
_EVEN = 0.01  # of a period. `GRID_MARGIN` covers commands whose spacing is off by no more


class CommandHistory(NamedTuple):
    """The steering commands that can still move the wheels, oldest first."""

    times: tuple[float, ...]
    angles: tuple[float, ...]
    """The first one has always been given."""
    error: float = 0.0
    """rad: how far any of them may be from what the car really got."""


class Past(NamedTuple):
    """What the commands so far add to a proof."""

    rate: float
    """rad/s: the fastest of them, times `unevenness`."""
    unevenness: float
    """Every command's rate counts so many times."""
    gap: float
    """rad by which they can move the real wheels from the modelled ones."""


@dataclass(frozen=True)
class Servo:
    frequency: float
    damping: float
    delay: float
    delay_steps: int
    delay_rest: float
    period: float
    rate: float
    """rad/s: the limit on the commands."""
    wheel_rate: float
    """The most that the wheels then turn at."""
    overshoot: float
    surge: float
    """The modelled wheels' rate, and their acceleration, over the commands' rate."""
    lead: float
    """s: the wheels are within this, times the commands' rate, of the command that is arriving."""
    mistiming: float
    """s: what a varying delay moves the wheels by, over the commands' rate."""
    spread: float
    """s²: the weighted mean square of a past command's distance from the wheels, over the rate²."""
    gain: float
    rate_gain: float
    """The most that an error of the aim moves the wheels by, and adds to their rate."""
    peak: float
    """1/s: that of the impulse response."""
    forgotten: float
    """rad: what the commands from before a `CommandHistory` can still move the wheels by."""
    uneven: float
    """The factor by which commands at any times can outdo those that come once a period."""

    @classmethod
    def of(cls, steering: Steering, bounds: Bounds, period: float) -> "Servo":
        poles = servo_poles(steering)
        weights = steering.natural_frequency**2 / (poles - poles[::-1])
        time = np.linspace(0.0, 15 / -poles.real.max(), 100_001)
        modes = np.exp(np.outer(time, poles))
        impulse, step = (modes @ weights).real, (modes @ (weights / poles)).real
        size, error = np.abs(impulse), bounds.delay
        # A quick servo has its whole response between two of the phases, so its peak counts too.
        ages = np.arange(0.0, time[-1], period)[:, None] + period * np.arange(_PHASES) / _PHASES
        punctual, surge = (
            GRID_MARGIN
            * period
            * max(np.interp(ages, time, y, right=0.0).sum(axis=0).max(), y.max())
            for y in (size, np.abs((modes @ (weights * poles)).real))
        )
        overshoot = punctual + GRID_MARGIN * period * mistimed(time, impulse, period, error)
        rate_gain = GRID_MARGIN * np.abs(np.diff(impulse)).sum()
        responses = [size, np.abs(np.gradient(impulse))]
        for y in (step, impulse) if error else ():
            moved = [np.interp(time - error + shift, time, y) for shift in (0.0, -error, error)]
            responses.append(np.abs(np.array(moved) - moved[0]).max(axis=0))
        uneven = max(_uneven_over_even(time, y, period) for y in responses)
        # Twice, for the part that lies past the end of the grid.
        old = np.maximum(time - (gap_memory(steering, period, error) - 2 * period - error), 0.0)
        forgotten = 2 * steering.max_rate * time[1] * (size @ (old + period * (old > 0)))

        coarse, mass = time[:-1:_COARSE], size[:-1].reshape(-1, _COARSE).sum(axis=1) * time[1]
        apart = (np.abs(coarse[:, None] - coarse) + period + coarse[1]) @ mass
        lead = GRID_MARGIN * (apart[0] + period + 2 * error)
        spare = steering.max_rate - rate_gain * bounds.actuator
        rate = min(spare / overshoot, WIDEST_LEAD / lead)
        whole = math.floor(steering.delay / period + 1e-9)
        rest = steering.delay - whole * period
        return cls(
            steering.natural_frequency, steering.damping, steering.delay, whole,
            rest if rest > 1e-9 * period else 0.0, period, *map(float, (
                rate, rate * overshoot + rate_gain * bounds.actuator, punctual, surge, lead,
                GRID_MARGIN * period * mistimed(time, step, period, error),
                GRID_MARGIN * apart**2 @ mass, GRID_MARGIN * mass.sum(), rate_gain,
                GRID_MARGIN * size.max(), forgotten, uneven,
            )),
        )  # fmt: skip

    def state(self, history: CommandHistory, now: float, offset: float) -> tuple[float, float]:
        """The modelled wheels' tangent, and its rate over the natural frequency."""
        tangents = np.tan(np.add(history.angles, offset))
        ages = np.maximum(now - self.delay - np.array(history.times[1:]), 0.0)
        omega, zeta = self.frequency, self.damping
        root = omega * np.sqrt(complex(zeta * zeta - 1) or 1e-10)
        slow, fast = np.exp((root - zeta * omega) * ages), np.exp((-root - zeta * omega) * ages)
        sine, cosine = ((slow - fast) * (omega / 2 / root)).real, (slow + fast).real / 2
        steps = tangents[1:] - tangents[:-1]
        return float(tangents[0] + steps @ (1 - cosine - zeta * sine)), float(steps @ sine)

    def past(self, history: CommandHistory, now: float, first: float) -> Past:
        """(7). `first` is the command now. The tube bounds its rate only if it is on time."""
        period, fastest, misplaced, even = self.period, 0.0, 0.0, True
        given = [pair for pair in zip(history.times, history.angles, strict=True) if pair[0] < now]
        for (before, old), (time, new) in pairwise([*given, (now, first)]):
            span, step = time - before, abs(new - old)
            if (
                span < math.inf
                and abs(span - max(round(span / period), 1) * period) > _EVEN * period
            ):
                even = False
            if time < now or not even:
                fastest = max(fastest, step / min(span, period))
            if now - time < self.delay + period:  # the tube has the mean of each period
                off = (now - time) % period
                misplaced += step * min(2 * off * (1 - off / period) * self.peak, self.gain)
        factor = 1.0 if even else self.uneven
        # A doubtful command counts as far as it can add to the rate.
        doubt = history.error * max(2 / period, self.rate_gain)
        return Past(factor * (fastest + doubt), factor, misplaced + self.gain * history.error)

    def gap(self, rate: Array, tangent: Array, aim_error: float) -> Array:
        """(6): from the modelled wheels to the real ones, up to this rate and tangent."""
        rate = np.maximum(rate, LEAST_GAP * self.rate)
        bent = tangent * (1 + tangent * tangent) * self.spread
        steady = self.gain * aim_error + self.forgotten
        return np.asarray((self.mistiming + bent * rate) * rate + steady)


def _uneven_over_even(time: Array, response: Array, period: float) -> float:
    """The largest sum of `response` at the commands' ages, each times the span since the one
    before, up to a period; over the largest such sum for even commands."""
    width = period / _CELLS
    cells = np.interp(width * np.arange(_CELLS * (int(time[-1] / period) + 1)), time, response)
    np.maximum.at(cells, np.minimum(time / width, len(cells) - 1).astype(int), response)
    spans, best = width * np.arange(1, _CELLS + 1), np.zeros(len(cells) + _CELLS)
    for i in reversed(range(len(cells))):
        best[i] = max((cells[i] * spans + best[i + 1 : i + 1 + _CELLS]).max(), best[i + 1])
    return float(best[0] / (period * cells.reshape(-1, _CELLS).sum(axis=0).max()))
