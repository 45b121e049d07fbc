"""Column headings, and the units written in them."""

import math
import re
import unicodedata

_DEGREE = math.pi / 180
_UNITS: dict[str, dict[str, float]] = {
    "length": {
        "m metre metres meter meters": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft feet": 0.3048,
    },
    "time": {
        "s sec secs second seconds": 1.0, "ms msec": 1e-3, "us μs usec": 1e-6, "ns nsec": 1e-9,
        "min": 60.0,
    },
    "angle": {"rad radian radians": 1.0, "deg degree degrees": _DEGREE, "mrad": 1e-3},
    "latitude or longitude": {"deg degree degrees dd": 1.0, "rad radian radians": 1 / _DEGREE},
    "speed": {
        "m/s mps ms ms-1": 1.0, "km/h kmh kph kmph": 1 / 3.6, "mph": 0.44704, "ft/s": 0.3048,
        "cm/s": 1e-2, "mm/s": 1e-3,
    },
    "angular rate": {
        "rad/s radps rads rad/sec 1/s": 1.0, "deg/s degps degs dps deg/sec": _DEGREE,
        "mrad/s": 1e-3,
    },
    "acceleration": {"m/s2 mps2 ms2 m/s/s mpss ms-2": 1.0, "g": 9.80665, "ft/s2": 0.3048},
}  # fmt: skip
_GAP = r"\s+in\s+|[\s_/,.-]+|(?=°)"
_BRACKETS = re.compile(r"(.*)[(\[{]([^()\[\]{}]*)[)\]}]\s*$")


def plain(name: str) -> str:
    """`name` without what varies between spellings: case, spaces and punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKC", name).casefold() if c.isalnum())


def scale(unit: str, kind: str) -> float | None:
    """The factor from `unit` to SI, or None if it is no unit of this `kind`. No unit gives 1."""
    spelling = unicodedata.normalize("NFKC", unit).casefold().replace("°", "deg")
    spelling = re.sub(r"[\s^*()\[\]]", "", spelling).replace("_per_", "/").replace("_", "/")
    if not spelling:
        return 1.0
    return next((size for names, size in _UNITS[kind].items() if spelling in names.split()), None)


def unit_names(kind: str) -> str:
    return ", ".join(names.split()[0] for names in _UNITS[kind])


def is_unit(text: str) -> bool:
    return bool(text.strip()) and any(scale(text, kind) is not None for kind in _UNITS)


def unit_of(heading: str, names: tuple[str, ...], kind: str) -> str | None:
    """The unit in `heading` ("" for none) if it is one of the plain `names`; otherwise None.

    `Speed (km/h)`, `speed_kph` and `SPEED in km/h` are all `speed`.
    """
    if len(heading) > 200:
        return None
    if bracketed := _BRACKETS.match(heading):
        inner = unit_of(bracketed[1].strip(), names, kind)
        return None if inner is None else bracketed[2].strip()
    if plain(heading) in names and not heading.rstrip().endswith(("°", "%")):
        return ""
    for gap in re.finditer(_GAP, heading):
        unit = heading[gap.end() :]
        if plain(heading[: gap.start()]) in names and scale(unit, kind) is not None:
            return unit
    return None


def unit_in(heading: str, kind: str) -> str:
    """The unit that ends a heading of any name, or ""."""
    if bracketed := _BRACKETS.match(heading[-200:]):
        return "" if bracketed[2].strip().isdigit() else bracketed[2].strip()
    ends = (heading[gap.end() :] for gap in re.finditer(_GAP, heading))
    return next((end for end in ends if scale(end, kind) is not None), "")
