"""The tube's wheel angle and its gap, against a real actuator with the worst timing.

The plans have no feedback, and the real wheels are a sum of SciPy's step responses. Each case has
one source of error, so that no other term can stand in for its own.
"""

from functools import cache

import numpy as np
import pytest
from held_plan import lane_for
from scipy import signal

from riap_control import load_config
from riap_control.vehicle.certify.model_bank import ModelBank
from riap_control.vehicle.certify.proposal import ENCLOSURE_ROWS, STEERING_RATE, Effort, Proposal
from riap_control.vehicle.certify.verify import verify
from riap_control.vehicle.fault import Code
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.model.stiffness_set import Cells, region_of
from riap_control.vehicle.sensing.frenet import FrenetObserver
from riap_control.vehicle.sensing.sample import Sample
from riap_control.vehicle.sensing.wheel_model import WheelModel
from riap_control.vehicle.signals import Estimate

PERIOD, STEPS, PAST, FINE = 0.05, 20, 60, 10
SERVO = {"steering.natural_frequency": 18.0, "steering.damping": 0.7, "steering.delay": 0.2}
ACTUATORS = {
    "servo": SERVO,
    "fractional": SERVO | {"steering.delay": 0.13},
    "no delay": SERVO | {"steering.delay": 0.0},
    "jittery": SERVO | {"bounds.delay": 0.01},
    "playing": SERVO | {"bounds.actuator": 0.002},
    "jittery lag": {"bounds.delay": 0.01},
}
EVEN, AHEAD = PERIOD * np.arange(-PAST, 0), np.arange(STEPS + 1)


@cache
def actuator(name):
    config = load_config(overrides=ACTUATORS[name] | {"control.horizon": STEPS * PERIOD})
    car, box = Car.of(config), Estimate.prior(config).stiffness
    cells = Cells(box.mean(axis=1)[None], box[None, :, 1], [0], box.mean(axis=1))
    bank = ModelBank(car, region_of(box), cells, np.array([1.0, 8.0]), np.zeros((2, car.states)))
    omega, zeta = config.steering.natural_frequency, config.steering.damping
    lag = [1 / omega**2, 2 * zeta / omega, 1] if omega else [config.steering.time_constant, 1]
    return config, bank, signal.step(([1], lag), T=np.arange(0, 3, 2e-4)), lane_for(config, 0.0)


