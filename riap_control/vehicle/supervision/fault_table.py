"""The one table of faults: what each says, how grave it is, how long it lasts and what is done.

Rows run from the gravest to the mildest. A step's `reason` is the first that is in force, and its
response the strongest among them. scripts/reference.py writes the table into the docs.
"""

from collections.abc import Iterable
from enum import Enum, IntEnum
from typing import NamedTuple

from riap_control.vehicle.fault import Code, Fault


class Severity(Enum):
    UNPROVEN = "unproven"
    """The assumptions hold, but the tube does not keep its limits for long enough."""
    INFO = "info"
    """A premise is missing, but nothing speaks against the model."""
    ALARM = "alarm"
    """Measurements contradict the model or the bounds, so nothing new is learnt for steering."""
    CRITICAL = "critical"
    """An alarm with which the car must not drive on."""


class Response(IntEnum):
    """From the mildest to the strongest. docs/reference/faults.md describes each."""

    CARRY_ON = 0
    BRIDGE = 1
    EASE_OFF = 2
    BRAKE = 3
    WAIT = 4
    STOP = 5
    RECOVER = 6
    FREEZE = 7


class Row(NamedTuple):
    severity: Severity
    response: Response
    hold: float
    """s at full size, for which it stays in force after its last sign."""
    text: str
    backs_off: bool = False
    """Its hold doubles each time that it soon comes back."""


_UNPROVEN, _INFO, _ALARM, _CRITICAL = Severity
_CARRY_ON, _BRIDGE, _EASE_OFF, _BRAKE, _WAIT, _STOP, _RECOVER, _FREEZE = Response
_HOLD = 0.5
"""s: ten samples, so that an error which shows only in some of them gets no certificate between."""

