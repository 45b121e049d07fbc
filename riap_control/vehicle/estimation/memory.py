"""The file that carries the learnt steering offset from one drive to the next."""

import json
import math
import os
from typing import Any

from riap_control.config import Config
from riap_control.errors import InputError
from riap_control.files.output import write_json
from riap_control.files.text import open_text
from riap_control.vehicle.estimation.axles import Range

FORMAT = "riap_control/estimator"
VERSION = 1
MAX_BYTES = 65536

Path = str | os.PathLike[str]

_TOLERANCES = {"wheelbase": 0.01, "width": 0.01, "mass": 0.3}
"""By how much each may differ on the same car. Its mass changes with the load."""


def save_offset(path: Path, config: Config, offset: Range | None) -> None:
    """Write the offset beyond the calibrated one, and its error, atomically."""
    settings = config.estimator
    learnt = offset and {"value": settings.steering_offset + offset[0], "error": offset[1]}
    document = {
        "format": FORMAT,
        "version": VERSION,
        "vehicle": {name: getattr(config.vehicle, name) for name in _TOLERANCES},
        "steering_offset": learnt,
        "yaw_rate_bias": settings.yaw_rate_bias,
    }
    write_json(path, document)


def load_offset(path: Path, config: Config) -> Range | None:
    """What `save_offset` wrote for this car, relative to today's calibration."""
    document = _read(path)
    settings = config.estimator
    for name, tolerance in _TOLERANCES.items():
        saved, own = _number(path, document, "vehicle", name), getattr(config.vehicle, name)
        if not math.isclose(saved, own, rel_tol=tolerance):
            raise InputError(f"{path}: is another car's: its {name} is {saved:g}, not {own:g}")
    bias = _number(path, document, "yaw_rate_bias")
    if document.get("steering_offset", ...) is None:
        return None
    offset = _number(path, document, "steering_offset", "value") - settings.steering_offset
    error = _number(path, document, "steering_offset", "error")
    if error < 0 or abs(offset) - error > settings.max_steering_offset:
        raise InputError(f"{path}: the offset is beyond estimator.max_steering_offset")
    # A yaw-rate bias looks like an offset, so a new calibration of it voids the old result.
    return (offset, error) if bias == settings.yaw_rate_bias and abs(offset) > error else None


def _read(path: Path) -> dict[str, Any]:
    with open_text(path, MAX_BYTES) as file:
        text = file.read(MAX_BYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(f"{path}: is corrupt: not JSON") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path}: is not a saved estimator state")
    version = _number(path, document, "version")
    if version != VERSION:
        cause = "was saved by a newer release" if version > VERSION else "is corrupt"
        raise InputError(f"{path}: {cause}: its version is {version:g}, and this reads {VERSION}")
    return document


def _number(path: Path, value: Any, *keys: str) -> float:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise InputError(f"{path}: is corrupt: {'.'.join(keys)} is not a number")
    return float(value)
