"""What goes into the lane keeper and what comes out. SI units; left is positive."""

import math
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config

STATE_NAMES = ("lateral_error", "heading_error", "lateral_velocity", "yaw_rate", "steering_angle")


@dataclass(frozen=True)
class Measurement:
    """The centre of gravity at one instant: pose in the lane's frame, twist in the body frame."""

    time: float
    """The stamp, in s on any one clock."""
    x: float
    y: float
    yaw: float
    vx: float
    vy: float | None = None
    """None where it is not measured, as for the other optional signals."""
    yaw_rate: float = 0.0
    ay: float | None = None
    """What an accelerometer reads: v̇y + vx·r."""
    yaw_acceleration: float | None = None
    steering_angle: float | None = None
    """The measured road-wheel angle, before `steering.scale`."""
    position_sigma: float | None = None
    """The localiser's larger standard deviation of x and y, for `odometry.covariance_sigmas`."""
    heading_sigma: float | None = None
    """The same for the yaw."""


@dataclass(frozen=True)
class Estimate:
    """What is known of the car and the road, and whether the measurements still agree with it."""

    stiffness: Array
    """The box around Θ̂: [[front low, front high], [rear low, rear high]]."""
    nominal: Array
    """The likeliest (front, rear) inside the box. It aims the car; no bound rests on it."""
    steering_offset: float = 0.0
    """True wheel angle minus the reported (and commanded) one."""
    steering_offset_error: float = 0.0
    bank: float = 0.0
    """Steady lateral acceleration that the tyres do not explain, which adds to v̇y."""
    bank_error: float = 0.0
    """The two errors bound what is left, on top of `bounds.*_disturbance`."""
    lateral_velocity_usable: bool = True
    """False once the reported vy is seen to be a placeholder, such as a constant 0."""
    status: str = "prior"
    """`learning` or `changed` from an estimator that is following the grip; else `prior`."""
    fault: str = ""
    """The likely cause while measurements contradict the model or the bounds; else empty."""
    severe: bool = False
    """The fault means that steering cannot be trusted, so the car must stop and not just slow."""
    dropped: int = 0
    """Samples thrown away as spikes or not finite."""
    stiffness_ratio: tuple[float, float] = (0.0, math.inf)
    """Bounds on front stiffness over rear stiffness. Θ̂ is the part of the box within them."""
    fault_code: str = ""
    """The code of `fault`, if the table of faults has one."""

    @property
    def is_level(self) -> bool:
        """A bank of exactly 0, with no error, says that the road is level and stays so."""
        return not (self.bank or self.bank_error)

    @classmethod
    def prior(cls, config: Config) -> "Estimate":
        box = np.array([config.tyres.front_stiffness, config.tyres.rear_stiffness])
        return cls(box, box.mean(axis=1))


@dataclass(frozen=True)
class Tube:
    """Bounds on every state that the plan can lead to.

    The columns are the lateral error, the heading error, vy, the yaw rate and the road-wheel angle.
    """

    time: Array
    """(k,), on the measurement's clock."""
    lower: Array
    """(k, 5)."""
    upper: Array
    """(k, 5)."""
    progress: Array
    """(k,): planned distance along the lane."""
    speed: Array
    """(k,): planned speed."""
    terminal: Array | None = None
    """(5, 2): [low, high] of each state from the end of the tube on, if that is bounded."""


@dataclass(frozen=True)
class Output:
    """The command, as in `AckermannDrive`, and the evidence for it."""

    steering_angle: float
    """In the car's own units: the road wheels turn `steering.scale` times as far."""
    speed: float
    """The car is taken to approach it with the lag `speed.time_constant`, after `speed.delay`."""
    acceleration: float
    """The size of the change towards `speed`. As in `AckermannDrive`, it is never negative."""
    certified: bool
    """The promise of `control.guarantee` holds."""
    mode: str
    """`feedback`, `mpc`, `holding`, `fallback` or `stopping`."""
    reason: str
    """Why the step is not certified; empty when it is."""
    stiffness: Array
    """The box around Θ̂ in N/rad: [[front low, front high], [rear low, rear high]]."""
    tube: Tube | None = None
    """A step that is not certified may have one too, which promises nothing."""
    margin: float = 0.0
    """Least distance from any wheel in the tube to an edge, in m; 0 without a tube."""
    state: Array | None = None
    """The measured (5,) state in lane coordinates, when there is a lane and a measurement."""
    progress: float = 0.0
    """Distance along the lane; it goes on growing from lap to lap."""
    dropped: int = 0
    """Measurements thrown away so far."""
    stiffness_ratio: tuple[float, float] = (0.0, math.inf)
    """Bounds on front stiffness over rear stiffness. Θ̂ is the part of the box within them."""
    notice: str = ""
    """What is unusual but no fault, such as a widened bound or following the last verified stop."""
    faults: tuple[str, ...] = ()
    """The codes of the faults in force, the gravest first. `reason` is the first one's sentence."""
    certified_for: float = 0.0
    """Seconds for which the lane is proved to be kept, also when that is too short for `certified`.
    Infinite with a verified stop."""
    limited_by: str = ""
    """What sets the speed: `target`, `limit`, `bend`, `lane_end`, `tube` or `fault`."""
    bank: tuple[float, float] = (0.0, 0.0)
    """[low, high] of the bank's pull in m/s², as the certificate assumes it."""
    steering_offset: tuple[float, float] = (0.0, 0.0)
    """The same for the steering offset."""
    stop: Tube | None = None
    """Under `control.guarantee: stop`, the verified stop up to rest. `tube` is its start."""
    intervened: bool = False
    """A command was proposed, and the keeper's own goes out instead."""
    intervention: str = ""
    """Why the proposed command was refused."""
