"""Whether the car turns as its steering says, and the steering offset."""

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axles, Range, Timer
from riap_control.vehicle.estimation.grip import Grip
from riap_control.vehicle.estimation.membership.windows import Understeer
from riap_control.vehicle.estimation.statistical.constant import Constant
from riap_control.vehicle.fault import Code

# Times are those of a full-size car: see `Axles.scale`.
_UNSEEN = 1.7  # factor by which a wet road softens tyres (grip -40 %); without vy it shows late
_OFFSET_MEMORY = 10.0  # s; outlasts gusts, and still follows a knock against a kerb
_OFFSET_PROOF = 0.3  # s of data before an offset is reported: more than one window
_OFFSET_CREEP = 20.0  # s in which the offset may drift by `estimator.max_steering_offset`
_SUSPECT_AFTER = 0.15  # s of straight before a mean is heeded; short, since the car drifts already
_STRAIGHT_ENOUGH = 1.0  # s of straight, after which bends add more doubt than knowledge
_MISMATCH_WAIT = 0.04  # s: two samples in a row at 20 Hz; this fault is cheap, so it comes early
_MISMATCH_HOLD = 0.5  # s; keeps the fault from flickering
_IMPOSSIBLE_WAIT = 0.09  # s: three samples in a row, since this one can stop the car
_SOFT_FRONT_WAIT = 0.3  # s; gives the rear axle time to show the same change of road
_PROOF = 5.0  # s of sound cornering, about one bend, that end a severe fault
_STRAIGHT = 1 / 5  # share of `tyres.linear_limit` below which stiffness hardly affects the offset
_CORNERING = 1 / 3  # share of it above which a wrong gain would show
_REVERSED_GAIN = -0.2  # below this gain the sign is wrong; nearer 0 the steering may be dead
_LEAST_GAIN, _MOST_GAIN = 0.6, 2.0  # gains between these can come from the tyres
_UNEVEN = 1.1  # factor by which a road may soften the front more than the rear
_OFFSET_STEP = 0.5  # share of `estimator.max_steering_offset` by which an offset may step at once


