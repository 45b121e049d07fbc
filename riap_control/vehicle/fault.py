"""The reasons for which a step can lack a certificate.

`supervision/fault_table.py` gives each code its text, severity, hold time and response.
"""

from enum import Enum, auto
from typing import Any, NamedTuple


class Code(str, Enum):
    """The values, such as `"pose_jump"`, are public and stay the same in every release."""

    @staticmethod
    def _generate_next_value_(name: str, *_: Any) -> str:  # type: ignore[override]
        return name.lower()

    # From the caller
    STOP_REQUESTED = auto()
    SHUTTING_DOWN = auto()
    NO_LANE = auto()
    LANE_STALE = auto()
    COMMAND_LATE = auto()
    INTERNAL_ERROR = auto()
    # From the front end
    MEASUREMENT_MISSING = auto()
    MEASUREMENT_DROPPED = auto()
    ODOMETRY_FROZEN = auto()
    ODOMETRY_LOST = auto()
    TWO_CLOCKS = auto()
    SLOW_ODOMETRY = auto()
    UNEVEN_STEPS = auto()
    TWIST_FRAME = auto()
    POSE_JUMP = auto()
    POSE_MISMATCH = auto()
    POSE_STUCK = auto()
    POSE_UNCERTAIN = auto()
    YAW_RATE_MISMATCH = auto()
    YAW_RATE_WRONG = auto()
    HEADING_BIAS = auto()
    REVERSING = auto()
    WHEELS_ASTRAY = auto()
    STEERING_LATE = auto()
    SPEED_ASTRAY = auto()
    NOT_SLOWING = auto()
    ACCELERATION_HIGH = auto()
    # From the estimator
    STEERING_SIGN = auto()
    STEERING_GAIN_LOW = auto()
    STEERING_GAIN_HIGH = auto()
    WHEELS_NOT_FOLLOWING = auto()
    STEERING_MISMATCH = auto()
    IMU_MISMATCH = auto()
    ODOMETRY_POINT = auto()
    TYRES_SATURATED = auto()
    GRIP_CHANGED = auto()
    FRONT_GRIP_CHANGED = auto()
    SLIP_UNEXPLAINED = auto()
    GRIP_OUTSIDE_SET = auto()
    ESTIMATOR_FAULT = auto()
    ESTIMATOR_SEVERE = auto()
    # From the monitors
    WRONG_WAY = auto()
    FAR_FROM_LANE = auto()
    WHEELS_TURNED = auto()
    TAIL_SLIDING = auto()
    STEERING_SUSPECT = auto()
    DRIFTING_OUT = auto()
    LEAVING_LANE = auto()
    ESCAPE_LATERAL = auto()
    ESCAPE_HEADING = auto()
    ESCAPE_SIDESLIP = auto()
    ESCAPE_YAW_RATE = auto()
    ESCAPE_WHEEL_ANGLE = auto()
    # From the verifier
    PROPOSAL_TOO_QUICK = "proposal_too_quick"
    PROPOSAL_TOO_FAR = "proposal_too_far"
    INVALID_PROPOSAL = auto()
    MODELS_PENDING = auto()
    TUBE_AT_EDGE = auto()
    TUBE_ANGLE_LIMIT = auto()
    SERVO_UNSETTLED = "servo_unsettled"
    TUBE_RATE_LIMIT = auto()
    TUBE_UNBOUNDED = auto()
    TUBE_TOO_WIDE = auto()
    TUBE_PAST_END = auto()
    NO_STOP = "no_stop"
    WEAK_BRAKES = auto()
    # From a held certificate
    PLAN_EXPIRED = auto()
    STEP_MISSED = auto()
    LANE_CHANGED = auto()
    SENSOR_LOST = auto()
    WHEEL_GAP_GREW = auto()
    SPEED_LEFT_PLAN = auto()
    ESTIMATE_MOVED = "estimate_moved"
    ESTIMATE_GREW = auto()
    # From the paper's keeper, for every cause
    PAPER_DESIGN = auto()


class Fault(NamedTuple):
    code: Code
    detail: str = ""
    """Fills the `{}` in the code's text, if that has one."""
