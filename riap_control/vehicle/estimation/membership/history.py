"""The latest samples, with running integrals of the bicycle model's terms."""

import math
from collections import deque
from operator import sub
from typing import NamedTuple

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import GAP_STEPS, Axles, Range
from riap_control.vehicle.estimation.membership.sag import Sag
from riap_control.vehicle.sensing.sample import Sample

LONGEST = 80  # steps that a mean may cover: 4 s at 20 Hz, over which the noise of vy is negligible
POSE_ERRORS = 3  # times `bounds.position` in a move: two poses, each off in x and y, give 2√2
_AX_SMOOTHING = 0.2  # s at full size; about as long as the body takes to pitch
_LIGHTEST = -0.7  # share of its weight that an axle is taken to lose at most; -1 would divide by 0
_STEADY = 1.0  # s at full size for which a signal must be there: longer than a long window
_POSE_SLIP = 0.1  # share of a step's length by which a pose may stray; more is a jump or a slide
_USUAL = 3  # steps over which the rear axle's usual sideways speed is taken
_WIDEST_ANGLE = 1.0  # rad; beyond any steering lock, and keeps 1 / cos finite


class Terms(NamedTuple):
    """The model is linear in these, so it holds for their means as well."""

    ay: float
    centripetal: float
    """vx·r."""
    centripetal_error: float
    angle: float
    front_slip: float
    rear_slip: float
    """Without vy, both slips are those of a rear axle that does not slide."""
    front_error: float
    rear_error: float
    """The errors of the slips, apart from those that vy and r bring."""
    slowness: float
    """1 / vx."""
    projection: float
    """Half of what the front force loses because the wheels are turned, as a share."""


class Entry(NamedTuple):
    sample: Sample
    terms: Terms
    integrals: tuple[float, ...]
    drift: float
    """The integral of the rear axle's course angle, as the poses give it."""
    sag: float
    """The integral of what the trapezoid rule may miss of the front slip, in rad·s."""


