"""The remainders, the domain and the limits, point by point against the exact equations.

A scene is a short plan with an arbitrary reference and enclosure. Most of its sources of error are
0 and the others are large, so that each term has scenes in which no other can stand in for it. The
truth is worked out here from the parameters, and takes nothing from the bounds that it checks.
"""

import math
from dataclasses import astuple, replace
from functools import cache, cached_property

import numpy as np
import pytest
from held_plan import Arc, project

from riap_control import load_config
from riap_control.compiled import kernel
from riap_control.vehicle.certify.conditions import conditions_for, reference_conditions
from riap_control.vehicle.certify.domain import Domain
from riap_control.vehicle.certify.model_bank import ModelBank
from riap_control.vehicle.certify.problem import ProblemData, in_tangents, planned_speeds
from riap_control.vehicle.certify.proposal import ALONG_TRACK, ENCLOSURE_ROWS, Effort, Proposal
from riap_control.vehicle.certify.remainders import rolling_slip
from riap_control.vehicle.certify.standstill import _roll_out
from riap_control.vehicle.lane import fit_lane
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.state import BoundedState, measurement_errors
from riap_control.vehicle.model.stiffness_set import Cells, region_of
from riap_control.vehicle.signals import Estimate

pytestmark = pytest.mark.slow
POINTS, ROWS, PIECES = 192, 4, 6
SEEDS = [*range(500), 636, 711, 1390, 1672, 1703, 3669]
"""The later ones are rare scenes in which a term of higher order is needed."""
SHAPED = 10_000
"""From this seed on, scenes also have a drifting localiser, load transfer and a changing bank."""
SEEDS += range(SHAPED, SHAPED + 200)
DEFAULT = load_config()
CREEP = 0.4
"""The guarantee's share of the crawl speed, at which tyres creep when nearly at rest."""


@cache
def lanes():
    """Straights, arcs, a winding lane, and one whose edges wave."""
    s, made = np.linspace(0, 50, 501), []
    bends = [0 * s, 0 * s, 0 * s + 0.1, 0 * s - 0.02, 0.08 * np.sin(s / 2), (s - 25) / 300, 0 * s]
    for i, curvature in enumerate(bends):
        along = np.exp(1j * ((i == 1) * math.pi / 4 + 0.1 * curvature.cumsum()))
        line = 0.1 * along.cumsum()
        sides = [line + 1j * along * (side * 2.5 + 0.5 * np.sin(s / 2)) for side in (1, -1)]
        curves = [np.c_[z.real, z.imag] for z in ([line, *sides] if i == 6 else [line])]
        made.append(fit_lane(*curves, config=DEFAULT))
    return made


class Ground:
    """The lane for each step, and in the last row the arc that continues it for ever."""

    def __init__(self, lane, end):
        self._lane, self._end, self._turn = lane, end, float(lane.heading(end))
        self._arc = Arc(float(lane.curvature(end)))

    def curvature(self, s):
        found = self._lane.curvature(s)
        found[-1] = self._arc.curvature(s)
        return found

    def heading(self, s):
        found = self._lane.heading(s)
        found[-1] = self._turn + self._arc.curvature(s) * (s[-1] - self._end)
        return found

    def pose(self, s):
        x, y, heading = self._lane.pose(s)
        along, across, turned = self._arc.pose(s[-1] - self._end)
        point = (along + 1j * across) * np.exp(1j * self._turn)
        x[-1], y[-1], heading[-1] = point.real, point.imag, self._turn + turned
        return x, y, heading

    def point(self, s, lateral):
        x, y, heading = self.pose(s)
        return x + 1j * y + 1j * lateral * np.exp(1j * heading), heading


