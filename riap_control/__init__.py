"""Robust-adaptive interval predictive lane keeping."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from riap_control.config import Config, load_config
from riap_control.errors import InputError

if TYPE_CHECKING:
    from riap_control.vehicle.keeper import LaneKeeper
    from riap_control.vehicle.signals import Estimate, Measurement, Output, Tube

__version__ = "0.2.0"
__all__ = [
    "Config",
    "Estimate",
    "InputError",
    "LaneKeeper",
    "Measurement",
    "Output",
    "Tube",
    "load_config",
]


def __getattr__(name: str) -> Any:
    # NumPy loads only on first use, so that a node can limit BLAS threads before it does.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "keeper" if name == "LaneKeeper" else "signals"
    return getattr(import_module(f"riap_control.vehicle.{module}"), name)
