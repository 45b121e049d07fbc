"""The forces on a single-track car: CommonRoad's Pacejka tyres, or linear ones."""

import math
from dataclasses import replace
from functools import cache
from typing import Any

from vehiclemodels.utils.tire_model import formula_lateral

from riap_control.config import Config
from riap_control.errors import InputError

GRAVITY = 9.81
COMMONROAD_VEHICLES = {1: "Ford Escort", 2: "BMW 320i", 3: "VW Vanagon"}
_MOST_GIVE = 0.5  # share of the front axle's slip that may be compliance; cars have 0.1 to 0.3
_ANGLE_TOLERANCE = 1e-8  # rad, to which the wheels' angle under load is found
_MOST_ITERATIONS = 50
_SHORTEST_STEP = 2e-5  # s at rest; with less, a drive would take hours. A car needs about 3e-3


@cache
def commonroad_parameters(number: int) -> Any:
    """CommonRoad's own parameters of its vehicle 1, 2 or 3."""
    from vehiclemodels.vehicle_parameters import setup_vehicle_parameters

    if number not in COMMONROAD_VEHICLES:
        raise InputError(f"CommonRoad's vehicles are 1, 2 and 3, not {number}")
    return setup_vehicle_parameters(vehicle_id=number)


def commonroad_overrides(number: int, spread: float = 0.35) -> dict[str, Any]:
    """Parameters that make the configured car CommonRoad's, with a prior of ±`spread` around it."""
    car = commonroad_parameters(number)
    wheelbase = car.a + car.b
    per_metre = -car.tire.p_ky1 * car.m * GRAVITY / wheelbase
    return {
        "vehicle.mass": car.m,
        "vehicle.yaw_inertia": car.I_z,
        "vehicle.width": car.w,
        "vehicle.front_axle": car.a,
        "vehicle.rear_axle": car.b,
        "tyres.front_stiffness": [per_metre * car.b * (1 + sign * spread) for sign in (-1, 1)],
        "tyres.rear_stiffness": [per_metre * car.a * (1 + sign * spread) for sign in (-1, 1)],
        "steering.max_rate": car.steering.v_max,
        "sim.centre_height": car.h_s / wheelbase,
    }