class Scene:
    """Arrays of points are (rows, points)."""

    def __init__(self, seed):
        self.seed, self.rng = seed, np.random.default_rng(seed)
        self._density = self.rng.choice([0.15, 0.3, 0.5])
        self.crawling = seed % 3 == 0
        self._draw_car()
        self._draw_plan()
        self._fit_enclosure()

    def some(self, most, signed=False):
        """Mostly 0."""
        value = most * self.rng.uniform(0.2, 1) * (self.rng.random() < self._density)
        return value * self.rng.choice([-1, 1]) if signed else value

    def signs(self, points=POINTS):
        """Mostly corners."""
        return np.clip(self.rng.uniform(-6, 6, (ROWS, points)), -1, 1)

    def _draw_car(self):
        some, pick, c = self.some, self.rng.choice, DEFAULT
        self.period = float(pick([0.05, 0.2]))
        bounds = replace(
            c.bounds, position=some(0.3), heading=some(0.02), lateral_velocity=some(0.1),
            yaw_rate=some(0.02), steering_angle=some(0.03), lateral_disturbance=some(1.0),
            yaw_disturbance=some(1.0), speed=some(0.35), actuator=some(0.004), backlash=some(0.02),
            speed_scale=some(0.1), acceleration=some(2.0), lane=some(0.02),
        )  # fmt: skip
        steering = replace(
            c.steering, max_rate=0.01 + some(0.8), delay=float(pick([0.0, 2.0, 2.9])) * self.period
        )
        if self.rng.random() < 0.8:
            bounds = replace(bounds, actuator=min(bounds.actuator, steering.max_rate / 30))
        bounds, self.height = replace(bounds, bank_rate=0.0), 0.0
        if self.seed >= SHAPED:
            rate, jump, turning = some(0.5), some(0.4), some(0.03)
            bounds, self.height = replace(
                bounds, position_drift=some(0.3) + 1.1 * (rate + jump), position_drift_rate=rate,
                position_jump=jump, heading_drift=some(0.1) + 1.1 * turning,
                heading_drift_rate=turning, bank_rate=some(2.0),
            ), some(0.4)  # fmt: skip
        front, rear = pick([(1.2, 1.5), (1.5, 1.2), (0.1, 2.6)]).tolist()
        self.config = replace(
            c, bounds=bounds, steering=steering,
            estimator=replace(c.estimator, height_ratio=self.height),
            vehicle=replace(c.vehicle, front_axle=front, rear_axle=rear, width=pick([0.2, 1.8])),
            speed=replace(c.speed, mode="external" if some(1) else "own", time_constant=0.0),
            control=replace(
                c.control, period=self.period, horizon=(ROWS - 1) * self.period,
                guarantee="reaction" if some(1) else "auto",
            ),
        )  # fmt: skip
        self.body, self.bounds, self.car = self.config.vehicle, bounds, Car.of(self.config)
        self.estimate = replace(
            Estimate.prior(c), steering_offset=some(0.02, True), steering_offset_error=some(0.02),
            bank=some(1.0, True), bank_error=some(1.0),
        )  # fmt: skip
        self.gap = some(0.02)

    def _draw_plan(self):
        some, rng, car = self.some, self.rng, self.car
        speed = rng.uniform(0.1, 1.3) if self.crawling else float(rng.choice([2.0, 5.0, 20.0]))
        lattice = speed * (1 + some(0.14, True))
        speeds = np.array([lattice, 40.0] if self.crawling else [1.0, lattice])
        gains = np.array([some(1.0, True) for _ in range(car.states)])
        gains[b.COMMAND] = 0.0
        box = self.estimate.stiffness
        cells = Cells(box.mean(axis=1)[None], box[None, :, 1], [0], box.mean(axis=1))
        bank = ModelBank(car, region_of(box), cells, speeds, np.array([gains, gains]))
        lane, place = lanes()[rng.integers(len(lanes()))], rng.uniform(12, 22)
        errors = measurement_errors(car)
        radius = np.r_[errors[: b.COMMAND + 1], np.full(car.states - b.COMMAND - 1, some(0.01))]
        self.state = BoundedState(
            0.0, lane, place, speed, 0 * radius, radius, errors, True, self.gap,
            lane_seen_from=place - some(10.0),
        )  # fmt: skip
        change = some(3.0, True)
        commands = [(40.0 * (change > 0), abs(change) + 1e-9)] * car.steps
        self.commanded, self.planned = planned_speeds(car, self.state, commands)

        reference = np.zeros(car.states)
        reference[:5] = [some(most, True) for most in (1.0, 0.5, speed / 3, speed / 8, 0.7)]
        if rng.random() < 0.4:  # on wheels that hardly slip
            yaw_rate = speed * reference[b.ANGLE] / self.body.wheelbase
            reference[2:4] = self.body.rear_axle * yaw_rate, yaw_rate
        sin, cos = math.sin(reference[1]), math.cos(reference[1])
        pace = ((self.planned[1:] + self.planned[:-1]) / 2 * cos - reference[2] * sin).clip(0)
        progress = np.r_[0.0, pace.cumsum()] * self.period * (1 + some(0.2, True))
        sizes = [some(most) + 1e-7 for most in (1.0, 0.5, speed / 4, speed / 8, 0.4)]
        self.enclosure = np.tile(np.array([*sizes, 9.0, 9.0, 1e-3, 1.0])[:, None], ROWS)
        proposal = Proposal(
            bank, commands, 0.0, np.zeros(ROWS), progress, np.tile(reference, (ROWS, 1)),
            self.enclosure, Effort(1, 1, 1),
        )  # fmt: skip
        self.data = ProblemData.of(self.state, self.estimate, proposal)
        self.reference, self.gains = reference, gains
        self.lattice = bank.speeds[self.data.rows][:, None]
        self.rolls = self.lattice < car.crawl_speed
        self.start = (place + progress)[:, None]
        self.end = np.r_[self.start[1:], self.start[-1:]]
        self.ground = Ground(lane, self.end.item(-1))
        self.arms = self.body.front_axle, -self.body.rear_axle

    def _fit_enclosure(self):
        """As the verifier demands, the along-track error lies inside. Slips may cut the box."""
        for _ in range(4):
            given = reference_conditions(self.data, self.enclosure)
            along = self.enclosure[ALONG_TRACK]
            along[:] = np.maximum(along, 1.05 * given.along_track)
        self.x = self.points()
        slips = np.abs(self.outputs(self.x) - given.schedule.origin.T[..., None])[b.FRONT_SLIP :]
        self.enclosure[5:7] = np.quantile(slips, self.rng.choice([0.3, 1.0]), axis=-1) + 1e-9
        self.slips_inside = (slips <= self.enclosure[5:7, :, None]).all(axis=0)
        self.given = reference_conditions(self.data, self.enclosure)
        inside = np.logical_and.accumulate(self.given.along_track < self.enclosure[ALONG_TRACK])
        self.valid = ((np.arange(ROWS) < self.given.valid_steps) & inside)[:, None]

    def points(self):
        """True states throughout the enclosure."""
        signs = np.array([self.signs() for _ in range(b.PHYSICAL)])
        return self.reference[:5, None, None] + self.enclosure[:5, :, None] * signs

    def outputs(self, x):
        found = np.zeros((b.OUTPUTS, *x.shape[1:]))
        found[:5] = x
        for axle, arm in enumerate(self.arms):
            found[b.FRONT_AXLE + axle] = x[0] + arm * x[1]
            slip = x[4] * (axle == 0) - (x[2] + arm * x[3]) / self.lattice
            found[b.FRONT_SLIP + axle] = np.where(self.rolls, 0.0, slip)
        return found

    def speed(self, share, signs):
        """The true one, at this share of each step."""
        bounds, time = self.bounds, (np.arange(ROWS)[:, None] + share) * self.period

        def through(speeds):
            return np.interp(time, np.arange(ROWS) * self.period, speeds)

        free = self.config.speed.mode == "external" or self.config.control.guarantee == "reaction"
        obeying = self.config.speed.mode == "own" and (not free or np.arange(POINTS) % 2 == 0)
        read = np.where(obeying, through(self.commanded), self.state.speed)
        pushed = np.where(obeying, 0.0, bounds.acceleration * time)
        return (read / (1 - bounds.speed_scale * signs) + signs * (bounds.speed + pushed)).clip(0)

    def any_speed(self):
        return self.speed((1 + self.signs()) / 2, self.signs())

    def any_way(self, length):
        """Complex numbers of this size."""
        return length * np.exp(1j * self.rng.uniform(0, math.tau, (ROWS, POINTS)))

    def frame(self):
        """The localiser's heading error, and the velocity of its slow error of position along and
        across the lane. A correction is spread over 5 s."""
        bounds, turns = self.bounds, self.rng.integers(0, 8, (ROWS, POINTS))
        rate = bounds.position_drift_rate + bounds.position_jump / 5
        return bounds.heading_drift * self.signs(), rate * np.exp(0.25j * math.pi * turns)

    def bank(self):
        """The true one, at the end of each step."""
        estimate, change = self.estimate, self.bounds.bank_rate * (not self.estimate.is_level)
        change *= self.period * np.arange(1.0, ROWS + 1)[:, None]
        if self.planned[-1] >= self.car.crawl_speed:  # that terminal set has the present bank
            change[-1] = 0.0
        elif change[-1]:
            change[-1] = 1e3
        now = estimate.bank + estimate.bank_error * self.signs()
        most = np.maximum(self.config.estimator.max_bank, abs(now) * (not change.any()))
        return (now + change * self.signs()).clip(-most, most)

    def acceleration(self):
        """Along the car, without the speed's error."""
        bounds, limits = self.bounds, self.config.speed
        change = np.diff(self.commanded, append=self.commanded[-1])[:, None] / self.period
        change = change * (limits.mode == "own") + np.zeros(POINTS)
        if self.car.reaction_steps:
            change = np.where(self.signs() > 0, change, bounds.acceleration * self.signs())
        return change

    def loads(self, acceleration):
        """What each axle's stiffness is multiplied by, if it follows its load fully or hardly."""
        body, bounds = self.body, self.bounds
        if not self.car.reaction_steps:
            acceleration = acceleration / (1 - bounds.speed_scale * self.signs())
            acceleration = acceleration * (1 + 0.1 * self.signs() * (abs(acceleration) < 4))
        acceleration = acceleration + self.signs() * bounds.speed / math.sqrt(body.wheelbase / 2.7)
        moved = body.mass * acceleration * self.height * (1 + self.signs()) / 2
        static = body.mass * 9.81 * np.array([body.rear_axle, body.front_axle]) / body.wheelbase
        return 1 - moved / static[0], 1 + moved / static[1]

    def wheel(self, tangent):
        """The true angle of wheels whose modelled one has this tangent."""
        error = self.estimate.steering_offset_error + self.gap + self.bounds.backlash
        return np.arctan(tangent) + error * self.signs()

    def modelled(self, x):
        """The model's states at the same moment: its heading may be off by the wiggle."""
        model, low, high = x.copy(), *(self.reference[1] + np.outer([-1, 1], self.enclosure[1]))
        model[1] = (x[1] + self.given.wiggle[:, None] * self.signs()).clip(
            low[:, None], high[:, None]
        )
        return model

    def known(self, index):
        return self.given.schedule.known[:, index, None]

    def bound(self, channel, *moments):
        """With the largest distance from the reference among the outputs at these moments."""
        schedule = self.given.schedule
        distance = np.max([np.abs(y - schedule.origin.T[..., None]) for y in moments], axis=0)
        coupled = np.einsum("ko,okp->kp", schedule.coupling[:, channel], distance)
        return schedule.magnitude[:, channel, None] + coupled

    def misplaced(self, s, lateral):
        """The progress, lateral error and lane heading that a position with errors gives."""
        point = self.ground.point(s, lateral)[0]
        point += self.bounds.position * (self.signs() + 1j * self.signs())
        if self.bounds.position_jump:
            point += self.any_way(self.bounds.position_jump / 2)
        return project(self.ground, point.real, point.imag, s)

    def anywhere(self, low, high):
        """Places between two of the plan's, with the along-track error; on the arc, any."""
        signs = self.signs()
        s = (low + high) / 2 + signs * ((high - low) / 2 + self.given.along_track[:, None])
        s[-1] += self.rng.uniform(0, 50, POINTS)
        return s

    @cached_property
    def passage(self):
        """Each step is driven with one state in each half. Returns those and the places."""
        steady = np.arange(POINTS) % 4 > 0
        halves = [(self.x, self.signs())]
        halves.append(tuple(map(np.where, [steady] * 2, halves[0], (self.points(), self.signs()))))
        s = self.start + np.roll(self.given.along_track, 1)[:, None] * self.signs()
        s[0] = (2 * self.start - self.misplaced(self.start + 0 * s, self.x[0])[0])[0]
        places, h = [s], self.period / PIECES
        slew, wander = self.frame() if self.seed >= SHAPED else (0.0, 0j)
        for piece in range(PIECES):
            x, signs = halves[2 * piece // PIECES]
            v = self.speed((piece + 0.5) / PIECES, signs)
            pace = v * np.cos(x[1] - slew) - x[2] * np.sin(x[1] - slew) + wander.real
            middle = s + h / 2 * pace / (1 - self.ground.curvature(s) * x[0])
            s = s + h * pace / (1 - self.ground.curvature(middle) * x[0])
            places.append(s)
        return halves, np.array(places)

    @cached_property
    def slip(self):
        """At a crawl. It is held against the forces in a test of its own."""
        return rolling_slip(self.data, Domain(self.data, self.enclosure))[:, None]

    def rolling(self, v, tangent, signs):
        """vy and the yaw rate of a car whose axles slip by these shares of their bound."""
        front, rear = np.maximum(v, CREEP * self.car.crawl_speed) * self.slip * signs
        yaw_rate = (v * tangent + front - rear) / self.body.wheelbase
        return rear + self.body.rear_axle * yaw_rate, yaw_rate


scene = cache(Scene)


def for_scenes(check):
    """`check` yields what is true, its bound, and the points at which that is claimed."""

    def test():
        tested = 0
        for seed in SEEDS:
            s = scene(seed)
            s.rng = np.random.default_rng([seed, 1])
            s.passage  # noqa: B018  (drawn first, so that the order of the tests does not matter)
            s.rng = np.random.default_rng([seed, 2])
            for number, (true, bound, where) in enumerate(check(s)):
                excess = np.where(where & s.valid, true - bound - 1e-9 * (1 + abs(bound)), -np.inf)
                assert excess.max() <= 0, f"scene {seed}, claim {number}: {excess.max(axis=1)}"
                tested += np.isfinite(excess).any() and np.abs(bound).min() < 1e3
        assert tested > len(SEEDS) / 5

    return test


@for_scenes
def test_the_lateral_error_changes_as_the_model_says(s):
    x, v = s.x, s.any_speed()
    model = s.modelled(x)
    rolled = s.rolling(v, x[4], np.array([s.signs(), s.signs()]))[0]
    slew, wander = s.frame()
    vy = np.where(s.rolls, rolled, x[2])
    true = v * np.sin(x[1] - slew) + vy * np.cos(x[1] - slew) + wander.imag
    # At a crawl the points have a vy of their own, and the true one is in the enclosure too.
    inside = (abs(vy - s.reference[2]) <= s.enclosure[2, :, None]) | (s.bounds.heading_drift == 0)
    slide = np.where(s.rolls, s.lattice * s.body.rear_axle * x[4] / s.body.wheelbase, x[2])
    linear = s.lattice * model[1] + slide + s.known(b.ADD_DRIFT)
    yield abs(true - linear), s.bound(b.DRIFT, s.outputs(model)), inside


@for_scenes
def test_the_heading_error_changes_over_a_step_as_the_model_says(s):
    halves, places = s.passage
    residual = (s.ground.heading(places[0]) - s.ground.heading(places[-1])) / s.period
    slips = np.array([s.signs(), s.signs()])
    for share, (x, signs) in zip((0.25, 0.75), halves, strict=True):
        rolled = s.rolling(s.speed(share, signs), x[4], slips)[1]
        residual += s.rolls * (rolled - s.lattice * x[4] / s.body.wheelbase) / 2
    residual += s.bounds.heading_drift_rate * s.signs()
    bound = s.bound(b.TURN, *(s.outputs(x) for x, _ in halves))
    yield abs(residual - s.known(b.ADD_TURN)), bound, True


@for_scenes
def test_the_lane_turns_evenly_within_the_wiggle(s):
    turned = np.array([s.ground.heading(place) for place in s.passage[1]])
    even = np.linspace(turned[0], turned[-1], PIECES + 1)
    yield abs(turned - even).max(axis=0), s.given.wiggle[:, None], True


@for_scenes
def test_the_progress_stays_within_the_along_track_error(s):
    timed = np.arange(ROWS)[:, None] < ROWS - 1
    yield abs(s.passage[1][-1] - s.end), s.given.along_track[:, None], timed


@for_scenes
def test_the_body_accelerates_as_the_model_says(s):
    x, y = s.x, s.outputs(s.x)
    push = s.bounds.lateral_disturbance * s.signs() + s.bank()
    residual = push - (s.any_speed() - s.lattice) * x[3] - s.known(b.ADD_PUSH)
    yield abs(residual), s.bound(b.PUSH, y), ~s.rolls
    yield s.bounds.yaw_disturbance, s.bound(b.TWIST, y), ~s.rolls


@for_scenes
def test_the_tyre_forces_are_as_the_model_says(s):
    x, y, v = s.x, s.outputs(s.x), s.any_speed()
    loads, bank = s.loads(s.acceleration()), s.data.bank
    modelled = bank.loads[s.data.models // len(bank.speeds)]
    for axle, wheel in enumerate((s.wheel(x[4]), 0.0)):
        force = (wheel - np.arctan2(x[2] + s.arms[axle] * x[3], v)) * np.cos(wheel)
        force *= loads[axle] / modelled[:, axle, None]
        linear = y[b.FRONT_SLIP + axle] + s.known(b.ADD_FRONT_SLIP + axle)
        yield abs(force - linear), s.bound(b.FRONT_FORCE + axle, y), ~s.rolls & s.slips_inside
        # A cell's spread of stiffness multiplies the distance of this output from its origin.
        origin = s.given.schedule.origin[:, b.FRONT_SLIP + axle, None]
        yield abs(linear), abs(y[b.FRONT_SLIP + axle] - origin), ~s.rolls


@for_scenes
def test_at_a_crawl_the_body_follows_the_wheels(s):
    x, y = s.x, s.outputs(s.x)
    vy, yaw_rate = s.rolling(s.any_speed(), x[4], np.array([s.signs(), s.signs()]))
    linear = s.lattice * x[4] / s.body.wheelbase
    yield abs(vy - s.body.rear_axle * linear), s.bound(b.PUSH, y), s.rolls
    yield abs(yaw_rate - linear), s.bound(b.TWIST, y), s.rolls


@for_scenes
def test_at_a_crawl_the_slip_can_carry_the_forces(s):
    body, bounds, estimate, v, tangent = s.body, s.bounds, s.estimate, s.any_speed(), s.x[4]
    limits, wheel = s.config.speed, s.wheel(tangent)
    change = s.acceleration()
    if not s.car.reaction_steps:
        change[-1] = -limits.emergency_deceleration * (v[-1] > 0)
    turning = s.config.steering.max_rate * s.signs() * (1 + tangent**2)
    spin = (change * tangent + v * turning) / body.wheelbase
    push = s.bank() + bounds.lateral_disturbance * s.signs()
    force = body.mass * (body.rear_axle * spin + v * v * tangent / body.wheelbase - push)
    moment = body.yaw_inertia * (spin - bounds.yaw_disturbance * s.signs())
    softest = np.array(s.loads(change)) * estimate.stiffness[:, :1, None] * body.wheelbase
    front = (body.rear_axle * force + moment) / np.cos(wheel) / softest[0]
    rear = (body.front_axle * force - moment) / softest[1]
    yield abs(np.tan(wheel - front) - tangent), s.slip, s.rolls
    yield abs(np.tan(rear)), s.slip, s.rolls
    yield s.slip, 0.1, s.slip < 1e3


@for_scenes
def test_the_errors_of_the_measurements_reach_the_command_within_their_bound(s):
    x, bounds, place = s.x, s.bounds, s.anywhere(s.end, s.end)
    _, lateral, heading = s.misplaced(place, x[0])
    errors = [
        lateral - x[0],
        bounds.heading * s.signs() + s.ground.heading(place) - heading,
        bounds.lateral_velocity * s.signs(),
        bounds.yaw_rate * s.signs(),
        np.tan(np.arctan(x[4]) + bounds.steering_angle * s.signs()) - x[4],
        0 * place,
    ]
    for age in range(s.car.states - b.COMMAND - 1):  # those from before the plan were inferred
        errors.append(s.state.radius[-1] * s.signs() * (age > np.arange(ROWS)[:, None]))
    yield abs(np.tensordot(s.gains, errors, 1)), s.bound(b.NOISE, s.outputs(x)), True


@for_scenes
def test_the_lag_in_tangents_is_the_true_lag(s):
    steering, tangent, y = s.car.config.steering, s.x[4], s.outputs(s.x)
    lag, error = steering.time_constant, s.bounds.actuator * s.signs()
    lead = max(steering.max_rate * lag - s.bounds.actuator, 0.0) * s.signs()

    def residual(lead):
        linear = np.tan(np.arctan(tangent) + lead) - tangent
        return abs((1 + tangent**2) * (lead + error) - linear), linear / lag

    if s.car.delay_rest:  # before a command arrives, its own lead may be nothing
        left = math.exp((s.car.delay_rest - s.period) / lag)
        older = lead * np.where(np.arange(ROWS) > 0, left, 1.0)[:, None]
        yield residual(older)[0], s.bound(b.AIM, y), True
    true, y[b.RATE] = residual(lead)
    yield true, s.bound(b.AIM, y), True


@for_scenes
def test_outputs_within_their_limits_keep_the_steering_within_its_own(s):
    steering, error = s.car.config.steering, s.bounds.actuator
    lag, limits = steering.time_constant, np.array([s.given.lower, s.given.upper])[..., None]
    possible = limits[1, :, 3] > 0
    yield 2 * error / lag, steering.max_rate, possible
    # The output has the wheels where they are at a command's arrival if the aim had no error.
    unseen = error * (1 - math.exp(-s.car.delay_rest / lag))
    for command, _, _, rate in limits.swapaxes(1, 2):
        yield abs(np.arctan(command) - s.estimate.steering_offset), steering.max_angle, True
        lead = np.arctan(s.x[4] + lag * rate) - np.arctan(s.x[4])
        yield (abs(lead) + error + unseen) / lag, steering.max_rate, possible


@for_scenes
def test_each_wheel_is_as_far_from_its_edge_as_its_axle_from_its_limit(s):
    x, place, lane = s.x, s.anywhere(s.start, s.end), s.state.lane
    domain = Domain(s.data, s.enclosure)
    y, (centre, heading) = s.outputs(s.modelled(x)), s.ground.point(place, x[0])
    # The true car is beside the one in the localiser's frame.
    centre = centre + s.any_way(s.bounds.position_drift)
    heading = heading + s.bounds.heading_drift * s.signs()
    for axle, arm in enumerate(s.arms):
        for side, limit in ((1, s.given.upper), (-1, s.given.lower)):
            wheel = centre + (arm + 0.5j * side * s.body.width) * np.exp(1j * (heading + x[1]))
            along, lateral, _ = project(s.ground, wheel.real, wheel.imag, place + arm)
            along[-1] = s.end[-1]
            room = lane.edges(along)[side < 0]
            room -= s.bounds.lane * (along - s.state.lane_seen_from).clip(0)
            yield domain.room[int(side < 0), :, None], room, True
            slack = side * (limit[:, 1 + axle, None] - y[b.FRONT_AXLE + axle])
            # A wheel across the centre line is not the nearest to an edge.
            outside = side * (x[0] + arm * np.sin(x[1])) + s.body.width / 2 * np.cos(x[1]) >= 0
            yield slack - 1e-5, room - side * lateral, outside  # less a fitted lane's joints


@pytest.mark.parametrize(
    ("lateral", "heading", "position", "valid"),
    [(3.5, 0.1, 0, True), (4.2, 0.1, 0, False), (0.1, 1.19, 0, True), (0.1, 1.21, 0, False),
     (3.5, 0.1, 1.2, False), (3.2, 0.5, 0, False)],
)  # fmt: skip
def test_lane_coordinates_are_trusted_to_half_the_radius(lateral, heading, position, valid):
    data = scene(1).data
    config = replace(DEFAULT, bounds=replace(DEFAULT.bounds, position=position))
    car = replace(data.car, config=config, pose=Car.of(config).pose)
    data = replace(data, car=car, lane=lanes()[2], reference=0 * data.reference)
    enclosure = np.full((ENCLOSURE_ROWS, ROWS), 0.01)
    enclosure[:2, 2] = lateral, heading
    for conditions in (reference_conditions, conditions_for):
        assert conditions(data, enclosure).valid_steps == (ROWS if valid else 2)


def test_the_rate_limit_in_tangents_holds_for_steep_wheels():
    data = scene(1).data
    car = replace(data.car, config=DEFAULT)
    data = replace(data, car=car, reference=0 * data.reference + 2 * np.eye(car.states)[b.ANGLE])
    rate = reference_conditions(data, np.full((ENCLOSURE_ROWS, ROWS), 1e-6)).lower[0, 3]
    assert 0.3 < (math.atan(2) - math.atan(2 + 0.12 * rate)) / 0.12 <= 0.4


def test_a_car_that_brakes_to_rest_stays_within_the_standstill_set():
    tested = 0
    for s in map(scene, SEEDS):
        if not (s.valid[-1] and s.rolls[-1] and s.slip[-1] < 1):
            continue
        rng, body, tested = np.random.default_rng(s.seed), s.body, tested + 1
        s.rng = rng
        limits = replace(
            s.config.speed, delay=s.some(1.0), time_constant=s.some(1.0),
            emergency_deceleration=rng.choice([0.5, 20.0]),
        )  # fmt: skip
        car = replace(s.car, config=replace(s.car.config, speed=limits))
        x, command = s.x[:, -1], s.x[4, -1] + s.some(0.05, True)
        y = s.outputs(s.x)[:, -1]
        y[b.COMMAND] = command
        low, high = y.min(axis=1), y.max(axis=1)
        _roll_out(replace(s.data, car=car), s.given.ending, low, high)

        v = s.speed(0.0, 1.0)[-1].max()
        eased = min(v, limits.emergency_deceleration * limits.time_constant)
        distance = v * (s.period + limits.delay) + eased * limits.time_constant
        distance += (v * v - eased * eased) / (2 * limits.emergency_deceleration)
        aim, slips = np.arctan(command) + s.bounds.actuator * s.signs()[0], s.slip[-1] * s.signs()
        tangent = np.where(s.signs()[0] > 0, np.tan(aim), x[4])
        bend = (tangent + slips[0] - slips[1]) / body.wheelbase
        beta, curvature = slips[1] + body.rear_axle * bend, s.data.end_curvature
        # On a circle in the plane, seen from the lane's arc. The frame's heading is not the car's.
        yaw = x[1] - s.bounds.heading_drift * s.signs()[0]
        along = distance * np.linspace(0, 1, 5)[:, None]
        chord = along * np.sinc(bend * along / math.tau) * np.exp(1j * (yaw + bend * along / 2))
        point = 1j * x[0] + (1 + 1j * beta) * chord
        _, lateral, turned = project(Arc(curvature), point.real, point.imag, point.real)
        heading = x[1] + bend * along - turned
        states = np.broadcast_arrays(lateral, heading, v * beta, v * bend, tangent)
        true = [*states, command, *(lateral + arm * heading for arm in s.arms)]
        for output, values in enumerate(true):
            inside = low[output] - 1e-9 <= values.min() and values.max() <= high[output] + 1e-9
            assert inside, f"scene {s.seed}, output {output}"
        assert (low[2:4] <= 0).all() and (high[2:4] >= 0).all()
    assert tested > 50


def test_the_start_in_tangents_holds_every_true_angle():
    state, rng = scene(1).state, np.random.default_rng(0)
    centre, radius = rng.uniform(-0.6, 0.6, (2, 200)) * [[1], [0.1]]
    middle, half = in_tangents(replace(state, centre=centre, radius=abs(radius)), 0.05)
    for sign in (1, -1):
        true = np.tan(centre + sign * radius + 0.05)
        assert np.delete(abs(true - middle) <= half + 1e-12, b.COMMAND)[b.ANGLE :].all()


@pytest.mark.skipif(kernel is None, reason="the C kernel is not built")
def test_the_kernel_gives_the_same_bounds_in_every_scene():
    for s in map(scene, SEEDS):
        fast, plain = astuple(conditions_for(s.data, s.enclosure)), astuple(s.given)
        for one, other in zip((*fast[0], *fast[1:]), (*plain[0], *plain[1:]), strict=True):
            assert np.allclose(one, other, rtol=1e-7, atol=1e-11), f"scene {s.seed}"
