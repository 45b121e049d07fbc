"""Numbers as spreadsheets and loggers spell them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime, timezone

import numpy as np

from riap_control.arrays import Array

_MISSING = {"", "-", "--", "na", "n/a", "null", "none"}
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\ufeff": "", "\u200b": "", "\x1a": "", "\0": ""}
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '])\d{2,3}(?:\2\d{3})*)(?!\2)([.,]\d*)?")
_CLOCK = re.compile(
    r"(?:(\d{4}-\d\d-\d\d)[T ])?(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?) ?(Z|[-+][\d:]+)?"
)


def tidy(cell: str) -> str:
    """`cell` without padding, and with ASCII in place of its lookalikes."""
    return unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES).strip()


def is_number(cell: str) -> bool:
    try:
        return not math.isnan(number(cell, "."))
    except ValueError:
        return False


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark of the first cell that shows it beyond doubt, which 1,234 does not."""
    for cell in cells:
        if ("." in cell or "," in cell) and is_number(cell):
            cell = tidy(cell)
            last = cell[max(cell.rfind("."), cell.rfind(","))]
            if cell.count(last) > 1:
                return "." if last == "," else ","
            if not _EITHER.fullmatch(cell):
                return last
    return None


def number(cell: str, mark: str) -> float:
    """The value of a cell, NaN if it is empty. `mark` decides what 1,234 and 1.234 mean."""
    cell = tidy(cell).lstrip("'")
    if cell.casefold() in _MISSING or cell.startswith("#"):  # such as #N/A
        return math.nan
    if _EITHER.fullmatch(cell):
        return float(cell.replace(",", ".") if mark in cell else re.sub("[.,]", "", cell))
    grouped = _GROUPED.fullmatch(cell)
    if grouped and grouped[1][-4] == grouped[2]:
        cell = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    return float(cell.replace(",", "."))


def seconds(cell: str) -> float:
    """The value of 12:30:01.5, or of 2024-05-01T12:30:01.5Z, in seconds."""
    parts = _CLOCK.fullmatch(tidy(cell))
    if not parts:
        raise ValueError(cell)
    day, hours, minutes, rest, zone = parts.groups()
    start = 0.0
    if day:
        offset = (zone or "Z").replace("Z", "+00:00")
        midnight = datetime.strptime(day + offset.ljust(5, "0"), "%Y-%m-%d%z")
        start = midnight.astimezone(timezone.utc).timestamp()
    return start + 3600 * int(hours or 0) + 60 * int(minutes) + float(rest.replace(",", "."))


def plain_numbers(cells: Sequence[str], mark: str) -> Array | None:
    """All the values at once, or None if some cell needs a closer look."""
    if mark == ",":
        if any("." in cell for cell in cells):
            return None
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        return np.array([cell or "nan" for cell in cells], dtype=np.float64)
    except ValueError:
        return None
