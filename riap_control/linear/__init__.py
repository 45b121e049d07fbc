"""The paper's method for any linear system. Nothing here knows of cars.

The names below load on first use, so that the car's controller does not pay for cvxpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riap_control.linear.prediction import predict
    from riap_control.linear.regulation import regulate
    from riap_control.linear.synthesis import synthesize
    from riap_control.linear.system_file import load_system, make_system

__all__ = ["load_system", "make_system", "predict", "regulate", "synthesize"]

_HOMES = {
    "load_system": "system_file",
    "make_system": "system_file",
    "predict": "prediction",
    "regulate": "regulation",
    "synthesize": "synthesis",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
