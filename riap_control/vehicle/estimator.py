"""The stiffness estimator: Θ̂, the steering offset, the bank, and whether they still hold."""

from dataclasses import replace

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axle, Axles, Range, Timer, clamp
from riap_control.vehicle.estimation.bank import Bank
from riap_control.vehicle.estimation.grip import Grip
from riap_control.vehicle.estimation.membership.history import History
from riap_control.vehicle.estimation.membership.windows import Windows
from riap_control.vehicle.estimation.memory import Path, load_offset, save_offset
from riap_control.vehicle.estimation.outliers import OutlierFilter, PlaceholderWatch
from riap_control.vehicle.estimation.reference_point import ReferencePointCheck
from riap_control.vehicle.estimation.steering import SteeringCheck
from riap_control.vehicle.estimation.wheels import WheelAngle
from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.model.band import OPEN, cutting
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.sensing.sample import Sample
from riap_control.vehicle.sensing.stream import SampleStream
from riap_control.vehicle.signals import Estimate, Measurement
from riap_control.vehicle.supervision.fault_table import sentence

_WINDOW = 4
"""Steps in the window that the checks and the fit use."""


class StiffnessEstimator:
    """Learns Θ̂ from measurements, and checks them against the model. It never reads a clock.

    With `learn` or `estimator.enabled` false it reports Θ̂ = Θ, and everything else still runs.
    """

    def __init__(self, config: Config, learn: bool = True) -> None:
        self._stream = SampleStream(Car.of(config))
        config = replace(Car.of(config).config, bounds=config.bounds)  # with the drifts kept apart
        car = Axles(config)
        self._config, self._car = config, car
        self._learn = learn and config.estimator.enabled
        self._outliers = OutlierFilter(config, car)
        self._placeholder = PlaceholderWatch(car)
        self._angle = WheelAngle(config, car)
        self._history = History(config, car)
        self._windows = Windows(config, car, self._history)
        self._grip = Grip(config, car, self._learn)
        self._steering = SteeringCheck(config, car)
        self._bank = Bank(config, car)
        self._point = ReferencePointCheck(config, car)
        self._saturation = Timer(0.0, 0.5 * car.scale)
        self._saturated = False
        self._origin: float | None = None
        self._now = self._sampled = 0.0
        """The time, and that of the last sample that passed the outlier filter."""
        self._assumed = (car.front.prior, car.rear.prior)

    def update(self, measurement: Measurement, command: float | None = None) -> None:
        """Take in a measurement, at any rate. It never raises.

        `command` is the steering command issued at the previous call, if the car obeys any.
        """
        sample, jumped = self._stream.read(measurement, command)
        if jumped:
            self.interrupt()
        if sample is None:
            self.wait(self._stream.now)
        else:
            self.take(sample)

    def take(self, sample: Sample) -> None:
        """`update`, for a caller that has screened the measurement and models the wheels itself."""
        if self._origin is None:
            self._origin = sample.time
        self._now = sample.time - self._origin
        for ready in self._outliers.admit(sample._replace(time=self._now)):
            self._take(ready)

    def wait(self, time: float) -> None:
        """It is now `time`, and there is no sample to take. The bank goes on changing."""
        if self._origin is not None:
            self._now = max(time - self._origin, self._now)

    def interrupt(self) -> None:
        """The next measurement may not follow on from the last, although its stamp does."""
        self._history.clear()
        self._outliers.restart()
        self._bank.forget()

    def estimate(self) -> Estimate:
        """What is known now. It only reads."""
        car, grip = self._car, self._grip
        if self._learn:
            box = [_stiffness(car.front, grip.front.range), _stiffness(car.rear, grip.rear.range)]
            nominal = [
                clamp(car.front.mass / grip.likeliest[0], *box[0]),
                clamp(car.rear.mass / grip.likeliest[1], *box[1]),
            ]
            masses, (low, high) = car.front.mass / car.rear.mass, grip.ratio.range
            ratio = (masses * low, masses * high)
        else:
            box = [car.front.stiffness, car.rear.stiffness]
            nominal = [sum(limits) / 2 for limits in box]
            ratio = OPEN
        stiffness = np.array(box)
        offset, offset_error = self._steering.offset.report
        bank, bank_error = self._bank.report(self._now - self._sampled)
        if offset_error and not self._windows.has_accelerometer:
            # A car that understeers needs another angle on a bank, which passes for an offset.
            front, rear = grip.front.range, grip.rear.range
            understeer = max(front[1] - rear[0], rear[1] - front[0])
            offset_error += understeer * (abs(bank - self._windows.pull) + bank_error)
        fault = self._fault()
        return Estimate(
            stiffness,
            np.array(nominal),
            self._config.estimator.steering_offset + offset,
            offset_error,
            bank,
            bank_error,
            self._placeholder.usable,
            self._status(),
            sentence(Fault(fault)) if fault else "",
            bool(self._steering.severe),
            self._stream.dropped + self._outliers.dropped,
            cutting(stiffness, ratio),
            fault.value if fault else "",
        )

    @property
    def suspected_offset(self) -> float:
        """A steering offset that is likely, but not yet proven, and so not in `estimate`."""
        return self._steering.suspected_offset

    def assume(self, stiffness: Array | None) -> None:
        """Without learning: the Θ̂ that is in use, to check the grip against. None is the prior."""
        front, rear = self._car.front, self._car.rear
        box = (front.stiffness, rear.stiffness) if stiffness is None else stiffness.tolist()
        self._assumed = (
            (front.mass / box[0][1], front.mass / box[0][0]),
            (rear.mass / box[1][1], rear.mass / box[1][0]),
        )

    def assume_bank(self, bank: float) -> None:
        """Without ay: the bank that another estimator has found, to check the grip with."""
        self._windows.pull = bank

    def acknowledge(self) -> None:
        """Clear a severe fault, because somebody has looked at the car and engages it again."""
        if self._steering.severe:
            self._steering.clear()
            self._grip = Grip(self._config, self._car, self._learn)

    def save(self, path: Path) -> None:
        """Write what was learnt about the car, atomically. The grip of this drive is left out."""
        offset = self._steering.offset
        save_offset(path, self._config, offset.report if offset.proven else None)

    def restore(self, path: Path) -> None:
        """Read what `save` wrote. An `InputError` names what is wrong, and nothing changes."""
        offset = load_offset(path, self._config)
        if offset is not None:
            self._steering.offset.assume(*offset)

    def _take(self, sample: Sample) -> None:
        time, car, history = sample.time, self._car, self._history
        elapsed, self._sampled = time - self._sampled, time
        step = min(elapsed, car.longest_gap)
        self._placeholder.update(sample)
        wheels = self._angle.update(sample)
        if self._angle.failed:
            self._steering.condemn(Code.WHEELS_NOT_FOLLOWING)
        if sample.vx < car.checking_speed:
            history.clear()
        else:
            history.add(sample, wheels)
        if history.steps >= _WINDOW:
            self._examine(sample, step, elapsed)
        else:
            self._saturated = self._saturation.update(time, False)
            self._steering.idle(time)
            self._bank.idle(self._windows, time, elapsed)
        self._grip.age(time, step)
        if self._grip.misled(time):
            self._grip = Grip(self._config, car, self._learn)

    def _examine(self, sample: Sample, step: float, elapsed: float) -> None:
        windows, grip, steering = self._windows, self._grip, self._steering
        window = windows.over(_WINDOW)
        front, rear = readings = windows.readings(window)
        lateral = abs(window.ay) - window.ay_error
        if not self._history.has_ay:
            lateral = max(lateral, abs(window.terms.centripetal) - window.terms.centripetal_error)
        saturated = self._saturation.update(sample.time, lateral > self._config.tyres.linear_limit)
        self._saturated = saturated
        unknown = grip.relearning or self._point.fault
        self._bank.update(windows, elapsed, (window, rear), None if unknown else grip.rear.range)
        trusted = not (saturated or steering.severe or self._bank.fault)
        if trusted and self._point.update(windows, step):
            # All that was learnt from such odometry is false.
            self._grip = grip = Grip(self._config, self._car, self._learn)
        if self._point.fault:
            self._bank.forget()
        trusted = trusted and not self._point.fault
        if trusted and sample.vx >= self._car.learning_speed:
            grip.learn(windows, window, readings, step, steering.largest_offset)
        if self._history.has_angle and not self._bank.fault:
            steering.update(windows.understeer(window, front, rear), step, grip, saturated)
        else:
            steering.idle(sample.time)

    def _fault(self) -> Code | None:
        return (
            self._steering.severe
            or self._bank.fault
            or self._point.fault
            or (Code.TYRES_SATURATED if self._saturated else None)
            or self._grip.fault(self._sampled)
            or self._steering.fault
            or (Code.GRIP_OUTSIDE_SET if not self._learn and self._outside_assumed() else None)
        )

    def _outside_assumed(self) -> bool:
        axles = zip((self._grip.front, self._grip.rear), self._assumed, strict=True)
        return any(axle.doubts_prior and axle.lies_outside(limits) for axle, limits in axles)

    def _status(self) -> str:
        grip = self._grip
        if grip.relearning or self._sampled - grip.changed_at < 10 * self._car.scale:
            return "changed"
        return "learning" if self._learn and grip.rear.cornering > 0 else "prior"


def _stiffness(axle: Axle, compliance: Range) -> Range:
    """The ends of the prior come back exactly, and not through two divisions."""
    low, high = compliance
    return (
        axle.stiffness[0] if high == axle.prior[1] else axle.mass / high,
        axle.stiffness[1] if low == axle.prior[0] else axle.mass / low,
    )
