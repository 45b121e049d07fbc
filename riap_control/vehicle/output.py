"""Puts a decision of the state machine into the public form."""

import math
from dataclasses import replace

from riap_control.vehicle.control.controller import Offer
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.sensing.front_end import Observation
from riap_control.vehicle.signals import Estimate, Output, Tube
from riap_control.vehicle.supervision.fault_table import TABLE, Severity, sentence
from riap_control.vehicle.supervision.state_machine import Decision


def output_of(
    car: Car,
    decision: Decision,
    seen: Observation,
    estimate: Estimate,
    shift: float,
    dropped: int,
    notices: list[str],
) -> Output:
    """`shift` turns the keeper's time into that of the stamps."""
    state, plan, command, faults = seen.state, decision.plan, decision.command, decision.faults
    if not math.isfinite(command.steering + sum(command.speed)):
        raise FloatingPointError("the command is not finite")
    certified = decision.certificate is not None
    tube, stop, margin, proved, assumed = None, None, 0.0, 0.0, estimate
    if plan is not None and state is not None and seen.step is not None:
        sample, assumed = plan.sample(state.time), plan.data.estimate
        tube = plan.tube(sample, shift, terminal=certified and not car.reaction_steps)
        margin = plan.margin
        if all(TABLE[fault.code].severity is Severity.UNPROVEN for fault in faults):
            proved = (
                max(min(plan.safe_steps, plan.data.steps) - sample, 0) * car.config.control.period
            )
        if tube and car.verifies_stop:
            whole = replace(tube, progress=tube.progress + decision.shift)
            tube = _start_of(whole, car.steps + 1)
            stop, proved = (whole, math.inf) if certified else (None, proved)
    if decision.rejected and car.verifies_stop:
        notices = [f"following the last verified stop: {sentence(decision.rejected)}", *notices]
    speed = 0.0
    if state is not None:  # the command acts once the dead time has passed
        speed = car.speed_loop.obedient_speeds(state.speed, state.speed_commands).item(-1)
    aim, acceleration = car.speed_loop.message(speed, command.speed)
    return Output(
        steering_angle=command.steering / car.config.steering.scale,
        speed=aim,
        acceleration=acceleration,
        certified=certified,
        mode=decision.mode.value,
        reason=sentence(faults[0]) if faults and not certified else "",
        stiffness=estimate.stiffness.copy(),
        tube=tube,
        margin=margin,
        state=state.centre[: b.PHYSICAL].copy() if state and seen.step is not None else None,
        progress=state.progress if state else 0.0,
        dropped=dropped,
        stiffness_ratio=estimate.stiffness_ratio,
        notice="; ".join(notices),
        faults=tuple([fault.code.value for fault in faults]),
        certified_for=proved,
        limited_by=decision.limited_by,
        bank=_interval(assumed.bank, assumed.bank_error),
        steering_offset=_interval(assumed.steering_offset, assumed.steering_offset_error),
        stop=stop,
    )


def guarded(out: Output, proposed: float, decision: Decision, offer: Offer | None) -> Output:
    """`out`, for a step in which another controller proposed a command."""
    if offer is not None and offer.passed and decision.certificate is offer.verdict:
        return replace(out, steering_angle=proposed)
    why = (offer and offer.objection) or next(iter(decision.faults), None)
    reason = sentence(why) if why else "the last plan is being held"
    return replace(out, intervened=True, intervention=reason)


def _start_of(tube: Tube, samples: int) -> Tube:
    if len(tube.time) <= samples:
        return tube
    arrays = tube.time, tube.lower, tube.upper, tube.progress, tube.speed
    return Tube(*(array[:samples] for array in arrays))


def _interval(middle: float, error: float) -> tuple[float, float]:
    return middle - error, middle + error
