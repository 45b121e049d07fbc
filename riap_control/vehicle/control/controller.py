"""The fourth stage: plans the speed and the steering, and has the verifier judge the plan."""

import math
from collections.abc import Iterator
from itertools import tee
from typing import NamedTuple

from riap_control.config import Config
from riap_control.errors import InputError
from riap_control.vehicle.certify.plan import Command, JudgedPlan
from riap_control.vehicle.certify.problem import planned_speeds
from riap_control.vehicle.certify.verify import Certificate, Rejection
from riap_control.vehicle.control.ancillary import Task
from riap_control.vehicle.control.design import prior_design
from riap_control.vehicle.control.dual_mode import DualModePolicy
from riap_control.vehicle.control.fallback import FallbackLaw
from riap_control.vehicle.control.feed_forward import FeedForward
from riap_control.vehicle.control.minimal_risk import manoeuvre_command
from riap_control.vehicle.control.redesign import Redesign
from riap_control.vehicle.control.velocity_planner import Restraint, SpeedPlan, VelocityPlanner
from riap_control.vehicle.estimation.handling import Handling
from riap_control.vehicle.estimation.source import Knowledge
from riap_control.vehicle.fault import Fault
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.speed_loop import SpeedCommand
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.sensing.front_end import Observation

_STOPPING_EARLY = 10  # steps for which an early stop is tried first, once it has been needed
_IDLE_SLICES = 3  # of about 0.3 ms each


class Demand(NamedTuple):
    """What the state machine asks a plan for."""

    restraint: Restraint
    thorough: bool
    """No fault rules a certificate out for long, so one is worth the effort."""
    gently: bool
    """The fallback law has been steering, or will, so the plan begins with its command."""
    upset: bool = False
    """The car needs the minimal-risk manoeuvre."""
    recover: bool = False
    """Its steering is taken to have the gain that has been fitted."""
    at_rest: bool = False
    """Straighten the wheels, although the car is at rest."""
    faultless: bool = False
    """A certificate can be used in this step."""


class Offer(NamedTuple):
    verdict: Certificate | Rejection
    optimised: bool
    """The verdict is on the QP's plan."""
    fallback: Command | None
    """What to send without a certificate. None where nothing stands in the way of one."""
    fallback_plan: JudgedPlan | None
    """A plan that begins with that command, if one was judged."""
    stopping: bool
    limited_by: str
    objection: Fault | None = None
    """Why another controller's command has no certificate."""
    passed: bool = False
    """The verdict is a certificate for that command."""


