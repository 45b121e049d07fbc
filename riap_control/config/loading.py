"""Reading a ROS parameter file and overrides into a checked `Config`."""

import difflib
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from riap_control.config.root import PARAMETERS, Config
from riap_control.errors import InputError
from riap_control.files.documents import read_yaml

MAX_STEPS = 1500
MAX_DELAY_STEPS = 40
_SECTIONS = {key.split(".")[0] for key in PARAMETERS}
_OWNED_BY_ROS = ("use_sim_time", "qos_overrides", "start_type_description_service")


class ConfigWarning(UserWarning):
    """A value that is allowed, but is probably in the wrong unit."""


def load_config(
    path: str | os.PathLike[str] | None = None, overrides: Mapping[str, Any] | None = None
) -> Config:
    """The defaults, then the ROS parameter file at `path`, then `overrides` (dotted keys).

    Raises `InputError`, a `ValueError`, that names the key at fault.
    """
    values = {} if path is None else _read(path)
    given = dict(_flatten(overrides or {}))
    values.update(given)
    config = Config()
    for key, value in values.items():
        if key.split(".")[0] in _OWNED_BY_ROS or _is_empty_section(key, value):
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


def _is_empty_section(key: str, value: Any) -> bool:
    return value is None and key in _SECTIONS


def _changed(config: Config, key: str, value: Any) -> Config:
    if key not in PARAMETERS:
        close = difflib.get_close_matches(key.lower(), PARAMETERS, n=1)
        hint = f"; did you mean {close[0]}?" if close else ""
        raise InputError(f"unknown parameter {key[:80]!r}{hint}")
    section, name = key.split(".")
    changed = replace(getattr(config, section), **{name: PARAMETERS[key].check(value)})
    return replace(config, **{section: changed})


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
    if external and control.guarantee == "horizon":
        raise InputError("control.guarantee: horizon needs speed.mode: own; use reaction")
    if (external or control.guarantee == "reaction") and control.reaction_time > control.horizon:
        raise InputError("control.reaction_time: must be at most control.horizon")


def _read(path: str | os.PathLike[str]) -> dict[str, Any]:
    document = read_yaml(path)
    if document is None:
        document = {}
    if not isinstance(document, dict):
        raise InputError(f"{path}: not a parameter file; it must begin '/**: ros__parameters:'")
    values: dict[str, Any] = {}
    for dotted, value in _flatten(document):
        # What stands before ros__parameters names nodes, and every node reads the same values.
        nodes, marker, key = dotted.partition("ros__parameters")
        key = key.removeprefix(".") if marker else nodes
        if (not key and value is None) or _is_empty_section(key, value):
            continue
        if key in values and values[key] != value:
            raise InputError(f"{path}: {key} is given twice with different values")
        values[key] = value
    if not values:
        raise InputError(f"{path}: the file holds no parameters")
    return values


def _flatten(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
