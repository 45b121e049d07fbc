"""Feedback gains, tuned against the tube at a few speeds, with and without a measured vy."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_discrete_are

from riap_control.arrays import Array
from riap_control.vehicle.control.jobs import Job, finish, minimise_each
from riap_control.vehicle.control.margins import Margins
from riap_control.vehicle.control.partition import partition
from riap_control.vehicle.control.previews import Previews
from riap_control.vehicle.control.ultimate_bound import UNBOUNDED, bank_reach
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.stiffness_set import Cells

_ANCHORS = np.array([1.5, 3.0, 6.0, 10.0, 15.0, 20.0, 25.0, 32.0, 45.0])  # m/s, at full size
_PASSES = ((0.5, False), (0.3, False), (0.3, True), (0.15, True), (0.15, False))
"""Each search's size, and whether it leaves the wheel angle out. That signal brings noise, so at
speed its best gain is mostly 0, and on that crease of the cost a full search stalls."""
_BLIND = 0.01
"""Retuning leaves the wheel angle out where its gain is below this."""
_SETTLED = 0.02
"""Gains are settled once a search improves no speed's cost by this share."""
_COMFORTABLE = 0.72
"""The share of the room and of the steering rate that the steady tube may use unpunished."""
_OVERUSE, _BEND, _BRITTLE = 10.0, 2.0, 60.0
"""The cost's weights: of the use past that, of the bend that cannot be taken, and of a missed
stability margin. The last is high enough that no tube is worth a margin."""
_TIGHT, _BRISK = 0.2, 1.0  # wheelbases of room, and rad/s at full size, that are worth using
_BANK_ERROR = 0.4  # m/s²: about what the estimator reaches with an accelerometer
_SHORT_PROMISE = 2.5  # the steady tube's reach, over that after a reaction time
_ROUNDED = 0.03  # of a margin's distance
_WORST_USE = 3.0
"""Where the tube needs more than this many times the limits, no gain will certify it."""


@dataclass(frozen=True)
class GainSchedule:
    """Gains at anchor speeds, and the region and the room that they were tuned for."""

    speeds: Array
    rows: Array
    """(2, speeds, states): without vy, then with it."""
    region: Array
    room: float
    settled: bool = True

    def at(self, speeds: Array, with_vy: bool) -> Array:
        """(speeds, states): interpolated, and constant outside the anchors."""
        where, anchors = np.log(np.maximum(speeds, self.speeds[0])), np.log(self.speeds)
        return np.stack([np.interp(where, anchors, row) for row in self.rows[int(with_vy)].T], 1)


def anchor_speeds(car: Car) -> Array:
    """Speeds from a crawl to well past the target, which is one of them."""
    target = car.config.speed.target
    speeds = np.append(_ANCHORS * car.scale, [1.5 * target] if target > 35 * car.scale else [])
    speeds = np.append(car.crawl_speed, speeds[speeds > 1.3 * car.crawl_speed])
    if target > 1.3 * car.crawl_speed:
        speeds = np.append(speeds[np.abs(np.log(speeds / target)) > 0.12], target)
    return np.sort(speeds)


def usual_room(car: Car) -> float:
    """Beside a car in the middle of `lane.width`."""
    return (car.config.lane.width - car.config.vehicle.width) / 2


def usual_bank_error(car: Car) -> float:
    settings = car.config.estimator
    return 0.0 if settings.assume_level else min(_BANK_ERROR, settings.max_bank)


def tune(car: Car, region: Array) -> GainSchedule:
    """Tune from scratch, for a lane of `lane.width`."""
    cells, speeds = partition(region, car.config.control.cells), anchor_speeds(car)
    rows = np.zeros((2, len(speeds), car.states))
    for i, speed in enumerate(speeds):
        cost = _Cost(car, cells, speeds[i : i + 1], usual_room(car))
        guesses = [_lqr(car, speed, cells.at_corners(), weight) for weight in (0.1, 1.0, 10.0)]
        guesses = [_without_angle(gain) for gain in guesses] if car.servo else guesses
        best = min([*guesses, *rows[0, max(i - 1, 0) : i]], key=lambda gain: cost(gain[None])[0])
        for with_vy in (False, True):
            for size, blind in _PASSES:
                blind = blind or car.servo is not None
                first = _without_angle(best) if blind else best
                directions = size * _directions(car, speed, first, with_vy, blind)
                (found,) = finish(minimise_each(cost, [first], [directions]))
                best = min(best, found, key=lambda gain: cost(gain[None])[0])
            rows[int(with_vy), i] = best
    return GainSchedule(speeds, rows, region, usual_room(car))


def retune(
    car: Car, region: Array, room: float, start: GainSchedule, with_vy: bool
) -> Job[GainSchedule]:
    """Improve one set of the gains `start`, at the speeds that the car will mostly use."""
    target, rows = car.config.speed.target, start.rows.copy()
    chosen = np.flatnonzero((start.speeds >= 0.3 * target) & (start.speeds <= 1.01 * target))
    if not len(chosen):
        return GainSchedule(start.speeds, rows, region, room)
    speeds, old = start.speeds[chosen], rows[int(with_vy), chosen]
    yield
    cost = _Cost(car, partition(region, car.config.control.cells), speeds, room)
    yield
    # Gains that were tuned for a speed out of reach are a worse start than the next slower ones.
    starts = [
        np.array([_without_angle(gain) if gain[b.ANGLE] < _BLIND else gain for gain in gains])
        for gains in (old, rows[int(with_vy), np.maximum(chosen - 1, 0)])
    ]
    first = np.where((cost(starts[0]) <= cost(starts[1]))[:, None], *starts)
    yield
    directions = [
        0.3 * _directions(car, speed, gain, with_vy, gain[b.ANGLE] < _BLIND)
        for speed, gain in zip(speeds, first, strict=True)
    ]
    found = yield from minimise_each(cost, list(first), directions)
    yield
    before, after = cost(old), cost(found)
    rows[int(with_vy), chosen] = np.where((after < before)[:, None], found, old)
    return GainSchedule(
        start.speeds, rows, region, room, bool(np.all(after > (1 - _SETTLED) * before))
    )


