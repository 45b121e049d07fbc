"""An IMU's readings in the car's axes, however it is mounted."""

import math
from typing import Any

_SQUARE = 1e-6
"""rad. An axis this near to a right angle adds nothing, and a planar IMU may leave it NaN."""


class Mounting:
    """Turned by roll, pitch and yaw about the car's fixed x, y and z axes, in that order."""

    def __init__(self, roll: float = 0.0, pitch: float = 0.0, yaw: float = 0.0) -> None:
        self.angles = roll, pitch, yaw
        (sr, cr), (sp, cp), (sy, cy) = ((math.sin(a), math.cos(a)) for a in self.angles)
        self._left = _weights(sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr)
        self._up = _weights(-sp, cp * sr, cp * cr)

    @classmethod
    def of_quaternion(cls, x: float, y: float, z: float, w: float) -> "Mounting":
        """Yaw first, and the others from it, so that it holds at a pitch of 90° too."""
        yaw = math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
        cos, sin = math.cos(yaw / 2), math.sin(yaw / 2)
        x, y, z, w = cos * x + sin * y, cos * y - sin * x, cos * z - sin * w, cos * w + sin * z
        roll = math.atan2(2 * (w * x - y * z), w * w - x * x + y * y - z * z)
        pitch = math.atan2(2 * (w * y - x * z), w * w + x * x - y * y - z * z)
        return cls(roll, pitch, yaw)

    def left(self, vector: Any) -> float:
        """The car's y of something with `x`, `y` and `z` in the IMU's axes."""
        return sum(weight * getattr(vector, axis) for axis, weight in self._left)

    def up(self, vector: Any) -> float:
        return sum(weight * getattr(vector, axis) for axis, weight in self._up)


def _weights(*row: float) -> list[tuple[str, float]]:
    return [(axis, each) for axis, each in zip("xyz", row, strict=True) if abs(each) > _SQUARE]
