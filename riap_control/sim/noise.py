"""Seeded random processes that never leave their bounds."""

import cmath
import math

import numpy as np

from riap_control.config import Config
from riap_control.sim.traits import Stream

_GUST_KNOT = 0.7  # s between the corners of an ordinary gust
_EXTREME_GUST_KNOT = 0.1
_BETWEEN_JUMPS = (5.0, 10.0)  # s; the bounds allow one correction in 5 s
_SHORTEST_LEG = 0.05  # s, so that a fast drift in a small range takes few legs


class BoundedNoise:
    """Draws from a box: uniformly, or its corners, each sign kept for a random while."""

    def __init__(self, bounds: list[float], seed: tuple[int, int], extreme: bool) -> None:
        self._bounds = np.array(bounds)
        self._random = np.random.default_rng(seed)
        self._extreme = extreme
        self._block: list[list[float]] = []

    def draw(self) -> list[float]:
        if not self._block:
            shape = (256, len(self._bounds))
            unit = self._random.uniform(-1, 1, shape)
            if self._extreme:
                # Both chatter and long pushes: each excites what the other does not.
                chance = 10 ** self._random.uniform(-1.7, -0.2, shape[1])
                flips = np.cumsum(self._random.random(shape) < chance, axis=0)
                unit = np.copysign(1.0, unit[0]) * (-1.0) ** flips
            self._block = (unit * self._bounds).tolist()
        return self._block.pop()


class Wander:
    """Random values `spacing` apart, with ramps or steps between. Its argument only grows."""

    def __init__(self, noise: BoundedNoise, spacing: float, steps: bool = False) -> None:
        self._noise, self._spacing, self._steps = noise, spacing, steps
        self._index = 0
        self._before, self._after = noise.draw(), noise.draw()

    def at(self, where: float) -> list[float]:
        position = where / self._spacing + 1e-9
        while position >= self._index + 1:
            self._index += 1
            self._before, self._after = self._after, self._noise.draw()
        share = 0.0 if self._steps else position - self._index
        return [a + share * (b - a) for a, b in zip(self._before, self._after, strict=False)]


def gusts(config: Config) -> Wander:
    """Lateral and yaw disturbance as a function of time."""
    sim, bounds = config.sim, config.bounds
    limits = [sim.gusts * bounds.lateral_disturbance, sim.gusts * bounds.yaw_disturbance]
    noise = BoundedNoise(limits, (sim.seed, Stream.GUSTS), sim.extreme)
    return Wander(noise, _EXTREME_GUST_KNOT if sim.extreme else _GUST_KNOT, sim.extreme)


class Drift:
    """A slow error in the plane, as a complex number no longer than `size`.

    It heads for one random goal after another at half to all of `rate`, and now and then jumps by
    up to `jump`. With `extreme` the goals are on the rim and the rate is full. With `planar` false
    it stays on the real axis. Time only goes forward.
    """

    def __init__(
        self,
        size: float,
        rate: float,
        jump: float,
        seed: tuple[int, int],
        extreme: bool,
        planar: bool = True,
    ) -> None:
        self._size, self._rate, self._jump = size, rate, jump
        self._extreme, self._planar = extreme, planar
        self._random = np.random.default_rng(seed)
        self._time, self._value = 0.0, self._goal()
        self._jump_at = self._random.uniform(*_BETWEEN_JUMPS) if size and jump else math.inf
        self._begin_leg()

    def at(self, time: float) -> complex:
        while (event := min(self._arrival, self._jump_at)) <= time:
            self._value += self._velocity * (event - self._time)
            self._time = event
            if event == self._jump_at:
                self._value += self._jump * self._direction()
                self._value *= self._size / max(abs(self._value), self._size)
                self._jump_at += self._random.uniform(*_BETWEEN_JUMPS)
            self._begin_leg()
        return self._value + self._velocity * (time - self._time)

    def _begin_leg(self) -> None:
        self._velocity, self._arrival = 0j, math.inf
        if self._size and self._rate:
            way = self._goal() - self._value
            rate = self._rate * (1.0 if self._extreme else self._random.uniform(0.5, 1.0))
            lasts = max(abs(way) / rate, _SHORTEST_LEG)
            self._velocity, self._arrival = way / lasts, self._time + lasts

    def _goal(self) -> complex:
        share = 1.0 if self._extreme else math.sqrt(self._random.random())
        return self._size * share * self._direction()

    def _direction(self) -> complex:
        turn = self._random.uniform(-math.pi, math.pi)
        return cmath.exp(1j * turn) if self._planar else complex(math.copysign(1.0, turn))
