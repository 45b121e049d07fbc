"""`riap/status`: what `mpc_node` decided at each step, and whether the car was told."""

import math
from dataclasses import dataclass

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.ros.io.messages import read_record, record_message, seconds
from riap_control.vehicle.signals import STATE_NAMES, Output

_NUMBERS = ("steering_angle", "speed", "acceleration", "margin", "progress")
_TEXT = ("mode", "reason")
_LATER = (
    "faults", "certified_for", "limited_by", "bank", "steering_offset", "intervened",
    "intervention",
)  # fmt: skip
"""Keys that a status from an older release lacks."""


@dataclass(frozen=True)
class Status:
    """One step. The tube and the stop of `out` travel on their own topics."""

    time: float
    out: Output
    engaged: bool
    step_time: float
    terminal: Array | None

    def message(self) -> DiagnosticArray:
        (low, high), stop = self.out.stiffness_ratio, self.out.stop
        values = {key: getattr(self.out, key) for key in (*_TEXT, *_NUMBERS, *_LATER, "stiffness")}
        values.update(
            certified=bool(self.out.certified),
            engaged=self.engaged,
            step_time=self.step_time,
            terminal=self.terminal,
            stop_distance=stop and float(stop.progress[-1] - stop.progress[0]),
            stiffness_ratio=[low, high if high < math.inf else None],  # JSON has no infinity.
        )
        return record_message("step", self.time, values)

    @classmethod
    def read(cls, message: DiagnosticArray) -> "Status":
        values = read_record(message, (*_TEXT, "limited_by", "intervention"))
        try:
            low, high = values.get("stiffness_ratio", (0.0, None))
            later = {key: values[key] for key in _LATER if key in values}
            out = Output(
                **{
                    key: tuple(value) if isinstance(value, list) else value
                    for key, value in later.items()
                },  # type: ignore[arg-type]
                stiffness_ratio=(float(low), math.inf if high is None else float(high)),
                certified=values["certified"] is True,
                stiffness=np.array(values["stiffness"], float).reshape(2, 2),
                **{key: values[key] for key in _TEXT},
                **{key: float(values[key]) for key in _NUMBERS},  # type: ignore[arg-type]
            )
            terminal = values["terminal"]
            if terminal is not None:
                terminal = np.array(terminal, float).reshape(len(STATE_NAMES), 2)
            time, engaged = seconds(message.header.stamp), values["engaged"] is True
            return cls(time, out, engaged, float(values["step_time"]), terminal)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"a value is missing or malformed: {error}") from None