class Controller:
    def __init__(self, config: Config) -> None:
        self._car = car = Car.of(config)
        self.designs = Redesign(prior_design(config))
        self.velocity = VelocityPlanner(self.designs.prior)
        self._feed_forward, self._policy = FeedForward(car), DualModePolicy(car)
        self._stopping_policy, self._stopping_early = DualModePolicy(car), 0
        self._fallback = FallbackLaw(car)
        self._state: BoundedState | None = None
        self._sideslip: tuple[float, tuple[float, float]] | None = None

    def propose(
        self,
        seen: Observation,
        known: Knowledge,
        demand: Demand | None,
        lane_age: float,
        proposed: float | None = None,
    ) -> Offer | None:
        """Without a `demand` it only keeps up with the car. `proposed` is tried first."""
        self._fallback.observe(seen, known)
        self.velocity.shift(seen.origin_shift)
        if not seen.followed:
            self.velocity.restart()
        state = self._state = seen.state
        if state is None:
            return None
        self.designs.follow(known.estimate, state, self.velocity.outlook)
        self.velocity.expect(known.estimate.bank_error)
        if demand is None:
            return None
        speeds = self.velocity.plan(state, self.designs.design, demand.restraint, lane_age)
        candidates = self._candidates(seen, state, known, speeds, demand.thorough)
        objection = None
        if proposed is not None and demand.faultless:
            candidates, guarded = tee(candidates)
            for policy, task in guarded:
                verdict = policy.guard(task, proposed)
                if isinstance(verdict, Certificate):
                    self._certified_by(policy)
                    return Offer(
                        verdict, False, None, None, speeds.stopping, speeds.limited_by, passed=True
                    )
                objection = objection or verdict.fault

        steering = first = None
        for policy, task in candidates:
            if demand.gently and steering is None:
                steering = self._without_certificate(seen, known, demand, task)
                first = math.tan(steering + known.estimate.steering_offset)
            choice = policy.choose(task, first, demand.thorough)
            if isinstance(choice.verdict, Certificate):
                self._certified_by(policy)
                break
            if policy is self._policy:
                failed = task, choice
        else:
            task, choice = failed
            if steering is None:
                steering = self._without_certificate(seen, known, demand, task)
        if choice.unfit_step is not None:
            self.velocity.give_way(task.design, task.reference, choice.unfit_step)
        fallback = None if steering is None else Command(steering, speeds.commands[0])
        plan = choice.feedback if demand.gently else None
        return Offer(
            choice.verdict,
            choice.optimised,
            fallback,
            plan,
            speeds.stopping,
            speeds.limited_by,
            objection,
        )

    def _candidates(
        self,
        seen: Observation,
        state: BoundedState,
        known: Knowledge,
        speeds: SpeedPlan,
        thorough: bool,
    ) -> Iterator[tuple[DualModePolicy, Task]]:
        """The plan, and for a slow car the same start with an early stop. The likelier is first."""
        last, period = self._sideslip, self._car.config.control.period
        sideslip = last[1] if last and state.time - last[0] < 1.5 * period else None
        self._stopping_early -= 1
        policies = [self._policy, self._stopping_policy][:: -1 if self._stopping_early > 0 else 1]
        for policy in policies:
            early = thorough and speeds.early
            commands = speeds.commands if policy is self._policy else early and early()
            if commands:
                task = self._task(seen, state, known, commands, sideslip)
                self._sideslip = state.time, task.reference.sideslip
                yield policy, task

    def _certified_by(self, policy: DualModePolicy) -> None:
        if policy is self._stopping_policy and self._stopping_early <= 0:
            self._stopping_early = _STOPPING_EARLY

    def set_speed(self, values: dict[str, float]) -> None:
        """Values of the section `speed` that have been checked."""
        top = self.designs.prior.speeds.item(-1)
        if values.get("target", 0.0) > top:
            raise InputError(f"speed.target cannot rise past {top:.0f} m/s without a restart")
        self.velocity.set_limits(**values)

    def retune(self) -> None:
        """Work on the next design, and spare the next step the work of its speed limits."""
        for _ in range(_IDLE_SLICES):
            self.designs.work()
        if self._state is not None and self._state.with_vy in self.designs.design.loops:
            self.velocity.survey(self._state, self.designs.design, ahead_of_time=True)

    def _task(
        self,
        seen: Observation,
        state: BoundedState,
        known: Knowledge,
        commands: list[SpeedCommand],
        sideslip: tuple[float, float] | None,
    ) -> Task:
        design, estimate = self.designs.design, known.estimate
        speeds = planned_speeds(self._car, state, commands)[1]
        reference = self._feed_forward.reference(
            state.lane, state.progress, speeds, known.aim, design.cells.middle, estimate.bank,
            known.aim_offset - estimate.steering_offset, sideslip,
        )  # fmt: skip
        low, high = (math.tan(end + estimate.steering_offset) for end in seen.linear_reach)
        rows = design.rows(speeds, state.with_vy)
        return Task(state, estimate, design, commands, reference, rows, (low, high))

    def _without_certificate(
        self, seen: Observation, known: Knowledge, demand: Demand, task: Task
    ) -> float:
        state, handling = task.state, known.handling if demand.upset else Handling()
        if not demand.recover:
            # Steering that is only late shows as an offset too.
            handling = Handling(1.0, handling.offset * seen.timing_trusted, handling.slide)
        wanted = self._fallback.command(seen, state, known, handling if demand.upset else None)
        if demand.upset and seen.timing_trusted and seen.turning_trusted and seen.pose_trusted:
            prior, reference = self.designs.prior, task.reference.state[0]
            wanted = manoeuvre_command(prior, state, reference, handling, known.aim_offset)
        last, authority = state.centre.item(b.COMMAND + 1), float(self._car.authority(state.speed))
        wanted = 0.0 if demand.at_rest else last + authority * (wanted - last)
        return min(max(wanted, seen.reach[0]), seen.reach[1])
