"""The sources of error that widen a tube, and designs for a car that has less of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from riap_control.config import PARAMETERS, Config
from riap_control.vehicle.control.design import Design
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.stiffness_set import region_of

STIFFNESS = "stiffness"
"""The width of the stiffness set."""
SOURCES: dict[str, tuple[str, ...]] = {
    "bounds.speed": (),
    "bounds.speed_scale": (),
    "bounds.acceleration": (),
    "bounds.delay": (),
    STIFFNESS: (),
    "bounds.lateral_disturbance": (),
    "bounds.yaw_disturbance": (),
    "estimator.max_bank": ("bounds.bank_rate",),
    "bounds.backlash": (),
    "bounds.actuator": (),
    "bounds.position": (),
    "bounds.heading": (),
    "bounds.lateral_velocity": (),
    "bounds.yaw_rate": (),
    "bounds.steering_angle": (),
    "bounds.heading_drift": ("bounds.heading_drift_rate",),
    "bounds.position_drift": ("bounds.position_drift_rate", "bounds.position_jump"),
    "bounds.lane": (),
}
"""Each with the parameters that go with it. The first five multiply the effect of the others."""


def sources_of(config: Config, with_vy: bool) -> list[str]:
    """Those that this car's tube has."""
    unused = {
        "bounds.acceleration": not Car.of(config).reaction_steps,
        "estimator.max_bank": config.estimator.assume_level,
        "bounds.lateral_velocity": not with_vy,
    }
    return [
        name
        for name, others in SOURCES.items()
        if name == STIFFNESS
        or (not unused.get(name) and any(config[key] for key in (name, *others)))
    ]


def scaled(config: Config, design: Design, factors: Mapping[str, float], with_vy: bool) -> Design:
    """`design`, which is for `config`, with these sources or parameters multiplied.

    It keeps the gains, so it understates what the change would bring.
    """
    region = design.region
    for name, factor in factors.items():
        if name == STIFFNESS:
            middle = design.box.mean(axis=1, keepdims=True)
            region = region_of(middle + factor * (design.box - middle))
            continue
        for key in (name, *SOURCES.get(name, ())):
            config = changed(config, key, min(factor * config[key], PARAMETERS[key].high))
    car, rows = Car.of(config), design.gains.rows
    # The modelled delay may have changed by a step. The oldest command takes the surplus gains.
    fitted = np.zeros((*rows.shape[:2], car.states))
    fitted[..., : rows.shape[2]] = rows[..., : car.states]
    fitted[..., -1] += rows[..., car.states :].sum(axis=2)
    return Design(car, region, replace(design.gains, rows=fitted), [with_vy])


def changed(config: Config, key: str, value: Any) -> Config:
    section, name = key.split(".")
    return replace(config, **{section: replace(getattr(config, section), **{name: value})})
