"""The whole configuration, and the flat table of its parameters."""

from dataclasses import dataclass, fields, replace
from typing import Any

from riap_control.config.controller import (
    Bounds,
    Control,
    Fallback,
    Speed,
    Steering,
    Tyres,
    Vehicle,
)
from riap_control.config.estimator import Estimator
from riap_control.config.lane import LaneSettings
from riap_control.config.paper import Paper
from riap_control.config.ros import RosSections
from riap_control.config.schema import Parameter
from riap_control.config.sim import Sim


@dataclass(frozen=True)
class Config(RosSections):
    """Every section. Build one with `load_config`, which checks the values."""

    vehicle: Vehicle = Vehicle()
    tyres: Tyres = Tyres()
    steering: Steering = Steering()
    lane: LaneSettings = LaneSettings()
    speed: Speed = Speed()
    control: Control = Control()
    bounds: Bounds = Bounds()
    estimator: Estimator = Estimator()
    paper: Paper = Paper()
    sim: Sim = Sim()
    fallback: Fallback = Fallback()

    def __getitem__(self, key: str) -> Any:
        """The value of a dotted key, such as `config["vehicle.mass"]`."""
        if key not in PARAMETERS:
            raise KeyError(key)
        section, name = key.split(".")
        return getattr(getattr(self, section), name)

    def flat(self) -> dict[str, Any]:
        """Every value by its dotted key; `load_config(overrides=...)` reads it back."""
        return {key: self[key] for key in PARAMETERS}


PARAMETERS: dict[str, Parameter] = {
    f"{section.name}.{entry.name}": replace(
        entry.metadata["parameter"], key=f"{section.name}.{entry.name}"
    )
    for section in fields(Config)
    for entry in fields(getattr(Config, section.name))
}
