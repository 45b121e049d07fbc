"""The last stage: the one place where faults and verdicts become a mode and a command.

docs/architecture.md has its diagram.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum

from riap_control.vehicle.certify.plan import Command, JudgedPlan
from riap_control.vehicle.certify.verify import Certificate, Rejection
from riap_control.vehicle.control.controller import Demand, Offer
from riap_control.vehicle.control.velocity_planner import Restraint
from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.sensing.front_end import Observation
from riap_control.vehicle.signals import Estimate
from riap_control.vehicle.supervision.escape import on_lane_of
from riap_control.vehicle.supervision.fault_table import (
    OF_THE_LANE,
    Response,
    gravest_first,
    is_alarming,
    response_to,
)

_EASE = 0.5  # of `speed.deceleration`: about what lifting off gives, and no surprise from behind
_CLOSE = 0.5  # s at full size: a tube that meets an edge this soon is worth all of it


class Mode(str, Enum):
    FEEDBACK = "feedback"
    MPC = "mpc"
    HOLDING = "holding"
    FALLBACK = "fallback"
    STOPPING = "stopping"


@dataclass(frozen=True)
class Decision:
    mode: Mode
    command: Command
    faults: list[Fault]
    """The gravest first. It is empty only together with a certificate. Only a verified stop keeps
    its certificate through a fault."""
    plan: JudgedPlan | None = None
    """The plan that `command` is part of, while its tube holds."""
    certificate: Certificate | None = None
    limited_by: str = "fault"
    rejected: Fault | None = None
    """Why the car follows a held plan and not a new one."""
    shift: float = 0.0
    """The progress on the latest lane, less that on the plan's."""


