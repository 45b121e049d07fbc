"""A drive against time, for the report: its signals, states and losses of the certificate."""

import math
from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.signals import Output

SIGNALS = (
    "time", "x", "y", "lane_heading", "left", "right", "lateral_error", "tube_low", "tube_high",
    "speed", "speed_command", "steering_angle", "steering_command", "steering_applied",
    "lateral_acceleration", "longitudinal_acceleration", "certified_for", "front_low", "front_high",
    "true_front", "rear_low", "rear_high", "true_rear", "bank_low", "bank_high", "offset_low",
    "offset_high",
)  # fmt: skip
STRIPS = ("mode", "fault", "limit", "reason")
MAX_STEPS = 100_000  # 83 minutes at 20 Hz; a longer drive keeps every second step, and so on
MAX_SPANS = 50_000  # of each strip
MAX_LOSSES = 10_000
_REASON_LENGTH = 300  # characters


class Strip:
    """The text that was in force at each time, kept as the times at which it changes."""

    def __init__(self) -> None:
        self.starts: list[float] = []
        self.texts: list[str] = []

    def add(self, time: float, text: str) -> None:
        if (not self.texts or text != self.texts[-1]) and len(self.texts) < MAX_SPANS:
            self.starts.append(time)
            self.texts.append(text if len(self.texts) < MAX_SPANS - 1 else "not recorded")


class Timeline:
    """Signals are thinned in a very long drive. Strips and losses are exact to the step."""

    def __init__(self, period: float) -> None:
        self.strips = {name: Strip() for name in STRIPS}
        self.losses: list[dict[str, Any]] = []
        """Each run of steps without a certificate. `fault` and `reason` are of its first step."""
        self.loss_count = 0
        self.end = 0.0
        self._period = period
        self._origin: list[float] = []
        """The first time and position, which single precision could not hold."""
        self._values = array("f")
        self._stride, self._seen = 1, 0
        self._loss: dict[str, Any] | None = None

    def add(self, signals: Mapping[str, float], out: Output | None) -> None:
        """One step. A signal that is left out is unknown."""
        time = signals["time"]
        self.end = time + self._period
        faults = tuple(getattr(out, "faults", ()))
        reason = "there is no command" if out is None else out.reason[:_REASON_LENGTH]
        certified = out is not None and bool(out.certified)
        mode = "silent" if out is None else out.mode
        texts = (
            mode if certified else f"{mode}, not certified",
            faults[0] if faults else "",
            getattr(out, "limited_by", ""),
            reason,
        )
        for name, text in zip(STRIPS, texts, strict=True):
            self.strips[name].add(time, text)
        if certified:
            self._loss = None
        else:
            self._add_loss(time, faults, reason)
        if len(self._values) >= MAX_STEPS * len(SIGNALS):
            self._values, self._stride = array("f", self._table()[::2].tobytes()), 2 * self._stride
        if self._seen % self._stride == 0:
            self._add_row({**signals, **_promises(out)})
        self._seen += 1

    def signals(self) -> dict[str, Array]:
        columns = dict(zip(SIGNALS, self._table().T.astype(float), strict=True))
        for name, origin in zip(SIGNALS, self._origin, strict=False):
            columns[name] += origin
        return columns

    def _table(self) -> np.ndarray:
        return np.array(self._values, np.float32).reshape(-1, len(SIGNALS))

    def _add_row(self, signals: Mapping[str, float]) -> None:
        row = [signals.get(name, math.nan) for name in SIGNALS]
        self._origin = self._origin or [value if math.isfinite(value) else 0.0 for value in row[:3]]
        row[:3] = [value - origin for value, origin in zip(row, self._origin, strict=False)]
        self._values.extend(row)

    def _add_loss(self, time: float, faults: tuple[str, ...], reason: str) -> None:
        if self._loss is None:
            self._loss = {
                "start": round(time, 6),
                "end": time,
                "fault": faults[0] if faults else "",
                "reason": reason,
                "faults": [],
            }
            self.loss_count += 1
            if len(self.losses) < MAX_LOSSES:
                self.losses.append(self._loss)
        self._loss["end"] = round(self.end, 6)
        self._loss["faults"] += [code for code in faults if code not in self._loss["faults"]]


def _promises(out: Output | None) -> dict[str, float]:
    """What a controller says beside its command. Another controller may say less than ours."""
    if out is None:
        return {}
    values = {"speed_command": out.speed, "certified_for": getattr(out, "certified_for", math.nan)}
    if out.tube is not None:  # also without a certificate, since it shows what does not fit
        values.update(tube_low=out.tube.lower[:, 0].min(), tube_high=out.tube.upper[:, 0].max())
    for name, field in (("bank", "bank"), ("offset", "steering_offset")):
        if (interval := getattr(out, field, None)) is not None:
            values[f"{name}_low"], values[f"{name}_high"] = interval
    return values
