"""Reading a ROS parameter file and overrides into a checked `Config`."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from riap_control.config.root import PARAMETERS, Config
from riap_control.config.sections import (
    OWNED_BY_ROS,
    SECTIONS,
    leaves,
    read_settings,
    unknown,
    values_for_car,
)
from riap_control.errors import InputError

MAX_STEPS = 1500
MAX_DELAY_STEPS = 40


class ConfigWarning(UserWarning):
    """A value that is allowed, but is probably in the wrong unit or the wrong section."""


def load_config(
    path: str | os.PathLike[str] | None = None, overrides: Mapping[str, Any] | None = None
) -> Config:
    """The defaults, then the ROS parameter file at `path`, then `overrides` (dotted keys).

    Raises `InputError`, a `ValueError`, that names the key at fault.
    """
    values = {} if path is None else read_values(path)
    given = {".".join(keys): value for keys, value in leaves(overrides or {})}
    values.update(given)
    config = Config()
    for key, value in values.items():
        if key.split(".")[0] in OWNED_BY_ROS or (value is None and key in SECTIONS):
            continue
        try:
            config = _changed(config, key, value)
        except InputError as error:
            raise InputError(str(error) if key in given else f"{path}: {error}") from None
    _check_timing(config)
    _check_guarantee(config)
    for doubt in implausible(config):
        warnings.warn(doubt, ConfigWarning, stacklevel=2)
    return config


def implausible(config: Config) -> list[str]:
    """Values that no real car has, each with the likely mistake."""
    car = config.vehicle
    doubts, grips = [], []
    for axle, arm in (("front", car.rear_axle), ("rear", car.front_axle)):
        key = f"tyres.{axle}_stiffness"
        per_load = sum(config[key]) / 2 / (car.mass * 9.81 * arm / car.wheelbase)
        grips.append(per_load)
        # Road tyres give about 8 to 25 per radian, and model cars about 5.
        least = 7.0 if car.mass > 200 else 2.0
        if not least <= per_load <= 60:
            if per_load > 60:
                cause = "check vehicle.mass"
            else:
                cause = "is it in N/deg?" if per_load < 1 else "is it per tyre?"
            doubts.append(
                f"{key} is {per_load:.3g} times the axle load per radian, which is implausible: "
                f"it must be per axle in N/rad ({cause})"
            )
    low, high = config.tyres.rear_stiffness
    if not doubts and car.mass > 200 and high < 3 * low and grips[1] < 0.72 * grips[0]:
        doubts.append(
            f"for its load, tyres.rear_stiffness is {grips[1] / grips[0]:.2f} times the front's, "
            "which is implausible: the car would oversteer strongly (is it per tyre?)"
        )
    index = car.yaw_inertia / (car.mass * car.front_axle * car.rear_axle)
    if not 0.25 <= index <= 3:
        doubts.append(
            f"vehicle.yaw_inertia is {index:.3g} times mass × front_axle × rear_axle, which is "
            "implausible: cars are near 1"
        )
    return doubts


def checked(key: str, value: Any) -> Any:
    """`value` in the type of this parameter, ours or ROS's own. An `InputError` names the key."""
    if key in PARAMETERS:
        return PARAMETERS[key].check(value)
    if key.split(".")[0] not in OWNED_BY_ROS:
        raise unknown(key)
    if "." not in key and not isinstance(value, bool):
        raise InputError(f"{key}: must be true or false, not {repr(value)[:60]}")
    return value


def _changed(config: Config, key: str, value: Any) -> Config:
    value = checked(key, value)
    section, name = key.split(".")
    return replace(config, **{section: replace(getattr(config, section), **{name: value})})


def _check_timing(config: Config) -> None:
    period = config.control.period
    if not 4 <= round(config.control.horizon / period) <= MAX_STEPS:
        raise InputError(f"control.horizon: must be 4 to {MAX_STEPS} times control.period")
    if config.steering.delay > MAX_DELAY_STEPS * period:
        raise InputError(f"steering.delay: must be at most {MAX_DELAY_STEPS} times control.period")
    if config.steering.delay + 2 * period > config.control.horizon:
        raise InputError("control.horizon: must be two periods longer than steering.delay")


def _check_guarantee(config: Config) -> None:
    control, external = config.control, config.speed.mode == "external"
    if external and control.guarantee in ("horizon", "stop"):
        raise InputError(
            f"control.guarantee: {control.guarantee} needs speed.mode: own; use reaction"
        )
    if (external or control.guarantee == "reaction") and control.reaction_time > control.horizon:
        raise InputError("control.reaction_time: must be at most control.horizon")


def read_values(path: str | os.PathLike[str]) -> dict[str, Any]:
    """What the file gives our nodes, unchecked. It warns of sections that seem not as meant."""
    settings = read_settings(path)
    try:
        values, doubts = values_for_car(settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not values:
        hint = f" of ours: {unknown(settings[0].key)}" if settings else ""
        raise InputError(f"{path}: the file holds no parameters{hint}")
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", ConfigWarning, stacklevel=3)
    return values
