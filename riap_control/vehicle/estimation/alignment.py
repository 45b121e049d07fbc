"""Joining separately stamped odometry, IMU and steering samples into measurements."""

import bisect
import math
from collections import deque
from dataclasses import replace

from riap_control.config import Config
from riap_control.vehicle.signals import Measurement

_KEPT = 4096
"""The most samples kept of one signal: two seconds at 2 kHz."""


def at_centre_of_gravity(odometry: Measurement, config: Config) -> Measurement:
    """A sample as the `odom` topic gives it, put right by the `odometry.*` parameters."""
    settings, rate = config.odometry, odometry.yaw_rate
    x, y, yaw = odometry.x, odometry.y, odometry.yaw - settings.heading_offset
    vx, vy = odometry.vx, odometry.vy if settings.lateral_velocity else None
    # A vy of exactly 0 stays one, so that the estimator can tell a field that is never filled.
    if vy and settings.twist_angle:
        cos, sin = math.cos(settings.twist_angle), math.sin(settings.twist_angle)
        vx, vy = vx * cos - vy * sin, vx * sin + vy * cos
    forward, left = settings.position
    if (forward or left) and not math.isinf(yaw):
        cos, sin = math.cos(yaw), math.sin(yaw)
        x, y = x - forward * cos + left * sin, y - forward * sin - left * cos
        vx, vy = vx + rate * left, vy and vy - rate * forward
    sigma = odometry.position_sigma
    if sigma and sigma > 0 and odometry.heading_sigma:  # An error of the yaw swings the lever arm.
        sigma += math.hypot(forward, left) * abs(odometry.heading_sigma)
    return replace(odometry, x=x, y=y, yaw=yaw, vx=vx, vy=vy, position_sigma=sigma)


