"""`LaneKeeper`: measurements in; a command and its certificate out."""

import logging
import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from riap_control.config import Config
from riap_control.vehicle import bicycle as b
from riap_control.vehicle.adaptation import Adaptation, covers
from riap_control.vehicle.design import prior_design
from riap_control.vehicle.estimator import StiffnessEstimator
from riap_control.vehicle.lane import Lane, fit_lane
from riap_control.vehicle.observer import Observation, Observer
from riap_control.vehicle.pilot import Pilot
from riap_control.vehicle.plan import Plan
from riap_control.vehicle.sensing import WRONG_FRAME, Reading, Screen, number
from riap_control.vehicle.signals import Estimate, Measurement, Output
from riap_control.vehicle.supervisor import Supervisor

_log = logging.getLogger(__name__)

_HOLD_SHARE = 0.4
"""A plan that no certified one replaces is given up after this share of its horizon."""


class LaneKeeper:
    """Keeps one car in its lane. It never reads a clock, so the same calls give the same outputs.

    Building one tunes the gains, which takes a second or two the first time for each car. With
    `learn` false its own estimator only checks the measurements, and Θ̂ comes from `set_estimate`.
    """

    def __init__(self, config: Config, learn: bool = True) -> None:
        self.config = config
        self._adaptation = Adaptation(prior_design(config))
        self._car = car = self._adaptation.prior.car
        self._estimator = StiffnessEstimator(config, learn)
        self._screen, self._observer = Screen(car), Observer(car)
        self._pilot, self._supervisor = Pilot(car), Supervisor(car)
        self._given: Estimate | None = None
        self._estimate = self._estimator.estimate()
        self._lane: Lane | None = None
        self._lane_used: Lane | None = None
        self._plan: Plan | None = None
        self._sample = 0
        """The last sample of `_plan` that was obeyed; negative once the plan has been broken."""
        self._time: float | None = None
        self._measured: tuple[float, Reading] | None = None
        self._engaged = False
        self._output = Output(0.0, 0.0, 0.0, False, "stopping", "", self._estimate.stiffness)

    @property
    def lane(self) -> Lane | None:
        return self._lane

    def set_lane(
        self, centre: ArrayLike, left: ArrayLike | None = None, right: ArrayLike | None = None
    ) -> None:
        """Follow these (n, 2) points. On a `ValueError`, which names the fault, the old lane stays."""
        self.use_lane(fit_lane(centre, left, right, config=self.config))

    def use_lane(self, lane: Lane) -> None:
        """Follow a lane that was fitted elsewhere, so that fitting cannot delay a command."""
        self._lane = lane

    def set_estimate(self, estimate: Estimate | None) -> None:
        """Use another estimator's result. None goes back to this keeper's own."""
        if estimate is not None:
            box, rest = np.asarray(estimate.stiffness, dtype=float), vars(estimate).values()
            sound = all(math.isfinite(value) for value in rest if isinstance(value, float))
            if box.shape != (2, 2) or not sound or not all(0 < a <= z < 1e9 for a, z in box):
                raise ValueError(
                    "an estimate needs finite numbers and 0 < low ≤ high on both axles"
                )
            nominal = np.fmin(np.fmax(estimate.nominal, box[:, 0]), box[:, 1])
            estimate = replace(estimate, stiffness=box, nominal=nominal)
        self._given = estimate
        self._estimator.assume(None if estimate is None else estimate.stiffness)

    def stop(self, reason: str) -> None:
        """Brake to a halt, still steering along the lane, until `resume`."""
        self._supervisor.ordered_stop = reason or "stopped"

    def resume(self) -> None:
        """Undo `stop`."""
        self._supervisor.ordered_stop = ""

    def retune(self) -> None:
        """Spend a fraction of a millisecond on gains for the learnt Θ̂. Call it in idle time."""
        self._adaptation.retune()

    def step(self, measurement: Measurement, replan: bool = True, engaged: bool = True) -> Output:
        """The command for this measurement. It never raises.

        With `replan` false it goes on with the last plan, feedback included, while that lasts.
        With `engaged` false somebody else is steering, and the command is only advice.
        """
        try:
            self._output = self._step(measurement, replan, engaged)
        except Exception as error:  # the car needs a command, whatever went wrong
            self._output = self._fail(error)
        return self._output

    def coast(self, time: float) -> Output:
        """The command for a period without a measurement; after `control.timeout`, a stop."""
        try:
            self._output = self._coast(self._tick(number(time))[0], "no measurement has arrived")
        except Exception as error:
            self._output = self._fail(error)
        return self._output

    def _step(self, measurement: Measurement, replan: bool, engaged: bool) -> Output:
        stamp = number(measurement.time)
        if stamp is not None and self._is_repeat(stamp, measurement):
            return self._output
        time, jumped = self._tick(stamp)
        if engaged and not self._engaged and self._measured is not None:
            self._estimator.acknowledge()
        obeyed = self._observer.actuator.last_command if self._engaged and engaged else None
        reading = None if stamp is None else self._screen.read(time, measurement)
        if reading is None:
            self._estimator.update(replace(measurement, vx=math.nan), obeyed)
            return self._coast(time, "the measurement was dropped: not finite, or a spike")
        trusted = replace(measurement, vx=math.nan) if reading.fault == WRONG_FRAME else measurement
        self._estimator.update(trusted, obeyed)
        self._estimate = self._merged(self._estimator.estimate())

        step = self.config.control.period if self._measured is None else time - self._measured[0]
        self._measured = time, reading
        if obeyed is None:
            self._observer.start(time, reading)
            self._plan = None
            self._supervisor.restart()
        self._engaged = engaged
        self._supervisor.measured(step, jumped)
        if self._lane is None:
            return self._hold_still(time, "no lane has been set")
        if reading.vx < -0.05 * self._car.crawl_speed - self.config.bounds.speed:
            return self._hold_still(time, "the car is reversing")

        seen = self._observe(time, step, reading, self._lane)
        output = self._drive(
            time, seen, self._lane, self._contradiction(time, seen, reading), replan
        )
        self._adaptation.work(self._estimate.stiffness)
        return output

    def _is_repeat(self, stamp: float, measurement: Measurement) -> bool:
        if self._measured is None or not self._measured[0] == self._time == stamp:
            return False
        last = self._measured[1]
        same = (measurement.x, measurement.y, measurement.yaw) == (last.x, last.y, last.yaw)
        return same and self._lane is self._lane_used and not self._supervisor.ordered_stop

    def _tick(self, stamp: float | None) -> tuple[float, bool]:
        """Move the models on to `stamp`. A clock that stands or goes back counts as one period."""
        period, last = self.config.control.period, self._time
        time = stamp if stamp is not None else (last or 0.0) + period
        jumped = last is not None and not 0 < time - last <= self.config.control.timeout
        if last is not None and jumped:
            # A measurement may be stamped a little before the last coasting step.
            late = self._measured is not None and self._measured[0] < time <= last
            shift = 0.0 if time > last or late else time - last - period
            self._observer.actuator.shift_clock(shift)
            if self._measured is not None:
                self._measured = self._measured[0] + shift, self._measured[1]
            if self._plan is not None:
                self._plan, self._sample = replace(self._plan, time=self._plan.time + shift), -1
            self._screen.forget()
        self._time = time
        self._observer.actuator.advance(time)
        return time, jumped

    def _merged(self, own: Estimate) -> Estimate:
        """The given estimate, with whatever the keeper's own checks add to it."""
        given = self._given
        if given is None:
            return own
        if not (given.steering_offset_error or given.bank_error):
            given = replace(
                own,
                stiffness=given.stiffness,
                nominal=given.nominal,
                fault=given.fault,
                severe=given.severe,
                lateral_velocity_usable=given.lateral_velocity_usable,
            )
        return replace(
            given,
            fault=own.fault if own.severe else given.fault or own.fault,
            severe=given.severe or own.severe,
            lateral_velocity_usable=given.lateral_velocity_usable and own.lateral_velocity_usable,
        )

    def _observe(self, time: float, step: float, reading: Reading, lane: Lane) -> Observation:
        observer, before = self._observer, self._observer.progress
        if lane is not self._lane_used:
            observer.progress = None
            if self._lane_used is not None and before is not None:
                # The same road sent again keeps its progress; the hint is dropped if it is far off.
                old = self._lane_used.project(reading.x, reading.y, reading.yaw, before).progress
                observer.progress = lane.project(reading.x, reading.y, reading.yaw, old).progress
                self._pilot.governor.shift(observer.progress - old)
            self._lane_used = lane
        if step > self.config.control.timeout:
            observer.sideslip.forget()
            self._pilot.forget()
        return observer.observe(time, step, reading, lane, self._estimate)

    def _contradiction(self, time: float, seen: Observation, reading: Reading) -> str:
        """Tell the supervisor what speaks against the assumptions, and return its finding."""
        plan, estimate, escape, excess = self._plan, self._estimate, "", 0.0
        if plan is not None and self._sample >= 0:
            elapsed = (time - plan.time) / self.config.control.period
            if elapsed <= self._sample + 1.5:
                if plan.situation.lane is self._lane:
                    escape = plan.escape(time, seen.state[: b.PHYSICAL], seen.radius[: b.PHYSICAL])
                excess = self._supervisor.speed_excess(seen.speed, time)
        severe = reading.fault if reading.fault == WRONG_FRAME else ""
        severe = severe or (estimate.fault if estimate.severe else "")
        return self._supervisor.review(severe, estimate.fault or reading.fault or escape, excess)

    def _drive(
        self, time: float, seen: Observation, lane: Lane, doubt: str, replan: bool
    ) -> Output:
        """Obey a new plan or the last one. `doubt` forbids a certificate."""
        design = self._adaptation.design_for(self._estimate.stiffness)
        if not covers(design.box, self._estimate.stiffness):
            doubt = doubt or "Θ̂ has left the prior, and the models for it are still being built"
        last = self._plan
        index = 0 if last is None else last.index(time)
        holdable = last is not None and 0 < index <= self._car.steps and not self._supervisor.halt
        if last is not None and holdable and not replan:
            return self._hold(time, seen, last, index, doubt or self._broken(last, index, seen))

        cap = self._supervisor.speed_cap(seen.speed, bool(doubt))
        first_range = self._first_range(time, float(seen.state[b.ANGLE]), seen.radius[b.ANGLE])
        plan = self._pilot.plan(time, seen, lane, design, self._estimate, cap, first_range)
        reason = doubt or plan.verdict.failure
        self._supervisor.planned(not reason)
        fresh = holdable and index <= _HOLD_SHARE * self._car.steps and not plan.speeds.stopping
        if (
            reason
            and not doubt
            and last is not None
            and fresh
            and not self._broken(last, index, seen)
        ):
            return self._hold(time, seen, last, index, "")

        if doubt:
            plan = replace(plan, verdict=replace(plan.verdict, failure=doubt))
        self._plan, self._sample = plan, 0
        mode = "stopping" if plan.speeds.stopping else "fallback" if reason else plan.mode
        steering = plan.command(0, seen.state)
        if self._estimate.severe:
            steering = self._supervisor.distrust(steering, self._estimate, first_range)
        return self._issue(time, seen, steering, plan.speeds.acceleration[0], mode, reason, 0)

    def _broken(self, plan: Plan, index: int, seen: Observation) -> str:
        """Why the certificate of `plan` does not reach to its sample `index`, if it does not."""
        if plan.verdict.failure:
            return plan.verdict.failure
        if self._sample < 0 or index != self._sample + 1:
            return "a step of the plan was missed"
        if plan.situation.lane is not self._lane:
            return "the lane has changed since the plan was made"
        if seen.with_vy < plan.situation.with_vy or np.any(seen.errors > plan.situation.errors):
            return "a sensor that the plan relies on has stopped"
        return plan.outdated(index, seen.speed, self._estimate)

    def _hold(self, time: float, seen: Observation, plan: Plan, index: int, reason: str) -> Output:
        steering = plan.command(index, seen.state)
        if reason:
            self._plan = replace(plan, verdict=replace(plan.verdict, failure=reason))
            if not plan.verdict.enclosing or plan.situation.lane is not self._lane:
                low, high = self._first_range(time, float(seen.state[b.ANGLE]), 0.0)
                steering = min(max(steering, low), high)
        self._sample = index if index == self._sample + 1 and self._sample >= 0 else -1
        acceleration = self._pilot.governor.follow(plan.speeds, index, seen.speed)
        return self._issue(time, seen, steering, acceleration, "holding", reason, index)

    def _coast(self, time: float, cause: str) -> Output:
        """Steer by dead reckoning: take the car to be where the last plan expected it."""
        plan, lane = self._plan, self._lane_used
        silence = math.inf if self._measured is None else time - self._measured[0]
        if plan is None or lane is None or plan.index(time) > self._car.steps:
            return self._hold_still(time, cause)
        stale = silence >= self.config.control.timeout - 1e-9
        reason = f"no usable odometry for {silence:.1f} s" if stale else cause
        index, then = max(plan.index(time), 0), plan.situation
        state = self._observer.with_commands(
            time, plan.physical(plan.verdict.prediction.centre[index])
        )
        speed, progress = then.reference.speed[index], then.reference.progress[index]
        seen = Observation(
            float(progress), float(speed), state, then.radius, then.errors, then.with_vy
        )
        self._observer.progress = seen.progress
        cap = 0.0 if stale or self._supervisor.halt else seen.speed
        first_range = self._first_range(time, float(state[b.ANGLE]), 0.0)
        plan = self._pilot.plan(time, seen, lane, then.design, then.estimate, cap, first_range)
        self._plan = replace(plan, verdict=replace(plan.verdict, failure=reason, enclosing=False))
        self._sample = -1
        steering, acceleration = plan.command(0, seen.state), plan.speeds.acceleration[0]
        if self._estimate.severe:
            steering = self._supervisor.distrust(steering, self._estimate, first_range)
        mode = "stopping" if plan.speeds.stopping else "holding"
        return replace(self._issue(time, seen, steering, acceleration, mode, reason, 0), state=None)

    def _first_range(self, time: float, angle: float, error: float) -> tuple[float, float]:
        """The commands that keep the steering limits, from wheels that are at `angle` now."""
        steering, actuator = self.config.steering, self._observer.actuator
        arrival = actuator.predict(time + steering.delay, angle)
        error += 2 * self.config.bounds.actuator
        reach = steering.max_rate * steering.time_constant
        # Where the errors leave no room, no plan is certified; but the fallback must still steer.
        reach = max(0.97 * reach - error, 0.5 * reach)
        change = steering.max_rate * self.config.control.period * (1 - 1e-9)
        limit = steering.max_angle * (1 - 1e-6)
        last = actuator.last_command
        low, high = (
            min(max(min(max(aim, last - change), last + change), -limit), limit)
            for aim in (arrival - reach, arrival + reach)
        )
        return low, high

    def _issue(
        self,
        time: float,
        seen: Observation,
        steering: float,
        acceleration: float,
        mode: str,
        reason: str,
        index: int,
    ) -> Output:
        assert self._plan is not None
        if not math.isfinite(steering + acceleration):
            raise FloatingPointError("the plan is not finite")
        limit = self.config.steering.max_angle
        steering = min(max(steering, -limit), limit)
        self._observer.actuator.command(time, steering)
        self._supervisor.commanded(time, seen.speed, acceleration)
        speed, size = self._pilot.governor.command(seen.speed, acceleration)
        if mode == "stopping":
            speed, size = 0.0, self.config.speed.emergency_deceleration
        return Output(
            steering, speed, size, not reason, mode, reason, self._estimate.stiffness.copy(),
            self._plan.tube(index), self._plan.verdict.margin, seen.state[: b.PHYSICAL].copy(),
            seen.progress, self._screen.dropped,
        )  # fmt: skip

    def _hold_still(self, time: float, reason: str) -> Output:
        """Nothing can be planned: keep the wheels as they are, and brake."""
        self._plan = None
        self._pilot.forget()
        steering = self._observer.actuator.last_command
        self._observer.actuator.command(time, steering)
        return Output(
            steering, 0.0, self.config.speed.emergency_deceleration, False, "stopping", reason,
            self._estimate.stiffness.copy(), progress=self._output.progress,
            dropped=self._screen.dropped,
        )  # fmt: skip

    def _fail(self, error: Exception) -> Output:
        reason = f"internal error: {type(error).__name__}: {error}"
        if reason != self._output.reason:
            _log.error("the step failed", exc_info=error)
        return self._hold_still(self._time or 0.0, reason)
