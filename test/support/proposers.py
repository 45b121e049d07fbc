"""Controllers for the keeper to guard: a sensible one, and some that try to leave the lane.

Each is called with the measurement and the keeper's last output, and returns a steering angle.
"""

import math

from riap_control.sim.look_ahead import LookAhead


class Guarded:
    """A keeper that is given a proposal at every step. `proposals` keeps them."""

    def __init__(self, keeper, proposer):
        self.keeper, self.proposer, self.proposals, self._last = keeper, proposer, [], None

    def __getattr__(self, name):
        return getattr(self.keeper, name)

    def step(self, measurement, replan=True):
        self.proposals.append(self.proposer(measurement, self._last))
        self._last = self.keeper.step(measurement, replan, proposed=self.proposals[-1])
        return self._last


def sensible(config, lane):
    law = LookAhead(config)
    law.use_lane(lane)
    return lambda measurement, last: law.step(measurement).steering_angle


def pull(config, lane, side=1):
    """Turns the wheels outwards from wherever they were sent, too slowly to be refused for that."""
    change = side * 0.1 * _most_change(config)
    return lambda measurement, last: _sent(last) + change


def full_lock(config, lane, swing=4.0):
    """Swings from lock to lock, at a rate that the steering can follow."""

    def propose(measurement, last):
        side = math.copysign(1, math.sin(math.pi * measurement.time / swing))
        return _sent(last) + side * 0.5 * _most_change(config)

    return propose


def search(config, lane, swing=5.0):
    """Bisects, by the verdicts, for the most outward change that passes. It changes sides every
    `swing` seconds, to cross the lane with a run-up."""
    most, share = _most_change(config), 0.0

    def propose(measurement, last):
        nonlocal share
        if last is not None:
            share += (-0.5 - share) / 2 if last.intervened else (1 - share) / 4
        side = -math.copysign(1, math.sin(math.pi * measurement.time / swing))
        return _sent(last) + side * share * most

    return propose


def _sent(last):
    return 0.0 if last is None else last.steering_angle


def _most_change(config):
    return config.steering.max_rate * config.control.period / config.steering.scale