# fmt: off
TABLE: dict[Code, Row] = {
    Code.INTERNAL_ERROR: Row(_CRITICAL, _FREEZE, 0, "internal error: {}"),
    Code.SHUTTING_DOWN: Row(_INFO, _STOP, 0, "shutting down"),
    Code.NO_LANE: Row(_INFO, _FREEZE, 0, "no lane has been set"),
    Code.STOP_REQUESTED: Row(_INFO, _STOP, 0, "{}"),
    Code.LANE_STALE: Row(_INFO, _STOP, 0, "the lane is stale"),
    Code.ODOMETRY_LOST: Row(_CRITICAL, _STOP, 0, "no usable odometry for {} s"),
    Code.YAW_RATE_WRONG: Row(_CRITICAL, _STOP, 0,
        "the yaw rate contradicts the heading: check the sign and the unit of the yaw rate"),
    Code.TWIST_FRAME: Row(_CRITICAL, _STOP, 0,
        "the twist seems to be in the map frame; it must be in the body frame"),
    Code.REVERSING: Row(_INFO, _FREEZE, 0, "the car is reversing"),
    Code.POSE_STUCK: Row(_CRITICAL, _STOP, _HOLD,
        "the pose still does not move as the twist says: check the frames, the stamps and the "
        "bounds"),
    Code.FAR_FROM_LANE: Row(_CRITICAL, _FREEZE, 0,
        "the car is {} m from the lane: check the frames and the map's origin"),
    Code.WRONG_WAY: Row(_CRITICAL, _FREEZE, 0,
        "the car faces the wrong way: {}° from the direction of the lane"),
    Code.TWO_CLOCKS: Row(_ALARM, _BRAKE, _HOLD,
        "the stamps keep jumping: two sources of odometry, on two clocks, may share the topic"),
    Code.YAW_RATE_MISMATCH: Row(_ALARM, _EASE_OFF, _HOLD,
        "the yaw rate does not match the change of the heading: check the yaw rate's bias, "
        "bounds.yaw_rate and bounds.heading"),
    Code.STEERING_LATE: Row(_ALARM, _EASE_OFF, _HOLD,
        "the car turns about {} s after its commands: check steering.delay and "
        "steering.time_constant"),
    Code.STEERING_SIGN: Row(_CRITICAL, _RECOVER, 0,
        "the car turns against its steering: the steering sign is wrong, or the car is sliding"),
    Code.STEERING_GAIN_LOW: Row(_CRITICAL, _RECOVER, 0,
        "the car turns far less than its steering says: the steering gain is wrong, or the front "
        "tyres have lost their grip"),
    Code.STEERING_GAIN_HIGH: Row(_CRITICAL, _RECOVER, 0,
        "the car turns far more than its steering says: the steering gain is wrong, or the rear "
        "tyres have lost their grip"),
    Code.WHEELS_NOT_FOLLOWING: Row(_CRITICAL, _RECOVER, 0,
        "the wheels do not follow the steering commands: check the actuator, its gain and its "
        "sign"),
    Code.ESTIMATOR_SEVERE: Row(_CRITICAL, _RECOVER, 0, "{}"),
    Code.STEERING_SUSPECT: Row(_ALARM, _RECOVER, 0,
        "the car seems to turn against its steering, or far less than that says: the steering gain "
        "or sign is wrong, or the car is sliding"),
    Code.TAIL_SLIDING: Row(_ALARM, _BRAKE, 0, "the tail is sliding"),
    Code.ODOMETRY_POINT: Row(_ALARM, _EASE_OFF, _HOLD,
        "the odometry is not that of the centre of gravity, and may be the rear axle's: check "
        "odometry.position and estimator.imu_position"),
    Code.IMU_MISMATCH: Row(_ALARM, _EASE_OFF, _HOLD,
        "the lateral acceleration contradicts the yaw rate and speed: check the sign, frame and "
        "unit of the IMU"),
    Code.TYRES_SATURATED: Row(_ALARM, _BRAKE, _HOLD,
        "the tyres are saturated: the lateral acceleration is above tyres.linear_limit"),
    Code.GRIP_CHANGED: Row(_ALARM, _EASE_OFF, _HOLD,
        "the grip has changed: the tyres no longer answer as they did"),
    Code.FRONT_GRIP_CHANGED: Row(_ALARM, _EASE_OFF, _HOLD,
        "the front axle no longer answers as it did: its grip or the steering gain changed"),
    Code.POSE_UNCERTAIN: Row(_ALARM, _EASE_OFF, _HOLD,
        "the odometry's covariance is larger than the bounds allow: {}"),
    Code.POSE_JUMP: Row(_ALARM, _EASE_OFF, _HOLD,
        "the odometry jumped by more than its bounds allow"),
    Code.POSE_MISMATCH: Row(_ALARM, _EASE_OFF, _HOLD,
        "the pose does not move as the twist says: check the frames, the stamps and the bounds"),
    Code.HEADING_BIAS: Row(_ALARM, _CARRY_ON, _HOLD,
        "the heading is {} rad from the direction of travel: check the heading's offset and "
        "bounds.heading"),
    Code.SLIP_UNEXPLAINED: Row(_ALARM, _EASE_OFF, _HOLD,
        "the slip angles contradict every stiffness in use: a steering offset, a change of grip, "
        "or gusts, bank or sensor errors beyond their bounds"),
    Code.STEERING_MISMATCH: Row(_ALARM, _EASE_OFF, _HOLD,
        "the car does not turn as its steering says: a steering offset, gain or a loss of grip"),
    Code.GRIP_OUTSIDE_SET: Row(_ALARM, _EASE_OFF, _HOLD,
        "the grip is outside the stiffness set in use"),
    Code.ESTIMATOR_FAULT: Row(_ALARM, _EASE_OFF, _HOLD, "{}"),
    Code.ESCAPE_WHEEL_ANGLE: Row(_ALARM, _EASE_OFF, 2 * _HOLD,
        "the wheel angle left its tube: the steering is not as configured, or "
        "bounds.steering_angle is low", True),
    Code.ESCAPE_YAW_RATE: Row(_ALARM, _EASE_OFF, 2 * _HOLD,
        "the yaw rate left its tube: lost grip, a steering fault, or bounds.yaw_rate is low", True),
    Code.ESCAPE_SIDESLIP: Row(_ALARM, _EASE_OFF, 2 * _HOLD,
        "the lateral velocity left its tube: lost grip, a gust, or bounds.lateral_velocity is low",
        True),
    Code.ESCAPE_HEADING: Row(_ALARM, _EASE_OFF, 2 * _HOLD,
        "the heading left its tube: the pose or the lane jumped, or bounds.heading is low", True),
    Code.ESCAPE_LATERAL: Row(_ALARM, _EASE_OFF, 2 * _HOLD,
        "the lateral error left its tube: the position or the lane jumped, or bounds.position is "
        "low", True),
    Code.WHEELS_ASTRAY: Row(_ALARM, _EASE_OFF, _HOLD,
        "the wheel angle is not what the commands give: the steering has play or is not as "
        "configured, or bounds.steering_angle is low"),
    Code.NOT_SLOWING: Row(_ALARM, _BRAKE, _HOLD, "the car does not slow down as commanded"),
    Code.LEAVING_LANE: Row(_ALARM, _STOP, 0, "the car is about to leave the lane"),
    Code.DRIFTING_OUT: Row(_ALARM, _BRAKE, 0, "the car is drifting towards an edge"),
    Code.WHEELS_TURNED: Row(_INFO, _WAIT, _HOLD,
        "the wheels are turned far from the lane's direction: waiting for them to come back"),
    Code.SLOW_ODOMETRY: Row(_INFO, _EASE_OFF, 0,
        "measurements arrive more slowly than control.period"),
    Code.UNEVEN_STEPS: Row(_INFO, _EASE_OFF, 0,
        "steps come up to {} ms early or late: make control.period a multiple of the odometry's"),
    Code.COMMAND_LATE: Row(_INFO, _EASE_OFF, 0, "the command is later than {}"),
    Code.ODOMETRY_FROZEN: Row(_INFO, _BRIDGE, 0,
        "the same measurement keeps arriving: the odometry is stale"),
    Code.MEASUREMENT_DROPPED: Row(_INFO, _BRIDGE, 0,
        "the measurement was dropped: not finite, or a spike"),
    Code.MEASUREMENT_MISSING: Row(_INFO, _BRIDGE, 0, "no measurement has arrived"),
    Code.SPEED_ASTRAY: Row(_INFO, _CARRY_ON, 0,
        "the speed does not follow its commands: check speed.time_constant and bounds.speed"),
    Code.ACCELERATION_HIGH: Row(_INFO, _CARRY_ON, _HOLD,
        "the speed changes faster than bounds.acceleration"),
    Code.PROPOSAL_TOO_QUICK: Row(_INFO, _CARRY_ON, 0,
        "the proposed command is past the steering's limit on angle or rate"),
    Code.PROPOSAL_TOO_FAR: Row(_INFO, _CARRY_ON, 0,
        "taking over from the proposed command would be too abrupt"),
    Code.INVALID_PROPOSAL: Row(_INFO, _EASE_OFF, 0, "the plan is malformed or not finite"),
    Code.MODELS_PENDING: Row(_INFO, _EASE_OFF, 0,
        "Θ̂ has left the prior, and the models for it are still being built"),
    Code.SERVO_UNSETTLED: Row(_INFO, _EASE_OFF, 0,
        "the servo is still answering commands that were unseen, or too quick for its model"),
    Code.TUBE_AT_EDGE: Row(_UNPROVEN, _EASE_OFF, 0, "the tube reaches the edge of the lane{}"),
    Code.TUBE_ANGLE_LIMIT: Row(_UNPROVEN, _EASE_OFF, 0,
        "the tube needs more than the steering angle limit{}"),
    Code.TUBE_RATE_LIMIT: Row(_UNPROVEN, _EASE_OFF, 0,
        "the tube needs more than the steering rate limit{}"),
    Code.TUBE_UNBOUNDED: Row(_UNPROVEN, _EASE_OFF, 0, "the tube is unbounded{}"),
    Code.TUBE_TOO_WIDE: Row(_UNPROVEN, _EASE_OFF, 0, "the tube is too wide for the lane model"),
    Code.TUBE_PAST_END: Row(_UNPROVEN, _CARRY_ON, 0, "the tube passes an end of the lane"),
    Code.NO_STOP: Row(_INFO, _EASE_OFF, 0, "the plan does not bring the car to rest"),
    Code.WEAK_BRAKES: Row(_INFO, _CARRY_ON, 0,
        "the car brakes less than commanded, so it may not stop where the plan does"),
    Code.PLAN_EXPIRED: Row(_INFO, _CARRY_ON, 0, "the held plan has run out"),
    Code.STEP_MISSED: Row(_INFO, _CARRY_ON, 0, "a step of the plan was missed"),
    Code.LANE_CHANGED: Row(_INFO, _CARRY_ON, 0, "the lane has changed since the plan was made"),
    Code.WHEEL_GAP_GREW: Row(_INFO, _CARRY_ON, 0,
        "the wheels may be further from their model than the plan allows for"),
    Code.SENSOR_LOST: Row(_INFO, _CARRY_ON, 0, "a sensor that the plan relies on has stopped"),
    Code.SPEED_LEFT_PLAN: Row(_INFO, _CARRY_ON, 0,
        "the speed has left the plan by more than bounds.speed"),
    Code.ESTIMATE_MOVED: Row(_INFO, _CARRY_ON, 0, "the estimate contradicts the verified stop"),
    Code.ESTIMATE_GREW: Row(_INFO, _CARRY_ON, 0, "the estimate has outgrown the plan"),
    Code.PAPER_DESIGN: Row(_INFO, _CARRY_ON, 0, "{}"),
}
# fmt: on
OF_THE_LANE = frozenset({Code.LANE_STALE, Code.FAR_FROM_LANE, Code.WRONG_WAY, Code.WHEELS_TURNED})
"""These concern only the latest lane. A verified stop is on its own lane, and outlasts them."""
_RANK = {code: rank for rank, code in enumerate(TABLE)}


def sentence(fault: Fault) -> str:
    return TABLE[fault.code].text.format(fault.detail)


def gravest_first(faults: Iterable[Fault]) -> list[Fault]:
    """With each code once."""
    return sorted({f.code: f for f in faults}.values(), key=lambda fault: _RANK[fault.code])


def response_to(faults: Iterable[Fault]) -> Response:
    return max([TABLE[fault.code].response for fault in faults], default=Response.CARRY_ON)


def is_alarming(faults: Iterable[Fault]) -> bool:
    return any(TABLE[fault.code].severity in (_ALARM, _CRITICAL) for fault in faults)
