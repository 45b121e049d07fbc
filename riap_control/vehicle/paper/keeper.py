"""The paper's own method with the methods of `LaneKeeper`, so that the same nodes can run it.

It is designed for one speed and one lane width, and certifies nothing else.
"""

import math
from dataclasses import replace

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.errors import InputError, NegativeResult
from riap_control.linear import sets
from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.lane import Lane, fit_lane
from riap_control.vehicle.paper.estimator import PaperEstimator
from riap_control.vehicle.paper.loop import InnerLoop, Outlook
from riap_control.vehicle.paper.planner import PaperPlanner
from riap_control.vehicle.signals import STATE_NAMES, Estimate, Measurement, Output, Tube
from riap_control.vehicle.supervision.fault_table import sentence

_JITTER = 1e-3  # of a period
_PATIENCE = 2  # horizons at speed without a certificate, after which the car is stopped
_CRAWL = 0.05  # of speed.target; below it the wheels stay still
_ONE_SPEED = "control.method: paper is designed for one speed, which cannot be changed"


class PaperKeeper:
    """Least squares, the enhanced predictor, the LMI feedback and X_f, on a lane."""

    def __init__(self, config: Config, learn: bool = True) -> None:
        self.config = config
        self.lane: Lane | None = None
        self._planner = PaperPlanner(config)
        self._loop = InnerLoop(config, self._planner.model)
        self._estimator = PaperEstimator(config, learn)
        self._given: Estimate | None = None
        self._hint: float | None = None
        self._time: float | None = None
        self._angle = self._speed = 0.0
        self._stop = ""
        self._uncertified = self._dropped = 0
        self._ordered = dict.fromkeys((Code.SHUTTING_DOWN, Code.LANE_STALE), False)
        self._limited = False
        self._last: Output | None = None

    def set_lane(
        self,
        centre: Array,
        left: Array | None = None,
        right: Array | None = None,
        speeds: Array | None = None,
    ) -> None:
        """The design is for one speed, so a lane with `speeds` is refused."""
        if speeds is not None:
            raise InputError(_ONE_SPEED)
        self.use_lane(fit_lane(centre, left, right, config=self.config))

    def use_lane(self, lane: Lane) -> None:
        self.lane, self._hint, self._loop.expected = lane, None, None
        self._planner.drop()

    def set_estimate(self, estimate: Estimate | None) -> None:
        self._given = estimate

    def stop(self, reason: str) -> None:
        """Brake to a halt, still steering along the lane, until `resume`."""
        self._stop = reason or "told to stop"

    def resume(self) -> None:
        self._stop, self._uncertified = "", 0

    def shut_down(self) -> None:
        self._ordered[Code.SHUTTING_DOWN] = True

    def set_lane_age(self, age: float) -> None:
        self._ordered[Code.LANE_STALE] = bool(self.lane) and 0 < self.config.node.lane_timeout < age

    def set_speed_limit(self, speed: float | None) -> None:
        """Any limit below the design's one speed stops the car."""
        self._limited = speed is not None and not speed >= self.config.speed.target

    def set_speed(self, **values: float) -> None:
        raise InputError(_ONE_SPEED)

    def sent(self, latency: float) -> Output:
        """As in `LaneKeeper`."""
        if not latency <= max(self.config.steering.delay, self.config.control.period / 2):
            self._planner.drop()
            self._loop.forget()
            return self._output(sentence(Fault(Code.COMMAND_LATE, "steering.delay")), None)
        return self._last or self._output("there is no lane", None)

    @property
    def _halt(self) -> str:
        """Why the car must stop, if it must."""
        ordered = [sentence(Fault(code)) for code, active in self._ordered.items() if active]
        return next(iter(ordered), self._stop or "the speed limit is too low" * self._limited)

    def retune(self) -> None:
        """Nothing to do: Assumption 5 keeps the gains of the whole of Θ."""

    def step(
        self,
        measurement: Measurement,
        replan: bool = True,
        engaged: bool = True,
        *,
        applied: float | None = None,
        proposed: float | None = None,
    ) -> Output:
        """As in `LaneKeeper`. This method has no use for `applied`, and guards no `proposed`."""
        self._last = self._step(measurement, replan, engaged)
        return self._last

    def _step(self, m: Measurement, replan: bool, engaged: bool) -> Output:
        if not _is_usable(m):
            self._dropped += 1
            return self._blind("the measurement is not finite", m.time)
        if self.lane is None:
            self._time, self._speed = m.time, 0.0
            return self._blind("there is no lane", m.time)
        self._estimator.update(m)
        period = self.config.control.period
        if self._time is None or abs(m.time - self._time - period) > _JITTER * period:
            self._loop.forget()
        self._time = m.time
        where = self.lane.project(m.x, m.y, m.yaw, self._hint)
        self._hint = where.progress
        angle = self._angle if m.steering_angle is None else m.steering_angle
        state = np.array([where.lateral_error, where.heading_error, m.vy or 0.0, m.yaw_rate, angle])
        outlook = self._loop.look_ahead(self.lane, m.time, where.progress, state)
        estimate = self._estimate()
        tube, reason = None, self._doubt(m, state, estimate)
        last = where.progress + self._planner.model.distance
        if not reason and self._speed_for(self.lane, last, m.vx) < self.config.speed.target:
            reason = "the car must brake for the end of the lane within the horizon"
        if not reason:
            try:
                tube = self._planner.advance(self.lane, outlook, estimate.stiffness, replan)
            except NegativeResult as error:
                reason = str(error)
        if reason:
            self._planner.drop()
        self._steer(outlook, m.vx)
        if not engaged:
            self._loop.forget()
        halted = self._halt or estimate.fault
        self._speed = 0.0 if halted else self._speed_for(self.lane, where.progress, m.vx)
        self._lose_patience(m.vx, reason if engaged else "")
        return replace(self._output(reason, tube), state=state, progress=where.progress)

    def coast(self, time: float, *, applied: float | None = None) -> Output:
        """No measurement came. The design needs one each period, so the certificate lapses."""
        return self._blind("no measurement", time)

    def _blind(self, reason: str, time: float) -> Output:
        self._planner.drop()
        self._loop.forget()
        timeout = self.config.control.timeout - 1e-9
        if self._time is None or not abs(time - self._time) < timeout or self._halt:
            self._speed = 0.0
        return self._output(reason, None)

    def _estimate(self) -> Estimate:
        own, given = self._estimator.estimate(), self._given
        if given is None:
            return own
        box = sets.intersect(own.stiffness, given.stiffness)
        if sets.is_empty(box):
            return replace(own, fault="the estimate lies outside the stiffness prior")
        return replace(given, stiffness=box, fault=own.fault or given.fault)

    def _doubt(self, m: Measurement, state: Array, estimate: Estimate) -> str:
        """The assumption of the design that does not hold now, if any."""
        if self._halt or estimate.fault:
            return self._halt or estimate.fault
        if not self._is_at_speed(m.vx):
            return "the speed is not speed.target, the only one that the design is for"
        if m.vy is None or m.steering_angle is None:
            return "the paper's method needs vy and the wheel angle"
        if not self._loop.is_primed:
            return "the commands inside the delay are not known: it needs a step every period"
        component = self._loop.surprise(state)
        if component is not None:
            return f"{STATE_NAMES[component]} contradicts the model or bounds.*"
        return ""

    def _is_at_speed(self, speed: float) -> bool:
        return abs(speed - self.config.speed.target) <= self.config.bounds.speed

    def _steer(self, outlook: Outlook, speed: float) -> None:
        if self._is_at_speed(speed):
            wanted = self._loop.command(outlook, self._planner.v)
        elif speed > _CRAWL * self.config.speed.target:
            wanted = self._loop.rough_command(outlook, speed)
        else:
            wanted = self._angle
        # A plan has been verified against both steering limits, and must go out unchanged.
        planned = self._planner.mode != "fallback"
        self._angle = wanted if planned else self._loop.limited(outlook, wanted)
        self._loop.send(outlook, self._angle)

    def _lose_patience(self, speed: float, reason: str) -> None:
        control = self.config.control
        self._uncertified = self._uncertified + self._is_at_speed(speed) if reason else 0
        if self._uncertified * control.period > _PATIENCE * control.horizon:
            self._stop = reason

    def _speed_for(self, lane: Lane, progress: float, speed: float) -> float:
        """The target, or less where the car must brake for the end of the lane."""
        config = self.config
        lag = config.speed.time_constant + config.control.period
        left = lane.length - progress - config.vehicle.wheelbase - speed * lag
        stoppable = math.sqrt(2 * config.speed.deceleration * max(left, 0.0))
        return config.speed.target if lane.closed else min(config.speed.target, stoppable)

    def _output(self, reason: str, tube: Tube | None) -> Output:
        speed, model = self.config.speed, self._planner.model
        braking = self._speed < speed.target
        margin = 0.0
        if tube is not None:
            reach = np.maximum(tube.upper, -tube.lower)
            margin = float(model.room - (reach[:, 0] + model.overhang(reach[:, 1])).max())
        return Output(
            steering_angle=self._angle,
            speed=self._speed,
            acceleration=speed.emergency_deceleration if braking else speed.acceleration,
            certified=tube is not None,
            mode=self._planner.mode if self._speed else "stopping",
            reason=reason,
            stiffness=self._estimate().stiffness,
            tube=tube,
            margin=margin,
            progress=self._hint or 0.0,
            dropped=self._dropped,
            faults=() if tube else (Code.PAPER_DESIGN.value,),
            certified_for=float(tube.time[-1] - tube.time[0]) if tube else 0.0,
            limited_by="fault"
            if reason and not self._speed
            else "lane_end"
            if braking
            else "target",
        )


def _is_usable(m: Measurement) -> bool:
    values = (m.time, m.x, m.y, m.yaw, m.vx, m.yaw_rate, m.vy or 0.0, m.steering_angle or 0.0)
    return all(abs(value) < 1e12 for value in values)