class _Signal:
    """The recent samples of one signal, in order of time."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._times: list[float] = []
        self._values: list[float] = []

    def add(self, time: float, value: float) -> None:
        if not (math.isfinite(time) and math.isfinite(value)):
            return
        times, values = self._times, self._values
        if times and time < times[-1] - self._patience:
            times.clear()
            values.clear()
        index = bisect.bisect_left(times, time)
        repeated = index < len(times) and times[index] == time
        times[index : index + repeated] = [time]
        values[index : index + repeated] = [value]
        if len(times) > 2 * _KEPT:
            del times[:_KEPT], values[:_KEPT]

    def is_behind(self, time: float) -> bool:
        """Whether the signal is alive, and has yet to reach `time`."""
        return bool(self._times) and 0 < time - self._times[-1] <= self._patience

    def at(self, time: float, reach: float) -> float | None:
        """Interpolated at `time`, or the nearest sample if that is within `reach`."""
        times, values = self._times, self._values
        index = bisect.bisect_left(times, time)
        if 0 < index < len(times) and times[index] - times[index - 1] <= self._patience:
            share = (time - times[index - 1]) / (times[index] - times[index - 1])
            return values[index - 1] + (values[index] - values[index - 1]) * share
        near = [i for i in (index - 1, index) if 0 <= i < len(times)]
        near = [i for i in near if abs(times[i] - time) <= reach]
        return values[min(near, key=lambda i: abs(times[i] - time))] if near else None

    def before(self, time: float) -> float | None:
        """The last value from before `time`, unless it is stale."""
        index = bisect.bisect_left(self._times, time) - 1
        fresh = index >= 0 and time - self._times[index] <= self._patience
        return self._values[index] if fresh else None


class SensorAligner:
    """Gives each odometry sample the other sensors' values at its own moment.

    It takes off the latencies and the roll gain, and moves ay to the centre of gravity. Biases
    stay in, since the estimator takes those off. The odometry must be `at_centre_of_gravity`.
    """

    def __init__(self, config: Config) -> None:
        self._settings = config.estimator
        self._period = config.control.period
        lateness = max(self._settings.imu_latency, self._settings.steering_latency)
        self._patience = max(0.25, 3 * self._period) + lateness
        self._ay = _Signal(self._patience)
        self._gyro = _Signal(self._patience)
        self._turning = _Signal(self._patience)
        self._angle = _Signal(self._patience)
        self._commands = _Signal(3 * self._period)
        self._odometry_rate = _Signal(self._patience)
        self._waiting: deque[Measurement] = deque(maxlen=_KEPT)

    def add_imu(self, stamp: float, ay: float, yaw_rate: float) -> None:
        """An IMU's sample, in the car's axes."""
        time = stamp - self._settings.imu_latency
        self._ay.add(time, ay)
        self._gyro.add(time, yaw_rate)

    def add_acceleration(self, stamp: float, ay: float, yaw_acceleration: float | None) -> None:
        """In place of `add_imu`."""
        time = stamp - self._settings.imu_latency
        self._ay.add(time, ay)
        if yaw_acceleration is not None:
            self._turning.add(time, yaw_acceleration)

    def add_steering(self, stamp: float, angle: float) -> None:
        """A measured wheel angle."""
        self._angle.add(stamp - self._settings.steering_latency, angle)

    def add_command(self, stamp: float, angle: float) -> None:
        """A steering command."""
        self._commands.add(stamp, angle)

    def command_before(self, time: float) -> float | None:
        """The last steering command from before `time`, or None if the commands have stopped."""
        return self._commands.before(time)

    def add_odometry(self, odometry: Measurement) -> None:
        """Queue a sample for `ready`."""
        self._waiting.append(self._dated(odometry))

    def ready(self) -> list[Measurement]:
        """The queued samples that every living sensor has reached, or that have waited enough.

        For learning, where being aligned matters more than being fresh.
        """
        done = []
        while self._waiting:
            time = self._waiting[0].time
            waited = self._waiting[-1].time - time
            if 0 <= waited < self._patience and self._is_early(time):
                break
            done.append(self._filled(self._waiting.popleft(), self._settings.timing_error))
        return done

    def complete(self, odometry: Measurement) -> Measurement:
        """The sample at once, with the freshest values that the other sensors have. For control."""
        lateness = max(self._settings.imu_latency, self._settings.steering_latency)
        return self._filled(self._dated(odometry), 2 * self._period + lateness)

    def _is_early(self, time: float) -> bool:
        ahead = self._period / 2 if self._settings.imu_position[0] else 0.0
        return self._ay.is_behind(time + ahead) or self._angle.is_behind(time)

    def _dated(self, odometry: Measurement) -> Measurement:
        time = odometry.time - self._settings.odometry_latency
        self._odometry_rate.add(time, odometry.yaw_rate)
        return replace(odometry, time=time)

    def _filled(self, odometry: Measurement, reach: float) -> Measurement:
        time = odometry.time
        ay, turning = self._ay.at(time, reach), self._turning.at(time, reach)
        forward, left = self._settings.imu_position
        if ay is not None:
            ay += left * odometry.yaw_rate * odometry.yaw_rate
        if ay is not None and forward:
            rate = self._yaw_acceleration(time) if turning is None else turning
            ay = None if rate is None else ay - forward * rate
        angle = self._angle.at(time, reach)
        return replace(
            odometry,
            ay=odometry.ay if ay is None else ay / self._settings.roll_gain,
            yaw_acceleration=odometry.yaw_acceleration if turning is None else turning,
            steering_angle=odometry.steering_angle if angle is None else angle,
        )

    def _yaw_acceleration(self, time: float) -> float | None:
        """The yaw rate's slope over one period: around `time` if that has come, else up to it."""
        for signal in (self._gyro, self._odometry_rate):
            for end in (time + self._period / 2, time):
                old, new = signal.at(end - self._period, 1e-6), signal.at(end, 1e-6)
                if old is not None and new is not None:
                    return (new - old) / self._period
        return None