class SteeringCheck:
    """Tests the understeer against the model. It needs only a yaw rate and a wheel angle."""

    def __init__(self, config: Config, car: Axles) -> None:
        self.offset = Constant(_OFFSET_MEMORY * car.scale, _OFFSET_PROOF * car.scale)
        self.fault: Code | None = None
        self.severe: Code | None = None
        """The cause, from when the steering fails until `clear` or until it has proved itself."""
        self._car = car
        self._straight = 0.0
        self._largest = config.estimator.max_steering_offset
        self._limit = config.tyres.linear_limit
        self._mismatch = Timer(_MISMATCH_WAIT * car.scale, _MISMATCH_HOLD * car.scale)
        self._impossible = Timer(_IMPOSSIBLE_WAIT * car.scale)
        self._soft_front = Timer(_SOFT_FRONT_WAIT * car.scale)
        self.clear()

    def clear(self) -> None:
        self.severe = None
        self._offsets = (-self._largest, self._largest)
        self._proof = 0.0

    @property
    def largest_offset(self) -> float:
        return max(self._offsets[1], -self._offsets[0])

    @property
    def suspected_offset(self) -> float:
        """In a bend, a car that understeers more or less than most would look the same."""
        return self.offset.suspected if self._straight > _SUSPECT_AFTER * self._car.scale else 0.0

    def condemn(self, cause: Code) -> None:
        self.severe = self.severe or cause
        self._proof = 0.0

    def idle(self, time: float) -> None:
        """Let a passing fault run out while there is nothing to test."""
        self.fault = Code.STEERING_MISMATCH if self._mismatch.update(time, False) else None

    def update(self, understeer: Understeer, step: float, grip: Grip, saturated: bool) -> None:
        time, front, rear = understeer.window.time, self._car.front.prior, grip.rear.allowed
        slippery = _slippery(grip)
        low, high = interval = understeer.offsets((front[0], front[1] * slippery), rear)
        value, error = self.offset.report
        mismatch = low > value + error or high < value - error
        self.fault = Code.STEERING_MISMATCH if self._mismatch.update(time, mismatch) else None
        impossible = self._narrow(low, high, step)
        if self._impossible.update(time, impossible):
            self._diagnose(understeer, grip, saturated)
        if self._soft_front.update(time, self._front_is_too_soft(understeer, grip)):
            self.condemn(Code.STEERING_GAIN_LOW)
        straight = abs(understeer.front.load) < _STRAIGHT * self._limit
        if mismatch or saturated:
            self._proof = 0.0
        elif abs(understeer.front.load) > _CORNERING * self._limit:
            self._proof += step
            if self._proof > _PROOF * self._car.scale:
                self.severe = None
        if impossible or saturated or self.severe:
            return
        # In a bend, a change of grip could pass for an offset, so bends serve only at first.
        if straight:
            self._straight += step
            self.offset.update(understeer.offsets(grip.front.range, grip.rear.range), step)
        elif self._straight < _STRAIGHT_ENOUGH * self._car.scale and not grip.changes:
            self.offset.update(interval, step)

    def _narrow(self, low: float, high: float, step: float) -> bool:
        """Keep the offsets that explain every recent window. True if this one leaves none."""
        creep = self._largest * step / (_OFFSET_CREEP * self._car.scale)
        least = max(self._offsets[0] - creep, -self._largest)
        most = min(self._offsets[1] + creep, self._largest)
        impossible = low > most or high < least
        self._offsets = (least, most) if impossible else (max(least, low), min(most, high))
        return impossible

    def _diagnose(self, understeer: Understeer, grip: Grip, saturated: bool) -> None:
        """Name a gain that is far from 1. Anything milder stays a passing fault."""
        front, rear = grip.front.axle.middle, grip.likeliest[1]
        terms = understeer.window.terms
        steered = terms.angle + _nearest_zero(self._offsets)
        needed = terms.angle - terms.front_slip + terms.rear_slip
        needed += front * understeer.front.load - rear * understeer.rear.load
        gain = needed / steered if steered else 1.0
        if gain < _REVERSED_GAIN:
            self.condemn(Code.STEERING_SIGN)
        elif saturated or (not understeer.has_vy and self._wet_road_explains(understeer)):
            return
        elif gain < _LEAST_GAIN:
            self.condemn(Code.STEERING_GAIN_LOW)
        elif gain > _MOST_GAIN:
            self.condemn(Code.STEERING_GAIN_HIGH)

    def _wet_road_explains(self, understeer: Understeer) -> bool:
        front, rear = self._car.front.prior, self._car.rear.prior
        low, high = understeer.offsets((front[0], front[1] * _UNSEEN), (rear[0], rear[1] * _UNSEEN))
        return low <= self._offsets[1] and high >= self._offsets[0]

    def _front_is_too_soft(self, understeer: Understeer, grip: Grip) -> bool:
        """At speed a low gain looks like soft front tyres, on a road that the rear ones grip."""
        front, rear = grip.front, grip.rear
        usual = front.axle.prior[1] * _slippery(grip)
        if grip.relearning:
            softened = max((rear.fit.slope + rear.fit.spread) / rear.detector.before, 1.0)
            usual = min(usual, _UNEVEN * front.detector.before * softened)
        # A step of the offset can look the same, but only up to its size.
        excess = (front.fit.slope - usual) * abs(understeer.front.load)
        return excess > _OFFSET_STEP * self._largest and front.lies_outside((0.0, usual), _UNSEEN)


def _slippery(grip: Grip) -> float:
    """By what factor the road has softened the tyres, as the rear ones say.

    The steering cannot mislead them.
    """
    rear = grip.rear
    factor = max(rear.allowed[1] / rear.axle.prior[1], 1.0)
    return max(factor, rear.fit.slope / rear.detector.before) if grip.changes else factor


def _nearest_zero(limits: Range) -> float:
    return min(max(0.0, limits[0]), limits[1])
