"""Reading and checking a SYSTEM file. Every error names its key."""

import difflib
import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.files.documents import read_yaml
from riap_control.linear.sets import SignalBounds, around
from riap_control.linear.system import System

VERSION = 1
MAX_STATES = 12
MAX_PARAMETERS = 8
MAX_SIGNALS = 12
MAX_STEPS = 10_000
MAX_PIECES = 1000
MAX_MAGNITUDE = 1e12

_KEYS = ("version", *(field.name for field in fields(System)))
_NEEDS = {"D": "omega", "omega": "D", "feedback": "B", "U": "B", "input": "B"}
_TIMES = ("horizon", "step", "duration", "application_time", "excitation_window")
_ON_A_STEP = 1e-6  # of a step: how far the rounding of a written time may leave it off the grid


def load_system(path: str | os.PathLike[str]) -> System:
    """The system in the YAML file at `path`, or an `InputError` of one line."""
    document = read_yaml(path)
    try:
        return make_system(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def make_system(document: Mapping[str, Any]) -> System:
    """The system with the keys of a SYSTEM file. Values may be lists or arrays."""
    given = _known_keys(document)
    p = _size("A", given["A"], MAX_STATES, "states")
    if p == 0:
        raise InputError("A: must have at least one row")
    d = _size("phi", given["phi"], MAX_PARAMETERS, "parameters")
    q, r = _columns("B", given), _columns("D", given)
    matrices = {"A": (p, p), "phi": (d, p, p), "B": (p, q), "D": (p, r), "feedback": (q, p)}
    boxes = {"theta": d, "x0": p, "X": p, "U": q}
    values: dict[str, Any] = {"B": np.zeros((p, 0)), "D": np.zeros((p, 0))}
    values |= {k: _array(k, given[k], shape) for k, shape in matrices.items() if k in given}
    values |= {k: _box(k, given[k], rows) for k, rows in boxes.items() if k in given}
    for key, rows in (("omega", r), ("noise", 2 * p)):
        values[key] = _schedule(key, given.get(key, np.zeros((rows, 2))), rows)
    for key, size in (("W1", 2 * p), ("W2", 2 * p), ("W3", q)):
        if key in given:
            values[key] = _weight(key, given[key], size)
    values |= _times(given)
    if "input" in given:
        values["input"] = _signal("input", given["input"], q, values.get("step"))
    return System(**values)


def _known_keys(document: Any) -> dict[str, Any]:
    if not isinstance(document, Mapping):
        raise InputError("not a system: it must have the keys A, phi and theta")
    given = {key: value for key, value in document.items() if value is not None}
    version = given.get("version", VERSION)
    if isinstance(version, bool) or version not in (VERSION, str(VERSION)):
        raise InputError(f"version: this release reads version {VERSION} only")
    lower_case = {key.lower(): key for key in _KEYS}
    for key in document:
        if key not in _KEYS:
            close = difflib.get_close_matches(str(key)[:40].lower(), lower_case, n=1)
            hint = f"; did you mean {lower_case[close[0]]}?" if close else ""
            raise InputError(f"unknown key {str(key)[:40]!r}{hint}")
    for key in ("A", "phi", "theta"):
        if key not in given:
            raise InputError(f"{key}: is missing")
    for key, needed in _NEEDS.items():
        if key in given and needed not in given:
            raise InputError(f"{needed}: is missing, and {key} needs it")
    return given


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _size(key: str, value: Any, limit: int, what: str) -> int:
    if not _is_list(value):
        raise InputError(f"{key}: must be a list of lists")
    if len(value) > limit:
        raise InputError(f"{key}: has {len(value)} {what}; the limit is {limit}")
    return len(value)


def _columns(key: str, given: dict[str, Any]) -> int:
    if key not in given:
        return 0
    if not _size(key, given[key], MAX_STATES, "rows"):
        raise InputError(f"{key}: must have one row for each state")
    return _size(key, given[key][0], MAX_SIGNALS, "columns")


def _number(key: str, value: Any) -> float:
    # Text is let through because YAML 1.1 reads 1e5 as text.
    try:
        if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
            raise ValueError
        number = float(value)
    except (ValueError, OverflowError):
        shown = repr(value[:20]) if isinstance(value, str) else f"a {type(value).__name__}"
        raise InputError(f"{key}: has {shown} where a number belongs") from None
    if not math.isfinite(number):
        raise InputError(f"{key}: has {number}, but every number must be finite")
    if abs(number) > MAX_MAGNITUDE:
        raise InputError(f"{key}: has {number:g}; the limit is ±{MAX_MAGNITUDE:g}")
    return number


def _array(key: str, value: Any, shape: tuple[int, ...], expected: str = "") -> Array:
    def read(item: Any, depth: int) -> Any:
        if depth == len(shape) and not _is_list(item):
            return _number(key, item)
        if depth == len(shape) or not _is_list(item) or len(item) != shape[depth]:
            wanted = expected or "nested lists of shape " + " × ".join(map(str, shape))
            raise InputError(f"{key}: must be {wanted}")
        return [read(entry, depth + 1) for entry in item]

    return np.array(read(value, 0), dtype=float).reshape(shape)


def _box(key: str, value: Any, rows: int) -> Array:
    box = _array(key, value, (rows, 2), f"a list of {rows} [low, high], one per component")
    for index, (low, high) in enumerate(box, start=1):
        if low > high:
            raise InputError(
                f"{key}: interval {index} is empty: low {low:g} is above high {high:g}"
            )
    return box


def _pieces(key: str, value: Any, name: str) -> tuple[Array, list[Any]]:
    """When each piece starts, and what it has under `name`. A plain value is one piece."""
    if not (_is_list(value) and len(value) and isinstance(value[0], Mapping)):
        return np.zeros(1), [value]
    _size(key, value, MAX_PIECES, "pieces")
    if any(not isinstance(piece, Mapping) or set(piece) != {"from", name} for piece in value):
        raise InputError(f"{key}: each piece must have just the keys 'from' and '{name}'")
    starts = np.array([_number(key, piece["from"]) for piece in value])
    if starts[0] != 0 or np.any(np.diff(starts) <= 0):
        raise InputError(f"{key}: the times under 'from' must start at 0 and grow")
    return starts, [piece[name] for piece in value]


def _schedule(key: str, value: Any, rows: int) -> SignalBounds:
    starts, boxes = _pieces(key, value, "bounds")
    return SignalBounds(starts, np.array([_box(key, box, rows) for box in boxes]))


def _signal(key: str, value: Any, rows: int, step: float | None) -> SignalBounds:
    starts, values = _pieces(key, value, "value")
    expected = f"a list of {rows} numbers, one per column of B, or pieces with such a 'value'"
    held = np.array([_array(key, entry, (rows,), expected) for entry in values])
    if step is not None:
        on_grid = np.round(starts / step) * step
        off = np.abs(starts - on_grid) > _ON_A_STEP * step
        if off.any():
            raise InputError(
                f"{key}: changes at {starts[off][0]:.12g}, but is held over each step of {step:g}"
            )
        starts = on_grid
    return SignalBounds(starts, around(held, 0.0))


def _weight(key: str, value: Any, size: int) -> Array:
    if _is_list(value):
        weight = _array(key, value, (size, size), f"a number or a {size} × {size} matrix")
    else:
        weight = _number(key, value) * np.eye(size)
    least = np.linalg.eigvalsh(weight).min(initial=0.0)
    if not np.allclose(weight, weight.T) or least < -1e-12 * np.abs(weight).max(initial=0.0):
        raise InputError(f"{key}: must be symmetric and positive semidefinite")
    return weight


def _times(given: dict[str, Any]) -> dict[str, Any]:
    times = {key: _number(key, given[key]) for key in _TIMES if key in given}
    for key, seconds in times.items():
        if seconds <= 0:
            raise InputError(f"{key}: must be positive, not {seconds:g}")
    if "step" in times:
        for key, seconds in times.items():
            if seconds > MAX_STEPS * times["step"] * (1 + 1e-9):
                raise InputError(
                    f"{key}: is {seconds / times['step']:.6g} times step; "
                    f"the limit is {MAX_STEPS} steps"
                )
    for key in ("step", "application_time"):
        if times.get(key, 0.0) > times.get("horizon", math.inf):
            raise InputError(f"{key}: must not be longer than horizon")
    if times.get("excitation_window", 0.0) > times.get("duration", math.inf):
        raise InputError("excitation_window: must not be longer than duration, or it never fills")
    return times