class _Cost:
    """Scores one gain for each speed."""

    def __init__(self, car: Car, cells: Cells, speeds: Array, room: float) -> None:
        corners = cells.at_corners()
        self._previews, self._speeds = Previews(car, corners), speeds.tolist()
        self._points = Previews(car, replace(corners, upper=corners.centre))
        self._margins = Margins(car, corners, speeds)
        config, wheelbase = car.config, car.config.vehicle.wheelbase
        room, rate = max(room, 0.1 * wheelbase), car.modelled_actuator.max_rate
        room *= _SHORT_PROMISE if car.reaction_steps else 1.0
        self._bank = bank_reach(car, usual_bank_error(car))
        self._limits = np.array([room, rate])
        # A tight loop tracks better, even where the lane leaves room.
        self._usable = np.minimum(self._limits, (_TIGHT * wheelbase, _brisk_rate(car)))
        self._ay = np.minimum(config.speed.max_lateral_acceleration, 0.1 * speeds**2 / wheelbase)

    def __call__(self, gains: Array) -> Array:
        ay, limits = self._ay, self._limits
        tubes = np.array(list(map(self._steady, self._speeds, gains, ay.tolist())))
        straight, per_acceleration = tubes[:, 0] + self._bank * tubes[:, 3], tubes[:, 1]
        use = (straight / limits).max(axis=1)
        # First certify a straight with a margin, then the hardest bend, then leave both to spare.
        bend = ((0.95 * limits - straight) / per_acceleration).min(axis=1)
        bend = np.maximum(np.minimum(bend, ay), 0.0)
        shares = (straight + bend[:, None] * per_acceleration) / self._usable
        cost = (shares**8).sum(axis=1) ** 0.125 + _BEND * (1 - bend / ay)
        cost += _OVERUSE * np.maximum(use - _COMFORTABLE, 0.0)
        missed = self._margins.shortfall(gains)
        # Rounded off, since a search stalls on a crease.
        return np.asarray(cost + _BRITTLE * np.maximum(use, 1.0) * missed**2 / (missed + _ROUNDED))

    def _steady(self, speed: float, gains: Array, ay: float) -> Array:
        """Where no tube closes, the cells' centres still tell good gains from bad ones."""
        tube = self._previews.steady(speed, gains, ay)
        worst = _WORST_USE * self._limits
        if tube.item(0) < UNBOUNDED and (tube[0] < worst).all():
            return tube
        points = self._points.steady(speed, gains, ay)
        points[0] = np.minimum(tube[0], points[0] + worst)
        return points


def _brisk_rate(car: Car) -> float:
    """The most that is worth using. A servo that is quicker than a period makes each step at once,
    so its peak rate says little."""
    quickness = car.config.control.period / car.config.steering.time_constant
    return _BRISK / car.scale * max(quickness, 1.0)


def _lqr(car: Car, speed: float, cells: Cells, boldness: float) -> Array:
    """A first guess, which penalises the lateral error and the steering rate."""
    models = b.open_loop(car, np.array([speed]), cells.centre, cells.upper)
    transition, output = models.transition[0].mean(axis=0), models.output[0, 0]
    n, wheelbase = car.states, car.config.vehicle.wheelbase
    course = np.zeros(n)
    course[[b.HEADING, b.SIDE_SPEED]] = speed, 1.0
    penalised = np.array([output[b.LATERAL], 0.3 * car.scale * course]) * 2.7 / wheelbase
    rate = output[b.RATE] / min(car.config.steering.max_rate, _brisk_rate(car))
    weight = boldness * penalised.T @ penalised + np.outer(rate, rate)
    command = np.eye(n)[:, b.COMMAND : b.COMMAND + 1]
    cost_to_go = solve_discrete_are(
        transition, command, weight + 1e-9 * np.eye(n), np.eye(1) * 1e-6
    )
    # The state holds the next command, so its best value is read off the cost to go.
    gain = -cost_to_go[b.COMMAND] / cost_to_go[b.COMMAND, b.COMMAND]
    gain[[b.SIDE_SPEED, b.COMMAND]] = 0.0
    return gain


def _without_angle(gain: Array) -> Array:
    """Much the same feedback, with the oldest command standing in for the wheel angle."""
    result = gain.copy()
    result[-1], result[b.ANGLE] = gain[-1] + gain[b.ANGLE], 0.0
    return result


def _directions(car: Car, speed: float, gain: Array, with_vy: bool, blind: bool) -> Array:
    """The directions of the search. The older commands in the delay move together."""
    typical = np.abs(gain)
    typical[b.SIDE_SPEED] += 0.5 * typical[b.HEADING] / speed
    typical[b.YAW_RATE] += 0.05 * typical[b.HEADING] * car.scale
    typical[b.ANGLE :] += 0.3
    tuned = [b.LATERAL, b.HEADING, b.YAW_RATE, b.COMMAND + 1]
    tuned += [b.ANGLE] * (not blind) + [b.SIDE_SPEED] * with_vy
    # The heading's direction scales the whole gain, which no single entry can do alone.
    directions = np.diag(typical)[tuned]
    directions[1, : b.ANGLE] = gain[: b.ANGLE]
    older = car.states - b.COMMAND - 2
    if older:
        together = np.zeros(car.states)
        together[-older:] = 0.3 / older
        directions = np.vstack((directions, together))
    return directions
