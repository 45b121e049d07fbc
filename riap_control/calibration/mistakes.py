"""The usual mistakes of sign and unit, tried one by one on a log that does not fit."""

from dataclasses import replace

import numpy as np

from riap_control.calibration.chassis import Chassis
from riap_control.calibration.findings import Findings
from riap_control.calibration.recording import Motion
from riap_control.config import Config

_EXCERPT = 300.0  # s
_DEGREE = np.pi / 180
_REPAIRS = (
    ("steering has the opposite sign", "--scale steering=-1", {"steering": -1}),
    ("yaw_rate has the opposite sign", "--scale yaw_rate=-1", {"yaw_rate": -1}),
    ("vy has the opposite sign", "--scale vy=-1", {"vy": -1}),
    ("ay has the opposite sign", "--scale ay=-1", {"ay": -1}),
    ("ay is in g", "--unit ay=g", {"ay": 9.80665}),
    ("steering is in degrees", "--unit steering=deg", {"steering": _DEGREE}),
    ("yaw_rate is in deg/s", "--unit yaw_rate=deg/s", {"yaw_rate": _DEGREE}),
    (
        "steering and yaw_rate are in degrees", "--unit steering=deg --unit yaw_rate=deg/s",
        {"steering": _DEGREE, "yaw_rate": _DEGREE},
    ),
    ("vx is in km/h", "--unit vx=km/h", {"vx": 1 / 3.6}),
    ("vx and vy are in km/h", "--unit vx=km/h --unit vy=km/h", {"vx": 1 / 3.6, "vy": 1 / 3.6}),
    ("vx is in mph", "--unit vx=mph", {"vx": 0.44704}),
)  # fmt: skip


def likely_mistake(motion: Motion, config: Config) -> str:
    """The change of sign or unit with which the reported `motion` would fit, or an empty string."""
    length = round(_EXCERPT / motion.step)
    turned = np.cumsum(abs(motion.turning))
    start = int(np.argmax(turned[length:] - turned[:-length])) if len(turned) > length else 0
    motion = motion.part(slice(start, start + length))
    found = []
    for mistake, option, factors in _REPAIRS:
        if all(getattr(motion, name) is not None for name in factors):
            changes = {name: getattr(motion, name) * factor for name, factor in factors.items()}
            findings = Findings()
            verdict = Chassis(replace(motion, **changes), config, findings).identify()
            if verdict.fit and not (verdict.problem or findings.problem):
                found.append((verdict.fit.spread.max(), f"it looks as if {mistake}: try {option}"))
    return min(found)[1] if found else ""