class StateMachine:
    def __init__(self, car: Car) -> None:
        self._car = car
        self.last: Decision | None = None
        self._held: Certificate | None = None
        """The latest certificate, for as long as the car has had its commands and no others."""
        self._revoked: Fault | None = None
        self._shadowing = False
        self._upset = False
        """The minimal-risk manoeuvre goes on until the alarm that led to it has ended."""
        self._easing = 0.0
        """From 0 to 1: it rises while the car eases off, and falls while that is not needed."""
        self._ceiling, self._cause = math.inf, "fault"

    @property
    def plan(self) -> JudgedPlan | None:
        """The one that the car is following, while its tube holds."""
        return self.last.plan if self.last else None

    def demand(self, seen: Observation, faults: list[Fault], replan: bool) -> Demand | None:
        """What the control stage is to plan for. None if no new plan is wanted."""
        # The car has not been obeying. In shadow mode that lasts, and the modes go on as if it did.
        if seen.engaging or (seen.restarted and not self._shadowing):
            self.last, self._held, self._easing = None, None, 0.0
        self._shadowing = seen.restarted
        response, held, state = response_to(faults), self._held, seen.state
        stopping = held is not None and state is not None and self._car.verifies_stop
        if stopping and faults and not self._revoked and self._against(faults) is None:
            return None
        if state is None or response is Response.FREEZE:
            self._held = None
            return None
        steps = math.inf if stopping else self._car.steps
        if held and (response >= Response.WAIT or not 0 < held.plan.sample(state.time) <= steps):
            held = self._held = None
        if held and (not replan or (response is Response.BRIDGE and self._is_fresh(held, state))):
            return None
        gently = bool(faults) or (self.last is not None and held is None)
        recover = response is Response.RECOVER
        upset = recover or _has(faults, Code.TAIL_SLIDING) or _has(faults, Code.DRIFTING_OUT)
        self._upset = upset or (self._upset and is_alarming(faults))
        return Demand(
            self._restraint(state.speed, response, faults),
            thorough=response is Response.CARRY_ON,
            gently=gently,
            upset=self._upset,
            recover=recover,
            at_rest=response is Response.WAIT,
            faultless=not faults,
        )

    def decide(
        self, seen: Observation, estimate: Estimate, faults: list[Fault], offer: Offer | None
    ) -> Decision:
        """A new certificate, or else the last one while it holds, or else the fallback."""
        held, state = self._held, seen.state
        if offer is not None and isinstance(offer.verdict, Certificate) and not faults:
            if state is None or not offer.verdict.is_for(self._car, state, estimate):
                raise ValueError("the certificate is not for this step")
            decision = self._certified(offer.verdict, offer)
        elif held is not None and state is not None:
            stop = self._car.verifies_stop
            own = on_lane_of(held.plan, state, seen.sample) if stop and seen.sample else state
            self._revoked = self._revoked or self._against(faults) or held.revoked(own, estimate)
            lasts = stop or (self._is_fresh(held, state) and not (offer and offer.stopping))
            if offer is None or (lasts and not self._revoked):
                decision = self._hold(held, own, faults, seen.reach)
                rejected = (
                    offer.verdict.fault if offer and isinstance(offer.verdict, Rejection) else None
                )
                decision = replace(decision, rejected=rejected, shift=state.progress - own.progress)
                if stop and rejected and not faults:  # the last stop has taken over the speed
                    ends = rejected.code is Code.TUBE_PAST_END
                    decision = replace(decision, limited_by="lane_end" if ends else "tube")
            else:
                decision = self._fall_back(faults, offer)
        elif offer is not None:
            decision = self._fall_back(faults, offer)
        else:
            decision = self.freeze(faults, seen.last_command)
        self._grade(decision, 0.0 if state is None else state.speed)
        self.last = decision
        return decision

    def freeze(self, faults: list[Fault], wheels: float) -> Decision:
        """Nothing can be planned: keep the wheels as they are, and brake."""
        braking = self._car.config.speed.emergency_deceleration
        self._held = None
        self.last = Decision(Mode.STOPPING, Command(wheels, (0.0, braking)), faults)
        return self.last

    def withdraw(self, fault: Fault) -> Decision:
        """The last command did not reach the car as it was planned."""
        last, self._held = self.last, None
        assert last is not None
        mode = last.mode if last.mode is Mode.STOPPING else Mode.FALLBACK
        faults = gravest_first([*last.faults, fault])
        self.last = Decision(mode, last.command, faults, limited_by=last.limited_by)
        return self.last

    def _against(self, faults: list[Fault]) -> Fault | None:
        """The first that revokes a held certificate."""
        harmless = OF_THE_LANE if self._car.verifies_stop else frozenset()
        return next((fault for fault in faults if fault.code not in harmless), None)

    def _is_fresh(self, held: Certificate, state: BoundedState) -> bool:
        share = self._car.config.fallback.hold_share
        return held.plan.sample(state.time) <= share * self._car.steps

    def _certified(self, certificate: Certificate, offer: Offer) -> Decision:
        self._held, self._revoked, plan = certificate, None, certificate.plan
        mode = Mode.STOPPING if offer.stopping else Mode.MPC if offer.optimised else Mode.FEEDBACK
        return Decision(mode, plan.command(plan.start), [], plan, certificate, offer.limited_by)

    def _hold(
        self,
        held: Certificate,
        state: BoundedState,
        faults: list[Fault],
        reach: tuple[float, float],
    ) -> Decision:
        plan, cause = held.plan, self.last.limited_by if self.last else "tube"
        command = plan.command(state)
        if self._revoked is None:
            ended = faults or plan.sample(state.time) > plan.data.steps
            mode = Mode.STOPPING if ended else Mode.HOLDING
            return Decision(mode, command, faults, plan, held, "fault" if faults else cause)
        command = Command(min(max(command.steering, reach[0]), reach[1]), command.speed)
        return Decision(Mode.HOLDING, command, faults or [self._revoked], limited_by=cause)

    def _fall_back(self, faults: list[Fault], offer: Offer) -> Decision:
        assert offer.fallback is not None
        self._held = None
        # Under a fault that asks for more, the proof was not given the effort that it needs.
        if response_to(faults) is Response.CARRY_ON and isinstance(offer.verdict, Rejection):
            faults, self._cause = gravest_first([*faults, offer.verdict.fault]), "tube"
        elif response_to(faults) >= Response.EASE_OFF:
            self._cause = "fault"
        mode = Mode.STOPPING if offer.stopping else Mode.FALLBACK
        return Decision(mode, offer.fallback, faults, offer.fallback_plan, None, offer.limited_by)

    def _grade(self, decision: Decision, speed: float) -> None:
        """Braking builds up over `fallback.ease_off_time`, and the car then waits half as long
        before it speeds up again. So a certificate that flickers does not pump the brakes."""
        config, needed = self._car.config, response_to(decision.faults) >= Response.EASE_OFF
        period = config.control.period
        change = period / max(config.fallback.ease_off_time * self._car.scale, period)
        self._easing = min(max(self._easing + (change if needed else -2 * change), 0.0), 1.0)
        self._ceiling = speed if needed else self._ceiling

    def _restraint(self, speed: float, response: Response, faults: list[Fault]) -> Restraint:
        car, last, braking = self._car, self.last, _EASE * self._easing
        if response >= Response.WAIT:
            # Hard braking would take load off a sliding tail.
            return Restraint(0.0, 1.0, hard=not _has(faults, Code.TAIL_SLIDING))
        if response >= Response.EASE_OFF:  # `speed.uncertified` is for a tube that does not fit
            floor = min(car.uncertified_speed, 2 * car.crawl_speed)
            return Restraint(floor, 1.0 if response is Response.BRAKE or self._upset else braking)
        if last is not None and response_to(last.faults) >= Response.EASE_OFF:
            proved = last.plan.safe_steps * car.config.control.period if last.plan else math.inf
            close = proved < _CLOSE * car.scale and _has(last.faults, Code.TUBE_AT_EDGE)
            return Restraint(car.uncertified_speed, 1.0 if close else braking, cause=self._cause)
        if response is Response.BRIDGE:
            return Restraint(speed)
        ceiling = max(self._ceiling, car.uncertified_speed) if self._easing else math.inf
        return Restraint(ceiling, cause=self._cause)


def _has(faults: list[Fault], code: Code) -> bool:
    return any(fault.code is code for fault in faults)