class Steered:
    """Wheels that rest at `rest`, are moved by `past` at `times`, and then by `ahead` each period.
    The commands that the car really had up to now may have been `error` off."""

    def __init__(self, name, past=0.0, ahead=0.0, times=EVEN, rest=0.0, error=0.0, speed=8.0):
        self.config, bank, self._response, lane = actuator(name)
        car, self._rest, self._error = bank.car, rest, error
        self._moves = np.append(past + 0 * times, ahead + 0.0 * AHEAD)
        self._times, angles = np.append(times, PERIOD * AHEAD), rest + self._moves.cumsum()
        wheels, observer = WheelModel(car), FrenetObserver(car)
        wheels.start(-9.0, rest)
        for time, angle in zip(times, angles, strict=False):
            wheels.advance(time)
            wheels.command(time, angle)
        wheels.advance(0.0)
        wheels.doubt = 0.0
        if error:
            wheels.lose_track(error)
        centre = np.r_[np.zeros(b.ANGLE), wheels.angle, 0.0, observer._delay_line(0.0, wheels)]
        state = BoundedState(
            0.0, lane, 20.0, speed, centre, 0 * centre, 0 * centre, True,
            past_rate=wheels.past_rate, history=wheels.history,
        )  # fmt: skip
        tangents, enclosure = (
            np.tan(angles[len(times) :]),
            np.full((ENCLOSURE_ROWS, STEPS + 1), 1e-3),
        )
        enclosure[b.ANGLE] = 1.05 * np.abs(np.tan(angles)).max() + 1e-6
        proposal = Proposal(
            bank, [(speed, 1.0)] * STEPS, tangents[0], np.append(tangents[1:], tangents[-1]),
            speed * PERIOD * AHEAD, np.zeros((STEPS + 1, car.states)), enclosure,
            Effort(1, STEPS, 1),
        )  # fmt: skip
        self.verdict = verify(state, Estimate.prior(self.config), proposal)
        if self.verdict.plan:
            used = np.nan_to_num(self.verdict.plan.check.used[STEERING_RATE], posinf=0.0)
            enclosure[STEERING_RATE] = used + 1e-9
            self.verdict = verify(state, Estimate.prior(self.config), proposal)
        self.plan = self.verdict.plan

    def real(self, times):
        """The least and the largest angle of the real wheels at each time."""
        bounds = self.config.bounds
        ages = np.subtract.outer(times, self._times + self.config.steering.delay)[..., None]
        moved = np.interp(ages + np.linspace(-1, 1, 5) * bounds.delay, *self._response, left=0.0)
        moved = moved * self._moves[:, None]
        # An error of the aim takes the sign of the impulse response.
        play = np.abs(np.diff(self._response[1])).sum() * (bounds.actuator + self._error)
        return (
            self._rest + moved.min(axis=-1).sum(axis=-1) - play,
            self._rest + moved.max(axis=-1).sum(axis=-1) + play,
        )

    def assert_held(self):
        """Returns the largest share of the gap that the wheels took at a sample."""
        tube, gap, steps = self.plan.prediction, self.plan.data.wheel_gap[:-1], slice(STEPS - 1)
        low, high = self.real(PERIOD * (AHEAD[steps, None] + np.linspace(0, 1, FINE + 1)))
        rows = tube.sweep_lower, tube.sweep_upper, tube.lower, tube.upper
        least, most, lower, upper = (np.arctan(row[steps, b.ANGLE]) for row in rows)
        if self.plan.data.car.servo:  # which has no remainders, so the rounding can be left out
            lower = upper = np.arctan(tube.centre[steps, b.ANGLE])
        outside = np.maximum(least - low.min(axis=1), high.max(axis=1) - most)
        sampled = np.maximum(lower - low[:, 0], high[:, 0] - upper)
        assert (np.maximum(outside, sampled) <= gap[steps] + 1e-7).all()  # single precision
        return (sampled / gap[steps]).max()


