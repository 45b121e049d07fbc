"""The third stage: every fault that is in force, before anything is planned."""

import math

from riap_control.vehicle.certify.plan import JudgedPlan
from riap_control.vehicle.estimation.source import Knowledge
from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.sensing.front_end import Observation
from riap_control.vehicle.signals import Estimate
from riap_control.vehicle.supervision.debounce import Debounce
from riap_control.vehicle.supervision.escape import escape
from riap_control.vehicle.supervision.fault_table import (
    OF_THE_LANE,
    TABLE,
    Severity,
    gravest_first,
    is_alarming,
)

_ECHO = 8.0
"""s at full size after an escape, in which a wheel angle past its bound shows that its cause lasts.
That signal shows noise past the bounds far more often than the others do."""
_LOOK_AHEAD = 0.7  # s at full size: about the time in which steering can turn a drift round
_DRIFT = 0.2  # m/s at full size, sideways; slower may be the sensors' errors
_APPROACH = 5.0  # times `fallback.max_distance`: a lane may begin this far straight ahead
_TURNED = 0.2  # rad past straight ahead and the lane's own bend. Pulling away so costs 10 cm
_REVERSED = -0.7
"""A steering gain below this is acted on at once: no loss of grip turns the front force so far."""
_WEAK = 0.5  # a steering gain that cannot wait for proof, in a car that is drifting out


class Monitors:
    def __init__(self, car: Car) -> None:
        self._car, self._debounce = car, Debounce(car)
        self._requests: dict[Code, Fault] = {}
        self._escape: tuple[float, Code] | None = None
        self._weak = False
        self.alarmed = False
        """Whether measurements have lately contradicted the model."""

    def request(self, code: Code, active: bool, detail: str = "") -> None:
        """Raise or end a fault that only the caller can know of."""
        self._requests.pop(code, None)
        if active:
            self._requests[code] = Fault(code, detail)

    def check(self, seen: Observation, known: Knowledge, plan: JudgedPlan | None) -> list[Fault]:
        """The gravest first. `plan` is the one whose commands the car has had, if there is one."""
        if seen.engaging:
            self._debounce.clear()
            self._escape = None
        state, faults = seen.state, [*self._requests.values(), *seen.faults]
        faults += _estimator_faults(known.estimate)
        if state is not None:
            faults += self._escapes(seen, state, plan) + self._placement(state)
        faults = self._debounce.update(seen.time, faults)
        # A lane that is somewhere else says nothing of the car, which may be on a verified stop.
        self.alarmed = is_alarming(fault for fault in faults if fault.code not in OF_THE_LANE)
        self._weak &= self.alarmed
        if self.alarmed and state is not None and seen.step is not None:
            return gravest_first(faults + self._handling(state, known))
        return faults

    def _escapes(
        self, seen: Observation, state: BoundedState, plan: JudgedPlan | None
    ) -> list[Fault]:
        if plan and seen.sample and seen.step and not (seen.jumped or seen.engaging):
            on_time = seen.step < 1.5 * self._car.config.control.period
            known = seen.commands_known
            if on_time and (code := escape(plan, state, seen.sample, seen.obeyed, known)):
                self._escape = seen.time, code
        if self._escape is None:
            return []
        age = seen.time - self._escape[0]
        lasts = seen.wheels_missed and age < _ECHO * self._car.scale
        return [Fault(self._escape[1])] if lasts or not age else []

    def _placement(self, state: BoundedState) -> list[Fault]:
        """Where no steering law should be let loose."""
        car, lane, config = self._car, state.lane, self._car.config
        error, heading, _, _, angle = state.centre[: b.PHYSICAL].tolist()
        before = 0.0 if lane.closed else max(-state.progress, 0.0)
        if math.hypot(error, before / _APPROACH) > config.fallback.max_distance * config.lane.width:
            return [Fault(Code.FAR_FROM_LANE, f"{math.hypot(error, before):.0f}")]
        if abs(heading) > math.pi / 2:
            return [Fault(Code.WRONG_WAY, f"{abs(math.degrees(heading)):.0f}")]
        if state.speed < car.still_speed:
            rolling = math.atan(config.vehicle.wheelbase * lane.curvature_at(state.progress))
            if abs(angle) - max(math.copysign(1.0, angle) * rolling, 0.0) > _TURNED:
                return [Fault(Code.WHEELS_TURNED)]
        return []

    def _handling(self, state: BoundedState, known: Knowledge) -> list[Fault]:
        """What an alarm is doing to the car. Without one, these signs are only noise."""
        car, handling = self._car, known.handling
        error, heading, vy = state.centre[: b.YAW_RATE].tolist()
        outwards = state.speed * math.sin(heading) + vy * math.cos(heading)
        left, right = state.lane.edges(state.progress)
        room = float(left if outwards > 0 else right) - car.config.vehicle.width / 2
        soon = math.copysign(1, outwards) * (error + outwards * _LOOK_AHEAD * car.scale)
        drifting = abs(outwards) > _DRIFT * car.scale and soon > room / 2
        self._weak |= drifting and 0 < handling.gain < _WEAK
        signs = {
            Code.TAIL_SLIDING: bool(handling.slide),
            Code.STEERING_SUSPECT: self._weak or handling.gain < _REVERSED,
            Code.DRIFTING_OUT: drifting,
            Code.LEAVING_LANE: drifting and soon > room and state.speed > 2 * car.crawl_speed,
        }
        return [Fault(code) for code, shown in signs.items() if shown]


def _estimator_faults(estimate: Estimate) -> list[Fault]:
    """Another estimator's fault may come as a sentence alone."""
    if not (estimate.fault or estimate.severe):
        return []
    for code, row in TABLE.items():
        if code == estimate.fault_code and (row.severity is Severity.CRITICAL) == estimate.severe:
            return [Fault(code, estimate.fault)]
    if estimate.severe:
        return [
            Fault(Code.ESTIMATOR_SEVERE, estimate.fault or "the estimator reports a severe fault")
        ]
    return [Fault(Code.ESTIMATOR_FAULT, estimate.fault)]
