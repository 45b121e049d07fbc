"""`LaneKeeper`: measurements in; a command and its certificate out."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

from numpy.typing import ArrayLike

from riap_control.config import Config, load_config
from riap_control.errors import InputError
from riap_control.vehicle.control.controller import Controller, Offer
from riap_control.vehicle.control.velocity_planner import SETTABLE
from riap_control.vehicle.estimation.source import EstimateSource
from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.lane import Lane, fit_lane
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.output import guarded, output_of
from riap_control.vehicle.sensing.front_end import FrontEnd, Observation
from riap_control.vehicle.sensing.screen import number
from riap_control.vehicle.signals import Estimate, Measurement, Output
from riap_control.vehicle.supervision.fault_table import sentence
from riap_control.vehicle.supervision.monitors import Monitors
from riap_control.vehicle.supervision.state_machine import Decision, StateMachine

_log = logging.getLogger(__name__)


class LaneKeeper:
    """Keeps one car in its lane. It never reads a clock, so the same calls give the same outputs.

    Building one tunes the gains, which takes a second or two the first time for each car. With
    `learn` false its own estimator only checks the measurements, and Θ̂ comes from `set_estimate`.
    """

    def __init__(self, config: Config, learn: bool = True) -> None:
        self.config = config
        self.applied_tolerance = 0.0
        """rad. While it is not engaged, an `applied` this near to its own command counts as that,
        so a plan can be held. No tube allows for the difference: it is for replay."""
        self._car = car = Car.of(config)
        self._sensing = FrontEnd(car)
        self._estimator = EstimateSource(config, learn)
        self._monitors = Monitors(car)
        self._control = Controller(config)
        self._modes = StateMachine(car)
        self._lane: Lane | None = None
        self._lane_age = 0.0
        self._seen = Observation(0.0)
        self._answered = False
        """Whether `_output` is still the answer to the last measurement."""
        self._output = self._report(self._modes.freeze([Fault(Code.NO_LANE)], 0.0))

    def step(
        self,
        measurement: Measurement,
        replan: bool = True,
        engaged: bool = True,
        *,
        applied: float | None = None,
        proposed: float | None = None,
    ) -> Output:
        """The command for this measurement. It never raises.

        With `replan` false it goes on with the last plan, feedback included, while that lasts.
        With `engaged` false somebody else is steering, and the command is only advice. `applied` is
        then the command that the car gets instead, if that is known. `proposed` is another
        controller's steering, which goes out unchanged if it can be certified.
        """
        return self._guarded(
            lambda: self._sensing.update(
                measurement, self._lane, self._estimator.estimate, engaged
            ),
            replan,
            applied,
            number(proposed),
        )

    def coast(self, time: float, *, applied: float | None = None) -> Output:
        """The command for a period without a measurement; after `control.timeout`, a stop.

        `applied` is as for `step`, and counts only while the keeper is not engaged.
        """
        return self._guarded(
            lambda: self._sensing.coast(time, self._lane, self._estimator.estimate), True, applied
        )

    def _stages(
        self, seen: Observation, replan: bool, proposed: float | None
    ) -> tuple[Decision, Offer | None]:
        """The front end has made `seen`. docs/architecture.md describes the five stages."""
        known = self._estimator.update(seen, self._monitors.alarmed)
        faults = self._monitors.check(seen, known, self._modes.plan)
        demand = self._modes.demand(seen, faults, replan)
        offer = self._control.propose(
            seen, known, demand, self._lane_age, proposed and proposed * self.config.steering.scale
        )
        return self._modes.decide(seen, known.proven, faults, offer), offer

    def _guarded(
        self,
        sense: Callable[[], Observation],
        replan: bool = True,
        applied: float | None = None,
        proposed: float | None = None,
    ) -> Output:
        try:
            seen = sense()
            if seen.step == 0 and self._answered and not (seen.engaging or seen.restarted):
                return self._output
            self._lane_age += min(max(seen.time - self._seen.time, 0.0), self.config.control.period)
            self._seen = seen
            decision, offer = self._stages(seen, replan, proposed)
            self._output = self._report(decision)
        except Exception as error:  # the car needs a command, whatever went wrong
            fault = Fault(Code.INTERNAL_ERROR, f"{type(error).__name__}: {error}")
            if sentence(fault) != self._output.reason:
                _log.error("the step failed", exc_info=error)
            self._seen = Observation(self._seen.time)
            decision, offer = self._modes.freeze([fault], self._sensing.last_command), None
            self._output = self._report(decision)
        if proposed is not None:
            self._output = guarded(self._output, proposed, decision, offer)
        applied = None if self._sensing.engaged else number(applied, math.pi)
        applied = applied and applied * self.config.steering.scale
        self._sensing.commanded(decision.command, applied, self.applied_tolerance)
        self._control.velocity.sent(decision.command.speed)
        self._answered = True
        return self._output

    def _report(self, decision: Decision) -> Output:
        notices = self._sensing.notices + self._control.velocity.notices
        dropped = self._sensing.dropped + self._estimator.dropped
        estimate, shift = self._estimator.estimate, self._sensing.clock.shift
        out = output_of(self._car, decision, self._seen, estimate, shift, dropped, notices)
        return out if self._seen.state else replace(out, progress=self._sensing.progress)

    def sent(self, latency: float) -> Output:
        """The last command left so long after its measurement's stamp. Returns its output again,
        without the certificate if that was too late."""
        control, delay = self.config.control, self.config.steering.delay
        if self._modes.last is None:
            return self._output
        allowed = control.max_latency or max(delay, control.period / 2)
        if not latency <= allowed:
            self._sensing.postpone(min(control.timeout, latency - allowed))
            limit = "control.max_latency" if control.max_latency else "steering.delay"
            self._output = self._report(self._modes.withdraw(Fault(Code.COMMAND_LATE, limit)))
        return self._output

    def retune(self) -> None:
        """Work on gains, models and speed limits for the learnt Θ̂. Call it in idle time.

        It takes up to a millisecond or two. If nobody calls it, the next step does a third of that
        work itself.
        """
        try:
            self._control.retune()
        except Exception:  # the next step tries again, and answers a failure with a safe command
            _log.debug("retuning failed", exc_info=True)

    @property
    def lane(self) -> Lane | None:
        return self._lane

    def set_lane(
        self,
        centre: ArrayLike,
        left: ArrayLike | None = None,
        right: ArrayLike | None = None,
        speeds: ArrayLike | None = None,
    ) -> None:
        """Follow these (n, 2) points. A `ValueError` names the fault; the old lane stays.

        `speeds` is the most from each point on. The car stops before the first 0.
        """
        self.use_lane(fit_lane(centre, left, right, config=self.config, speeds=speeds))

    def use_lane(self, lane: Lane) -> None:
        """Follow a lane that was fitted elsewhere, so that fitting cannot delay a command."""
        self._lane, self._lane_age, self._answered = lane, 0.0, False

    def set_lane_age(self, age: float) -> None:
        """For a caller that knows when a lane last came. Past `node.lane_timeout` the car stops."""
        self._lane_age = age
        self._request(Code.LANE_STALE, bool(self._lane) and 0 < self.config.node.lane_timeout < age)

    def set_estimate(self, estimate: Estimate | None) -> None:
        """Use another estimator's result. A `ValueError` refuses a malformed one.

        An offset or a bank that is 0 and has no error is taken from this keeper's own. None goes
        back to its own; with `learn` false, to a box around the prior and the last Θ̂.
        """
        self._estimator.give(estimate)
        self._answered = False

    def set_speed_limit(self, speed: float | None) -> None:
        """A cap from now on, met within the comfort limits. 0 is a gentle stop; None lifts it."""
        limit = math.inf if speed is None or speed == math.inf else number(speed)
        if limit is None or limit < 0:
            raise InputError(f"a speed limit must be a number from 0 up, or None; got {speed!r}")
        self._control.velocity.limit, self._answered = limit, False

    def set_speed(self, **values: float) -> None:
        """Change `speed.target` or a comfort limit, such as `set_speed(target=20)`.

        The limits are `max_lateral_acceleration`, `acceleration`, `deceleration` and `max_jerk`.
        At full size the target can rise to 45 m/s.
        """
        if unknown := sorted(values.keys() - set(SETTABLE)):
            raise InputError(f"speed.{unknown[0]} cannot be changed while driving")
        changes = {f"speed.{name}": value for name, value in values.items()}
        config = load_config(overrides=self.config.flat() | changes)
        self._control.set_speed({name: getattr(config.speed, name) for name in values})
        self.config, self._answered = config, False

    def stop(self, reason: str) -> None:
        """Brake to a halt, still steering along the lane, until `resume`."""
        self._request(Code.STOP_REQUESTED, True, str(reason or "stopped"))

    def resume(self) -> None:
        """Undo `stop`."""
        self._request(Code.STOP_REQUESTED, False)

    def shut_down(self) -> None:
        """As `stop`, for good."""
        self._request(Code.SHUTTING_DOWN, True)

    def _request(self, code: Code, active: bool, detail: str = "") -> None:
        self._monitors.request(code, active, detail)
        self._answered = False