def waves(count, size):
    return [size * (-1.0) ** ((np.arange(count) + 1) // half) for half in (1, 2, 3, 5, 100)]


@pytest.mark.parametrize("name", ["servo", "fractional", "no delay"])
def test_the_tube_has_the_servo_at_and_between_its_samples(name):
    for past, ahead in zip(waves(PAST, 0.001), waves(STEPS + 1, 0.001), strict=True):
        for steered in (Steered(name, past, ahead), Steered(name, past), Steered(name, 0.0, ahead)):
            steered.assert_held()
            assert steered.plan.data.wheel_gap[0] < 1e-5


@pytest.mark.parametrize("name", ["jittery", "jittery lag"])
@pytest.mark.parametrize("when", ["before", "ahead", "at the end"])
def test_commands_that_come_early_or_late(name, when):
    shares = []
    for past, ahead in zip(waves(PAST, 0.004), waves(STEPS + 1, 0.004), strict=True):
        ahead = ahead * {"before": 0, "ahead": 1, "at the end": AHEAD > 10}[when]
        shares.append(Steered(name, past * (when == "before"), ahead).assert_held())
    assert max(shares) > 0.4


def test_the_gap_goes_with_the_rate():
    for name in ("jittery", "jittery lag"):
        slow, quick = (Steered(name, 0.0, move).plan.data.wheel_gap[-2] for move in (1e-3, 4e-3))
        assert 3.5 < quick / slow < 4.5


@pytest.mark.parametrize("side", [1, -1])
def test_steep_wheels_whose_tangent_is_not_their_angle(side):
    for past, ahead in ((0.01, 0.0), (0.0, 0.01)):
        past = side * past * (np.arange(PAST) > PAST - 15)
        assert Steered("servo", past, side * ahead, rest=side * 0.35).assert_held() > 0.01


def test_an_error_of_the_aim_and_commands_that_were_not_seen():
    assert Steered("playing").assert_held() > 0.9
    assert Steered("servo", error=0.002).assert_held() > 0.9


def test_commands_in_flight_that_were_not_given_on_time():
    times = EVEN - 0.02 * (np.arange(PAST) == PAST - 2)
    assert Steered("servo", 0.005 * (times == times[-2]), times=times).assert_held() > 0.2


def test_uneven_commands_count_as_quicker_ones():
    servo, times = actuator("servo")[1].car.servo, EVEN - 0.01 * (np.arange(PAST) == PAST - 8)
    move = 0.95 * servo.rate * PERIOD
    for ahead in (move * (AHEAD == 3), -move * (AHEAD == 3)):
        assert Steered("servo", 0.0, ahead).plan.check.unsaturated >= STEPS
        assert Steered("servo", 0.0, ahead, times).plan.check.unsaturated == 7


@pytest.mark.parametrize(
    ("share", "early", "settled"),
    [(0.99, 0.0, True), (1.01, 0.0, False), (0.7, 0.005, True), (0.85, 0.005, False)],
)
def test_a_servo_that_past_commands_may_have_saturated(share, early, settled):
    move = share * actuator("servo")[1].car.servo.rate * PERIOD
    last = np.arange(PAST) == PAST - 1
    verdict = Steered("servo", move * last, times=EVEN - early * last).verdict
    assert (verdict.fault.code is not Code.SERVO_UNSETTLED) == settled


def test_a_first_command_that_comes_early_is_held_to_its_own_span():
    move = 0.7 * actuator("servo")[1].car.servo.rate * PERIOD * (AHEAD == 0)
    assert Steered("servo", 0.0, move, EVEN + 0.012).verdict.fault.code is Code.SERVO_UNSETTLED
    assert Steered("servo", 0.0, move).verdict.fault.code is not Code.SERVO_UNSETTLED


def test_unseen_commands_may_have_saturated_a_servo():
    assert Steered("servo", error=0.03).verdict.fault.code is Code.SERVO_UNSETTLED


def test_the_rate_of_past_commands_is_that_of_their_tangents():
    data = Steered("servo", 0.005 * (EVEN[-9] == EVEN), rest=0.5).plan.data
    fastest = (np.tan(0.505) - np.tan(0.5)) / PERIOD
    assert data.steering_rate[0] >= fastest and data.start[1][-1] >= fastest


def test_a_servo_overshoots_its_last_command_within_the_standstill_set():
    steered = Steered("servo", 0.0, 0.01 * (AHEAD == STEPS), speed=1.0)
    most = steered.real(STEPS * PERIOD + np.linspace(0, 1, 200))[1].max()
    assert 0.0104 < most <= steered.plan.prediction.sweep_upper[-1, b.ANGLE] < 0.1


def test_later_wheel_angles_are_measured_with_the_gap_of_any_plan():
    given = {"bounds.delay": 0.01, "bounds.actuator": 0.004, "bounds.steering_angle": 1e-4}
    config = load_config(overrides=given)
    car, lane, found = Car.of(config), lane_for(config, 0.0), []
    sample = Sample(*[0.0] * len(Sample._fields))._replace(pose=(20.0, 0.0, 0.0), vx=8.0)
    for move in (0.0, 0.02):
        wheels = WheelModel(car)
        wheels.command(0.0, move)
        observer = FrenetObserver(car)
        found.append(
            observer.observe(PERIOD, sample, lane, wheels, wheels.gap, Estimate.prior(config))
        )
    assert found[0].radius[b.ANGLE] < found[1].radius[b.ANGLE] <= found[0].errors[b.ANGLE] + 1e-12
