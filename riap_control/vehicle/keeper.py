"""`LaneKeeper`: measurements in; a command and its certificate out."""

import logging
import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from riap_control.config import Config
from riap_control.vehicle.certify.model_bank import prior_design
from riap_control.vehicle.control.dual_mode import DualModePolicy
from riap_control.vehicle.control.minimal_risk import Handling, plan_rescue
from riap_control.vehicle.control.plan import Plan
from riap_control.vehicle.control.redesign import Redesign
from riap_control.vehicle.lane import Lane, fit_lane
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.sensing.frenet import BoundedState, FrenetObserver
from riap_control.vehicle.sensing.front_end import Arrival, FrontEnd
from riap_control.vehicle.sensing.plausibility import Reading
from riap_control.vehicle.signals import Estimate, Measurement, Output
from riap_control.vehicle.supervision.fault_monitor import FaultMonitor, is_straying
from riap_control.vehicle.supervision.longitudinal_response import LongitudinalResponse

_log = logging.getLogger(__name__)

_HOLD_SHARE = 0.4
"""A plan that no certified one replaces is given up after this share of its horizon."""
_IDLE_SLICES = 3
_UNCOVERED = "Θ̂ has left the prior, and the models for it are still being built"


class LaneKeeper:
    """Keeps one car in its lane. It never reads a clock, so the same calls give the same outputs.

    Building one tunes the gains, which takes about a second the first time for each car. With
    `learn` false its own estimator only checks the measurements, and Θ̂ comes from `set_estimate`.
    """

    def __init__(self, config: Config, learn: bool = True) -> None:
        self.config = config
        self._adaptation = Redesign(prior_design(config))
        self._car = car = b.Car.of(config)
        self._observer = FrenetObserver(car)
        self._intake = FrontEnd(car, self._observer, learn)
        self._pace, self._supervisor, self._handling = (
            LongitudinalResponse(car),
            FaultMonitor(car),
            Handling(car),
        )
        self._pilot = DualModePolicy(car, self._pace)
        self._lane: Lane | None = None
        self._plan: Plan | None = None
        self._sample = 0
        """The last sample of `_plan` that was obeyed; negative once the plan has been broken."""
        self._asked: tuple[object, ...] = ()
        self._output = Output(0.0, 0.0, 0.0, False, "stopping", "", self._estimate.stiffness)

    @property
    def _estimate(self) -> Estimate:
        return self._intake.knowledge.estimate

    @property
    def lane(self) -> Lane | None:
        return self._lane

    def set_lane(
        self, centre: ArrayLike, left: ArrayLike | None = None, right: ArrayLike | None = None
    ) -> None:
        """Follow these (n, 2) points. A `ValueError` names the fault; the old lane stays."""
        self.use_lane(fit_lane(centre, left, right, config=self.config))

    def use_lane(self, lane: Lane) -> None:
        """Follow a lane that was fitted elsewhere, so that fitting cannot delay a command."""
        self._lane = lane

    def set_estimate(self, estimate: Estimate | None) -> None:
        """Use another estimator's result. None goes back to this keeper's own."""
        self._intake.knowledge.give(estimate)

    def stop(self, reason: str) -> None:
        """Brake to a halt, still steering along the lane, until `resume`."""
        self._supervisor.ordered_stop = reason or "stopped"

    def resume(self) -> None:
        """Undo `stop`."""
        self._supervisor.ordered_stop = ""

    def retune(self) -> None:
        """Work on gains, models and speed limits for the learnt Θ̂. Call it in idle time.

        It takes up to a millisecond or two. If nobody calls it, the next step does a third of that
        work itself.
        """
        try:
            before, plan = self._adaptation.design, self._plan
            for _ in range(_IDLE_SLICES):
                self._adaptation.work()
            if plan and plan.situation.design is before and plan.situation.lane is self._lane:
                self._pilot.look_ahead(plan, self._adaptation.design)
        except Exception:  # the next step tries again, and answers a failure with a safe command
            _log.debug("retuning failed", exc_info=True)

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
            self._intake.wait(time)
            self._output = self._coast("no measurement has arrived")
        except Exception as error:
            self._output = self._fail(error)
        return self._output

    def _step(self, measurement: Measurement, replan: bool, engaged: bool) -> Output:
        asked, self._asked = self._asked, (self._lane, self._supervisor.ordered_stop, engaged)
        arrival = self._intake.take(measurement, engaged)
        if arrival.jumped:
            self._sample = -1
        if arrival.reading is None:
            return self._coast(arrival.cause)
        if not arrival.step and asked == self._asked:
            return self._output
        if not arrival.obeyed:
            self._plan = None
            self._supervisor.restart()
            self._pace.restart()
        self._supervisor.measured(arrival.step)
        if self._lane is None:
            return self._hold_still("no lane has been set")
        if arrival.reading.vx < -0.05 * self._car.crawl_speed - self.config.bounds.speed:
            return self._hold_still(arrival.reading.fault or "the car is reversing")

        seen = self._observe(arrival, arrival.reading, self._lane)
        excess = self._pace.measured(self._intake.now, seen.speed) if self._sample >= 0 else 0.0
        escape, wheels = self._escape(seen), self._observer.tracking
        doubt = self._supervisor.review(arrival.reading, self._estimate, escape, excess, wheels)
        angle = self._observer.actuator.angle
        self._handling.update(arrival.step, arrival.reading, angle, seen.with_vy)
        if not self._supervisor.contradicted:
            self._handling.trust(self._estimate)
        self._adaptation.follow(self._estimate, seen, self._pilot.governor.outlook)
        if doubt or not wheels.gap or self._handling.urgent:
            return self._drive(seen, self._lane, self._handling.explain(doubt), replan)
        output = self._drive(self._observer.allowing_for_gap(seen), self._lane, "", replan)
        reason = output.reason and f"{output.reason}; {wheels.finding}"
        return replace(output, reason=reason, state=seen.state[: b.PHYSICAL].copy())

    def _observe(self, arrival: Arrival, reading: Reading, lane: Lane) -> BoundedState:
        if lane is not self._observer.lane:
            self._pilot.governor.shift(self._observer.change_lane(lane, reading))
        if arrival.step > self.config.control.timeout:
            self._pilot.forget()
        return self._observer.observe(self._intake.now, arrival.step, reading, lane, self._estimate)

    def _escape(self, seen: BoundedState) -> str:
        """How the car has left the last tube, if it has."""
        plan, time = self._plan, self._intake.now
        if plan is None or self._sample < 0:
            return ""
        if (time - plan.time) / self.config.control.period > self._sample + 1.5:
            return ""
        if plan.situation.lane is not self._lane:
            seen = self._observer.on_lane(seen, plan.situation.lane, plan.progress(time))
        errors = seen.radius[: b.PHYSICAL]
        if gap := self._observer.tracking.gap:  # which is checked there, and doubted plans omit it
            errors = errors + 2 * gap * (np.arange(b.PHYSICAL) == b.ANGLE)
        return plan.escape(time, seen.state[: b.PHYSICAL], errors)

    def _drive(self, seen: BoundedState, lane: Lane, doubt: str, replan: bool) -> Output:
        """Obey a new plan or the last one. `doubt` forbids a certificate."""
        time, last = self._intake.now, self._plan
        if not self._adaptation.covered:
            doubt = doubt or _UNCOVERED
        index = 0 if last is None else last.index(time)
        if not 0 < index <= self._car.steps or self._supervisor.halt:
            last = None
        if last is not None and not replan:
            reason = doubt or self._broken(last, index, seen)
            return self._hold(seen, last, index, reason, bool(doubt))

        straying = bool(doubt) and is_straying(self._car, lane, seen)
        if straying:
            self._handling.straying()
        cap = self._supervisor.speed_cap(seen.speed, bool(doubt), straying)
        plan, steering = self._replan(seen, lane, cap, seen.radius[b.ANGLE], bool(doubt))
        reason = doubt or plan.verdict.failure
        self._supervisor.planned(not reason)
        # A speed that strays voids the plan, but slowing down would not mend it.
        doubt = doubt or self._pace.objection(plan.speeds)
        reason = doubt or reason
        fresh = index <= _HOLD_SHARE * self._car.steps and not plan.speeds.stopping
        if reason and not doubt and last and fresh and not self._broken(last, index, seen):
            return self._hold(seen, last, index, "", False)

        self._plan, self._sample = plan.withdrawn(doubt) if doubt else plan, 0
        mode = "stopping" if plan.speeds.stopping else "fallback" if reason else plan.mode
        return self._issue(seen, steering, plan.speeds.acceleration[0], mode, reason, 0)

    def _replan(
        self, seen: BoundedState, lane: Lane, cap: float, angle_error: float, doubted: bool = False
    ) -> tuple[Plan, float]:
        """A new plan, and its first steering command."""
        time, estimate = self._intake.now, self._estimate
        if estimate.severe or self._handling.urgent:
            angle = self._observer.actuator.angle
            allowed = self._intake.allowed(angle, 0.0)
            prior, handling = self._adaptation.prior, self._handling
            return plan_rescue(self._pilot, time, seen, lane, prior, angle, handling, allowed)
        design = self._adaptation.design
        allowed = self._intake.allowed(float(seen.state[b.ANGLE]), angle_error)
        if seen.gap:
            error = estimate.steering_offset_error + seen.gap
            estimate = replace(estimate, steering_offset_error=error)
        plan = self._pilot.plan(time, seen, lane, design, estimate, cap, allowed, doubted)
        return replace(plan, gap=seen.gap) if seen.gap else plan, plan.command(0, seen.state)

    def _broken(self, plan: Plan, index: int, seen: BoundedState) -> str:
        """Why the certificate of `plan` does not reach to its sample `index`, if it does not."""
        if plan.verdict.failure:
            return plan.verdict.failure
        if self._sample < 0 or index != self._sample + 1:
            return "a step of the plan was missed"
        if plan.situation.lane is not self._lane:
            return "the lane has changed since the plan was made"
        known = self._intake.knowledge.proven
        return plan.outdated(index, seen, known) or self._pace.objection(plan.speeds)

    def _hold(
        self, seen: BoundedState, plan: Plan, index: int, reason: str, doubted: bool
    ) -> Output:
        steering = plan.command(index, seen.state)
        followed = self._sample >= 0 and index == self._sample + 1
        if reason:
            # While nothing speaks against the tube, it also bounds the policy's commands.
            intact = followed and not doubted and plan.situation.lane is self._lane
            self._plan = plan = plan.withdrawn(reason, intact)
            if not plan.verdict.enclosing:
                low, high = self._intake.allowed(float(seen.state[b.ANGLE]), 0.0)
                steering = min(max(steering, low), high)
        self._sample = index if followed else -1
        acceleration = self._pilot.governor.follow(plan.speeds, index, seen.speed)
        return self._issue(seen, steering, acceleration, "holding", reason, index)

    def _coast(self, cause: str) -> Output:
        """Steer by dead reckoning: take the car to be where the last plan expected it."""
        time, last, silence = self._intake.now, self._plan, self._intake.silence
        stale = math.inf > silence >= self.config.control.timeout - 1e-9
        reason = f"no usable odometry for {silence:.1f} s: {cause}" if stale else cause
        if last is None or last.index(time) > self._car.steps:
            return self._hold_still(reason)
        seen = last.expected(time, self._observer)
        self._observer.progress = seen.progress
        cap = 0.0 if stale or self._supervisor.halt else seen.speed
        plan, steering = self._replan(seen, last.situation.lane, cap, 0.0)
        self._plan, self._sample = plan.withdrawn(reason, False), -1
        mode = "stopping" if plan.speeds.stopping else "holding"
        output = self._issue(seen, steering, plan.speeds.acceleration[0], mode, reason, 0)
        return replace(output, state=None)

    def _issue(
        self,
        seen: BoundedState,
        steering: float,
        acceleration: float,
        mode: str,
        reason: str,
        index: int,
    ) -> Output:
        assert self._plan is not None
        if not math.isfinite(steering + acceleration):
            raise FloatingPointError("the plan is not finite")
        limit, intake = self.config.steering.max_angle, self._intake
        steering = min(max(steering, -limit), limit)
        intake.commanded(steering)
        self._pace.commanded(intake.now, seen.speed, acceleration)
        speed, size = self._pilot.governor.command(seen.speed, acceleration)
        if mode == "stopping":
            speed, size = 0.0, self.config.speed.emergency_deceleration
        return Output(
            steering, speed, size, not reason, mode, reason, self._estimate.stiffness.copy(),
            self._plan.tube(index, intake.shift), self._plan.verdict.margin,
            seen.state[: b.PHYSICAL].copy(), seen.progress, intake.dropped,
            self._estimate.stiffness_ratio, self._observer.notice,
        )  # fmt: skip

    def _hold_still(self, reason: str) -> Output:
        """Nothing can be planned: keep the wheels as they are, and brake."""
        self._plan = None
        self._pilot.forget()
        self._observer.sideslip.forget()
        steering = self._observer.actuator.last_command
        self._intake.commanded(steering)
        return Output(
            steering, 0.0, self.config.speed.emergency_deceleration, False, "stopping", reason,
            self._estimate.stiffness.copy(), progress=self._output.progress,
            dropped=self._intake.dropped, stiffness_ratio=self._estimate.stiffness_ratio,
        )  # fmt: skip

    def _fail(self, error: Exception) -> Output:
        reason = f"internal error: {type(error).__name__}: {error}"
        if reason != self._output.reason:
            _log.error("the step failed", exc_info=error)
        return self._hold_still(reason)
