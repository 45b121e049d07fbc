"""The forms in which vehicles take commands and report their wheels."""

from importlib.util import find_spec

from riap_control.errors import InputError


def require_autoware() -> None:
    """Only its adapter needs Autoware's messages, so the package does not depend on them."""
    for kind in ("adapi_v1", "control", "planning", "vehicle"):
        if find_spec(f"autoware_{kind}_msgs") is None:
            raise InputError(f"autoware_{kind}_msgs is missing: source Autoware's workspace")
