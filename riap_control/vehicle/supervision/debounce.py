"""Keeps each fault in force for its hold time."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.supervision.fault_table import TABLE, gravest_first

_RELAPSE = 3.0  # s at full size after a fault's end, within which its return counts against it
_LONGEST = 8  # times the table's hold


class _Held(NamedTuple):
    fault: Fault
    until: float
    factor: int


class Debounce:
    def __init__(self, car: Car) -> None:
        self._relapse = _RELAPSE * car.scale
        self._unit = car.scale * car.config.fallback.fault_hold
        self._held: dict[Code, _Held] = {}

    def clear(self) -> None:
        self._held.clear()

    def update(self, time: float, faults: Iterable[Fault]) -> list[Fault]:
        """These faults, and the earlier ones that are still in force."""
        present = list(faults)
        for fault in present:
            row = TABLE[fault.code]
            _, ended, factor = self._held.get(fault.code, (fault, -math.inf, 1))
            # A bound that is too low is caught only now and then, so each relapse counts for more.
            if time > ended + self._relapse:
                factor = 1
            elif time >= ended and row.backs_off:
                factor = min(2 * factor, _LONGEST)
            if row.hold:
                self._held[fault.code] = _Held(fault, time + factor * row.hold * self._unit, factor)
        lasting = [held.fault for held in self._held.values() if time < held.until - 1e-6]
        return gravest_first(lasting + present)
