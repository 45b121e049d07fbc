"""Offsets and error bounds, from what the fitted model leaves over."""

import numpy as np

from riap_control.calibration.findings import regress
from riap_control.calibration.models import GRAVITY, Model, axle_loads
from riap_control.calibration.sensors import noise
from riap_control.calibration.stiffness import Fit, Selection
from riap_control.config import PARAMETERS
from riap_control.files.logs import Series

_NOISE_BOUNDS = {
    "vy": "bounds.lateral_velocity",
    "yaw_rate": "bounds.yaw_rate",
    "steering": "bounds.steering_angle",
    "ay": "bounds.lateral_acceleration",
    "x": "bounds.position",
    "y": "bounds.position",
    "yaw": "bounds.heading",
}
_ONLY_RAISED = (
    "bounds.position",
    "bounds.heading",
    "bounds.lateral_disturbance",
    "bounds.yaw_disturbance",
    "bounds.actuator",
    "bounds.backlash",
    "bounds.delay",
    "bounds.speed",
    "bounds.speed_scale",
)
"""A log can show that these are too small, but not that they are large enough."""


def offsets(model: Model, fit: Fit) -> dict[str, float]:
    """The steering offset and, where the log has those signals, the biases of ay and vy."""
    motion = model.motion
    found = {}
    if motion.ay is not None:
        path = model.path_acceleration(model.lateral_velocity(fit.stiffness))
        found["ay"] = float(regress(motion.ay, [path], fit.rows)[0][-1])
    if motion.vy is None:
        return {**found, "steering": -float(fit.offsets[0])}
    shares = axle_loads(model.config) / GRAVITY
    if "ay" in found:
        # A bias shows both against the path and against the rear tyres. A banked road shows only
        # against the first, and a bias of vy only against the second.
        found["ay"] = float(np.median([0.0, found["ay"], fit.offsets[1] / shares[1]]))
    front, rear = (fit.offsets - shares * found.get("ay", 0.0)) / fit.stiffness
    # A bias of vy shifts both slip angles alike, and a steering offset only the front one.
    speed = np.median(motion.vx[fit.rows])
    return {**found, "steering": float(front - rear), "vy": float(rear * speed)}


def measured_bounds(
    model: Model, selection: Selection, fit: Fit, signals: dict[str, Series], vy_bias: float
) -> dict[str, float]:
    """The errors that the log shows, by parameter."""
    bounds: dict[str, float] = {}
    for name, key in _NOISE_BOUNDS.items():
        if name in signals:
            jump = model.config.bounds.position_jump if name in ("x", "y") else 0.0
            size = noise(signals[name], model.motion, selection.usable, model.config, jump)
            bounds[key] = max(bounds.get(key, 0.0), size + (abs(vy_bias) if name == "vy" else 0.0))
    vy, car = model.lateral_velocity(fit.stiffness), model.car
    left_over = model.forces(model.path_acceleration(vy)) - fit.stiffness * model.slips(vy)
    front, rear = (left_over - left_over[fit.rows].mean(axis=0))[selection.usable].T
    lateral = (front + rear) / car.mass
    yaw = (car.front_axle * front - car.rear_axle * rear) / car.yaw_inertia
    bounds["bounds.lateral_disturbance"] = 1.2 * float(np.quantile(abs(lateral), 0.99))
    bounds["bounds.yaw_disturbance"] = 1.2 * float(np.quantile(abs(yaw), 0.99))
    return bounds


def bound_to_write(key: str, measured: float, configured: float, given: bool) -> float:
    """What the user set is never lowered; nor is a default by more than three quarters."""
    is_default = not given and configured == PARAMETERS[key].default
    return max(measured, configured / 4 if is_default and key not in _ONLY_RAISED else configured)
