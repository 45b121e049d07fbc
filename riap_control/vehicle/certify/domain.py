"""The linearisation domain: where the car can be at each step, within an a priori enclosure.

The model's remainders and the limits are bounded over this region. That is sound only if the tube
then stays strictly inside the enclosure, which the verifier checks. Numbers in brackets are the
equations of docs/safety-case.md.
"""

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.certify.problem import ProblemData
from riap_control.vehicle.certify.proposal import ALONG_TRACK
from riap_control.vehicle.model import bicycle as b

_WITHIN_STEP = 0.55
"""The speed is within this share of a step's change from its mean: a half, and a lag's bow."""
_LARGEST_HEADING = 1.2
"""rad. Up to here the car still advances along the lane."""
DEEPEST = 0.5
"""How far towards a bend's centre, as a share of its radius, lane coordinates are trusted."""


class Domain:
    """Arrays have one column per step, and a last one for all time after the tube."""

    def __init__(self, data: ProblemData, enclosure: Array) -> None:
        config, pose = data.car.config, data.car.pose
        body, bounds, period = config.vehicle, config.bounds, config.control.period
        start = np.empty((3 + b.PHYSICAL, len(data.speed)))
        start[:3] = data.speed, data.progress, data.heading
        start[3:] = data.reference[:, : b.PHYSICAL].T
        end = np.empty_like(start)
        end[:, :-1], end[:, -1] = start[:, 1:], start[:, -1]
        mean = (start + end) / 2

        self.enclosure = enclosure
        self.origin = mean[3:]
        """The reference state."""
        self.size = np.abs(self.origin)
        self.most = self.size + enclosure[: b.PHYSICAL]
        """The largest size of each state."""
        self.sin, self.cos = np.sin(self.origin[b.HEADING]), np.cos(self.origin[b.HEADING])
        self.lane_heading = end[2]

        self.speed = mean[0]
        self.gained, advance, self.turned = end[:3] - start[:3]
        self.tolerance = data.speed_error + _WITHIN_STEP * np.abs(self.gained)
        """The true speed is within this of `speed` throughout the step."""
        self.fastest = self.speed + self.tolerance
        self.lattice = data.bank.speeds[data.rows]
        self.off_lattice = np.abs(self.speed - self.lattice) + self.tolerance

        # The lane around the centre of gravity, then around the wheels. After the tube it keeps
        # its last curvature, unless the car is to stop on it.
        heading = self.most[b.HEADING]
        overhang = max(body.front_axle, body.rear_axle) + body.width / 2 * heading
        displaced = pose.at_wheels(body)
        margins = enclosure[ALONG_TRACK] + np.array([[0.0], [1.0]]) * (overhang + displaced) / (
            1 - DEEPEST
        )
        low, high, left, right = data.lane.bounds(start[1] - margins, end[1] + margins)
        if not data.roll_out:
            low[:, -1] = high[:, -1] = data.end_curvature
        self.low, self.high, self.curvature = low[0], high[0], np.maximum(high[0], -low[0])
        self.wheel_curvature = np.maximum(np.array([-low[1], high[1]]), 0.0)
        """How fast the lane can turn away from a left wheel, and from a right one."""
        ahead = np.maximum(end[1] + margins[1] - data.lane_seen_from, 0.0)
        self.room = np.array([left[1], right[1]]) - bounds.lane * ahead - displaced
        sideways = self.most[b.LATERAL] + body.width / 2 + overhang * heading + displaced
        depth = (self.wheel_curvature * sideways).max(axis=0)
        self.valid = (depth <= DEEPEST) & (heading <= _LARGEST_HEADING)
        """Whether lane coordinates are well defined throughout each step."""

        # (10). Progress: ṡ (1 - κ e) = v cos ψ - vy sin ψ, expanded around the reference.
        turn, slide = enclosure[b.HEADING], self.origin[b.SIDE_SPEED]
        pace = self.speed * self.cos - slide * self.sin
        advance[-1] = period * pace[-1]
        self.turned[-1] = advance[-1] * data.end_curvature
        self.advance = advance
        self.drift = self.speed * self.sin + slide * self.cos
        """The reference's own ė."""
        error = np.abs(pace - advance / period)
        error += turn * (np.abs(self.drift) + (self.speed + self.size[b.SIDE_SPEED]) * turn / 2)
        error += _WITHIN_STEP * np.abs(self.gained) * heading * turn
        slewed = pose.heading_drift * (self.fastest + self.most[b.SIDE_SPEED])
        self.wander = pose.drift_rate + slewed
        """(2): what the localiser's frame adds to the velocity."""
        error += pose.drift_rate + slewed * (heading + pose.heading_drift)
        error += pose.heading_drift * self.most[b.SIDE_SPEED]
        inward = np.minimum(self.curvature * self.most[b.LATERAL], DEEPEST)
        self.stretch = inward / (1 - inward)
        sliding = enclosure[b.SIDE_SPEED] * heading
        self.pace_floor = error
        self.pace_per_lateral = advance / period + error + sliding + self.tolerance
        self.pace_per_lateral *= self.curvature / (1 - inward)
        """`pace_error` is the floor, plus this times |e|, plus the heading times vy's error."""
        self.pace_error = error + sliding + self.pace_per_lateral * self.most[b.LATERAL]
        """Bounds the mean of ṡ over the step, less the plan's, apart from the speed's error."""
        misplaced = pose.misplaced
        depth = self.wheel_curvature.max(axis=0) * (self.most[b.LATERAL] + misplaced)
        self.valid &= depth <= DEEPEST
        self.place_error = misplaced / (1 - np.minimum(depth, DEEPEST))
        """A measured position projects onto the lane within this of the true one."""
        gained = period * (self.pace_error + data.speed_error).cumsum()
        self.along_track = self.place_error[0] + gained
        self.along_track[-1] = self.along_track[-2] + data.roll_out
        """The true progress is within this of the plan's."""
        swing = self.fastest + self.most[b.SIDE_SPEED] + pose.drift_rate
        swing = swing * (self.high - self.low) * (1 + self.stretch)
        self.wiggle = period / 4 * (swing + 2 * self.curvature * (self.pace_error + self.tolerance))
        """The model turns the lane evenly through a step; the heading error differs by this."""