class Chassis:
    """A car on one surface, with the controller's own model: linear tyres and small slip angles."""

    def __init__(self, config: Config, faults: dict[str, float]) -> None:
        car, sim = config.vehicle, config.sim
        self.grip = [
            faults.get("grip", 1.0) * faults.get(f"{axle}_grip", 1.0) for axle in ("front", "rear")
        ]
        axle = sum(config.tyres.front_stiffness) / 2 * sim.front_stiffness
        if sim.compliance * axle > _MOST_GIVE:
            raise InputError(
                f"sim.compliance: at most {_MOST_GIVE / axle:.3g} rad/N for this front stiffness, "
                f"not {sim.compliance:g} (1 mrad per kN is 1e-6)"
            )
        # The tyres and the linkage are springs in series, and grip changes only the tyres.
        front = axle / (1 - sim.compliance * axle) * self.grip[0]
        rear = sum(config.tyres.rear_stiffness) / 2 * sim.rear_stiffness * self.grip[1]
        self.stiffness = (front / (1 + sim.compliance * front), rear)
        """Of each axle, as the controller sees it: the front's includes the compliance."""
        self._tyre_stiffness, self._compliance = (front, rear), sim.compliance
        self._car = car
        # Slip is a velocity over the speed. Below a crawl it is taken over the crawl instead, so
        # that a standing tyre is a damper and not a singularity.
        self._crawl = 0.25 * math.sqrt(car.wheelbase)
        self._sideways = (front + rear) / car.mass
        self._turning = (front * car.front_axle**2 + rear * car.rear_axle**2) / car.yaw_inertia
        if self.longest_step(0.0) < _SHORTEST_STEP:
            key = "yaw_inertia" if self._turning > self._sideways else "mass"
            raise InputError(f"vehicle.{key}: too small for these tyres to be simulated")

    def longest_step(self, vx: float) -> float:
        """The longest Runge-Kutta step that follows vy and the yaw rate at this speed."""
        speed = max(abs(vx), self._crawl)
        fastest = (self._sideways + self._turning) / speed + math.sqrt(self._turning)
        # At walking pace the tyres settle at once, and the step need only be stable.
        return (2.2 if speed < 4 * self._crawl else 1.0) / fastest

    def accelerations(
        self, vx: float, vy: float, yaw_rate: float, angle: float, ax: float
    ) -> tuple[float, float]:
        """The lateral and the yaw acceleration that the tyres give; `angle` is without load."""
        car = self._car
        if self._compliance:
            angle = self.loaded_angle(vx, vy, yaw_rate, angle, ax)
        front, rear = self._forces(
            vx, vy + car.front_axle * yaw_rate, vy - car.rear_axle * yaw_rate, angle, ax
        )
        moment = car.front_axle * front - car.rear_axle * rear
        return (front + rear) / car.mass, moment / car.yaw_inertia

    def loaded_angle(self, vx: float, vy: float, yaw_rate: float, angle: float, ax: float) -> float:
        """Where wheels that are steered to `angle` stand, once they give way to their force."""
        if not self._compliance:
            return angle
        front_vy, loaded = vy + self._car.front_axle * yaw_rate, angle
        # Newton's method with the slope at small slip, which is exact for linear tyres.
        slope = 1 + self._compliance * self._tyre_stiffness[0] * vx / max(abs(vx), self._crawl)
        for _ in range(_MOST_ITERATIONS):
            force = self._forces(vx, front_vy, 0.0, loaded, ax)[0]
            change = (angle - self._compliance * force - loaded) / max(slope, 1.0)
            loaded += change
            if abs(change) < _ANGLE_TOLERANCE:
                break
        return loaded

    def _forces(
        self, vx: float, front_vy: float, rear_vy: float, angle: float, ax: float
    ) -> tuple[float, float]:
        speed = max(abs(vx), self._crawl)
        front, rear = self._tyre_stiffness
        return front * (angle * vx - front_vy) / speed, -rear * rear_vy / speed


class PacejkaChassis(Chassis):
    """Tyres that saturate, exact slip angles, and load that moves forward under braking."""

    def __init__(self, config: Config, faults: dict[str, float]) -> None:
        super().__init__(config, faults)
        car = config.vehicle
        weight = car.mass * GRAVITY / car.wheelbase
        self._loads = (weight * car.rear_axle, weight * car.front_axle)
        self._transfer = car.mass * config.sim.centre_height
        tyre = commonroad_parameters(2).tire
        friction = tyre.p_dy1 * faults.get("friction", 1.0)
        self._tyres = [
            replace(tyre, p_ky1=-stiffness / load, p_dy1=friction * grip)
            for stiffness, load, grip in zip(
                self._tyre_stiffness, self._loads, self.grip, strict=True
            )
        ]

    def _forces(
        self, vx: float, front_vy: float, rear_vy: float, angle: float, ax: float
    ) -> tuple[float, float]:
        cos, sin = math.cos(angle), math.sin(angle)
        rolling = max(abs(vx * cos + front_vy * sin), self._crawl)
        front_slip = math.atan((front_vy * cos - vx * sin) / rolling)
        rear_slip = math.atan(rear_vy / max(abs(vx), self._crawl))
        front_load, rear_load = self._loads
        moved = min(max(self._transfer * ax, -0.9 * rear_load), 0.9 * front_load)
        front = formula_lateral(front_slip, 0, front_load - moved, self._tyres[0])[0]
        rear = formula_lateral(rear_slip, 0, rear_load + moved, self._tyres[1])[0]
        return front * cos, rear


def make_chassis(config: Config, faults: dict[str, float]) -> Chassis:
    """The chassis that `sim.tyres` names, with the faults in force."""
    return (Chassis if config.sim.tyres == "linear" else PacejkaChassis)(config, faults)
