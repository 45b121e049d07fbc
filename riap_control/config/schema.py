"""How a parameter is declared, and how a value is checked against its declaration."""

import math
import numbers
from dataclasses import dataclass, field
from typing import Any

from riap_control.errors import InputError


@dataclass(frozen=True)
class Parameter:
    """One declaration. The type is that of the default; a tuple is a list of reals."""

    key: str
    default: Any
    unit: str
    help: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    interval: bool = False

    def check(self, value: Any) -> Any:
        """Return `value` in the declared type, or raise an `InputError` that names the key."""
        if isinstance(self.default, bool):
            if not isinstance(value, bool):
                raise self._error("true or false", value)
            return value
        if isinstance(self.default, str):
            if not isinstance(value, str):
                raise self._error("text", value)
            return self._choice(value) if self.choices else value
        if isinstance(self.default, tuple):
            return self._list(value)
        number = self._number(value)
        if isinstance(self.default, int):
            if not number.is_integer():
                raise self._error("a whole number", value)
            return int(number)
        return number

    def _choice(self, value: str) -> str:
        for choice in self.choices:
            if choice.casefold() == value.casefold():
                return choice
        raise self._error("one of " + ", ".join(self.choices), value)

    def _list(self, value: Any) -> tuple[float, ...]:
        size = len(self.default)
        if isinstance(value, str | dict) or not hasattr(value, "__len__") or len(value) != size:
            raise self._error("[low, high]" if self.interval else f"{size} numbers", value)
        values = tuple(self._number(item) for item in value)
        if self.interval and values[0] > values[1]:
            raise InputError(f"{self.key}: low {values[0]:g} is above high {values[1]:g}")
        return values

    def _number(self, value: Any) -> float:
        # Text is let through because YAML 1.1 reads 1e5 as text.
        if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
            raise self._error("a number", value)
        try:
            number = float(value)
        except (ValueError, OverflowError):
            raise self._error("a number", value) from None
        if not math.isfinite(number):
            raise self._error("a finite number", value)
        if not self.low <= number <= self.high:
            raise self._error(f"from {self.low:g} to {self.high:g} {self.unit}".strip(), value)
        return number

    def _error(self, expected: str, value: Any) -> InputError:
        shown = f"a list of {len(value)}" if isinstance(value, list | dict) else repr(value)[:60]
        return InputError(f"{self.key}: must be {expected}, not {shown}")


def parameter(
    default: Any,
    unit: str,
    help: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    choices: tuple[str, ...] = (),
    interval: bool = False,
) -> Any:
    """Declare a field of a section."""
    declaration = Parameter("", default, unit, help, low, high, choices, interval)
    return field(default=default, metadata={"parameter": declaration})