class History:
    """Samples of a car that moves forwards, which follow closely and have the same signals."""

    def __init__(self, config: Config, car: Axles) -> None:
        self.has_vy = self.has_ay = self.has_angle = False
        self.steps = 0
        """Steps since the history last began."""
        self.posed_steps = 0
        """Without vy: the latest steps in which the pose moved as the speed says."""
        self.shifts = ((0.0, 0.0), (0.0, 0.0))
        """The share of its stiffness that each axle has gained, with its error.

        Stiffness may follow the weight in proportion or not at all, and at once or as the body
        pitches.
        """
        self._ax = self._sliding = 0.0
        self._corrected = False
        self._config = config
        self._car = car
        self._entries: deque[Entry] = deque(maxlen=LONGEST + 1)
        self._last_vy = (-math.inf, 0.0)
        self._missed = [-math.inf] * 3
        self._step = math.inf
        self._sag = Sag(config, car)

    def clear(self) -> None:
        self._entries.clear()
        self.steps = self.posed_steps = 0

    def speed_error(self, speed: float) -> float:
        bounds = self._config.bounds
        return bounds.speed + speed * bounds.speed_scale / (1 - bounds.speed_scale)

    def back(self, steps: int) -> Entry:
        return self._entries[-1 - steps]

    def mean(self, steps: int) -> Terms:
        """The mean over the last `steps` steps, at least one, by the trapezoid rule."""
        first, last = self._entries[-1 - steps], self._entries[-1]
        span = last.sample.time - first.sample.time
        return Terms._make([change / span for change in map(sub, last.integrals, first.integrals)])

    def add(self, sample: Sample, wheels: Range | None) -> None:
        """`wheels` is the wheel angle and its error."""
        entries = self._entries
        step = sample.time - entries[-1].sample.time if entries else math.inf
        has = self._signals(sample, wheels is not None)
        # A mean across a hole would miss what happened in it.
        broken = step > min(self._car.longest_gap, GAP_STEPS * max(self._step, self._car.spacing))
        if broken or has != (self.has_vy, self.has_ay, self.has_angle):
            self.clear()
            self.has_vy, self.has_ay, self.has_angle = has
        self._step = step
        terms = self._terms(sample, *(wheels or (0.0, 0.0)))
        sag = self._sag.update(sample, terms.angle, step if entries else None)
        if not entries:
            entries.append(Entry(sample, terms, (0.0,) * len(terms), 0.0, 0.0))
            return
        last, half = entries[-1], step / 2
        parts = zip(last.integrals, last.terms, terms, strict=True)
        drift = 0.0 if self.has_vy else last.drift + self._drift(last.sample, sample)
        integrals = tuple([s + (a + b) * half for s, a, b in parts])
        entries.append(Entry(sample, terms, integrals, drift, last.sag + sag * step))
        car = self._car
        self._ax += (sample.vx - last.sample.vx - self._ax * step) / (
            _AX_SMOOTHING * car.scale + step
        )
        latest = (sample.vx - last.sample.vx) / step
        least, most = min(self._ax, latest, 0.0), max(self._ax, latest, 0.0)
        self.shifts = (
            _between(car.front.transfer * most, car.front.transfer * least),
            _between(car.rear.transfer * least, car.rear.transfer * most),
        )
        self.steps += 1

    def _signals(self, sample: Sample, has_angle: bool) -> tuple[bool, bool, bool]:
        """Which to use. One that comes and goes is left out, or no window would ever fill."""
        time, (then, last_vy) = sample.time, self._last_vy
        if sample.vy:
            self._last_vy = (time, abs(sample.vy))
        # An exact 0 may be a placeholder, unless it follows closely on a value near 0.
        plausible = time - then <= self._car.longest_gap
        plausible = plausible and last_vy <= 2 * self._config.bounds.lateral_velocity
        present = (
            bool(sample.vy) or (sample.vy == 0 and plausible),
            sample.ay is not None,
            has_angle,
        )
        if not all(present):
            missed = zip(present, self._missed, strict=True)
            self._missed = [last if there else time for there, last in missed]
        since = time - _STEADY * self._car.scale
        return self._missed[0] < since, self._missed[1] < since, self._missed[2] < since

    def _drift(self, old: Sample, new: Sample) -> float:
        """How far the rear axle moved sideways between two poses, over the speed."""
        turn = math.remainder(new.pose[2] - old.pose[2], math.tau)
        cos, sin = math.cos(old.pose[2] + turn / 2), math.sin(old.pose[2] + turn / 2)
        dx, dy = new.pose[0] - old.pose[0], new.pose[1] - old.pose[1]
        speed, step = (old.vx + new.vx) / 2, new.time - old.time
        turned = (old.yaw_rate + new.yaw_rate) / 2 * step
        sideways = cos * dy - sin * dx - self._config.vehicle.rear_axle * turned
        bounds = self._config.bounds
        slack = (
            POSE_ERRORS * bounds.position + (_POSE_SLIP * speed + bounds.position_drift_rate) * step
        )
        if abs(sideways) <= slack and abs(cos * dx + sin * dy - speed * step) <= slack:
            # A correction of the position is no slip, so the steps before stand in for it.
            usual = self._sliding * step
            odd = abs(sideways - usual) > POSE_ERRORS * bounds.position + bounds.position_jump / 4
            odd = odd and bounds.position_jump > 0 and self.posed_steps > 0
            self._corrected = odd and not self._corrected  # two in a row are a real slide
            sideways = usual if self._corrected else sideways
            self._sliding += (sideways / step - self._sliding) / min(self.posed_steps + 1, _USUAL)
            self.posed_steps += 1
            return sideways / speed
        self.posed_steps = 0
        return 0.0

    def _terms(self, sample: Sample, angle: float, angle_error: float) -> Terms:
        car, bounds = self._config.vehicle, self._config.bounds
        vx, r = sample.vx, sample.yaw_rate
        vy = (sample.vy or 0.0) if self.has_vy else car.rear_axle * r
        front, rear = (vy + car.front_axle * r) / vx, (vy - car.rear_axle * r) / vx
        front_course, rear_course = math.atan(front), math.atan(rear)
        # Half-way between the exact course and the small-angle one, so that both are allowed.
        front_bend, rear_bend = (front - front_course) / 2, (rear - rear_course) / 2
        speed_error = self.speed_error(vx)
        slow = speed_error / max(vx - speed_error, vx / 2)
        front_error = angle_error + abs(front) * slow + abs(front_bend)
        if not self.has_vy:
            front_error += front * front * self._car.rear.prior[1] * abs(vx * r)
        return Terms(
            sample.ay or 0.0,
            vx * r,
            vx * bounds.yaw_rate + abs(r) * speed_error,
            angle,
            angle - front_course - front_bend,
            -rear_course - rear_bend,
            front_error,
            abs(rear) * slow + abs(rear_bend),
            1 / vx,
            (1 / math.cos(min(abs(angle), _WIDEST_ANGLE)) - 1) / 2,
        )


def _between(low: float, high: float) -> Range:
    """The middle and half the width of a range of shares of weight."""
    low = max(low, _LIGHTEST)
    return (low + high) / 2, (high - low) / 2
