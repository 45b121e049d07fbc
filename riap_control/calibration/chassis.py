"""The car from the steering sensor on: first what distorts the signals, then the tyres."""

from dataclasses import dataclass, replace

import numpy as np

from riap_control.arrays import Array
from riap_control.calibration import linkage, mounting
from riap_control.calibration.consistency import speed_varies
from riap_control.calibration.findings import SURE, Finding, Findings
from riap_control.calibration.inertia import with_inertia, yaw_inertia
from riap_control.calibration.judgement import MARGIN, Verdict, has_cornering, judge, mistimed
from riap_control.calibration.models import AY_GAINS, Model, make_model
from riap_control.calibration.recording import Mask, Motion
from riap_control.calibration.stiffness import balanced, fit_stiffness, select
from riap_control.config import PARAMETERS, Config

# For each value, the error that the model's own simplifications leave, and the error above which
# the log does not show it. Positions are in wheelbases, and angles in radians.
_SCALE_ERRORS = (0.01, 0.1)
_PLAY_ERRORS = (3e-4, 3e-3)
_NOISY_PLAY = 1.5  # standard deviations of the averaged wheel angle
_POINT_ERRORS = (0.04, 0.25)
_POSE_ERRORS = (0.1, 0.25)  # of the same point without vy, which a localiser's drift blurs
_ANGLE_ERRORS = (1e-3, 0.02)
_ROLL_ERRORS = (0.02, 0.1)
_SPEED_ERRORS = (1e-3, 0.05)
_INERTIA_ERRORS = (0.05, 0.5)  # shares of itself
# Past these, a unit, a sign or a frame is wrong, and no parameter should hide that.
_MOST_SCALE = 1.5  # times the configured one, or over it
_MOST_POINT = 1.5  # wheelbases from the configured one
_MOST_ANGLE = PARAMETERS["odometry.heading_offset"].high
_MOST_SPEED_ERROR = PARAMETERS["bounds.speed_scale"].high
_MOST_TURN_ERROR = 0.2  # of the yaw rate, against the yaw
_POINTS_APART = 0.15  # wheelbases between pose and twist, which one odometry.position must serve
_SECOND_SPEED = "add bends at a second speed"
_UNCLEAR = "the log leaves it open; drive longer, or corner harder"
_NO_INERTIA = "without vy, a wrong one gives a wrong set; log ay in slaloms at several speeds"
_CHECK_POSE = "check the units and the frames, or use --ignore x"


@dataclass(frozen=True)
class Corrections:
    """What turns the reported signals into those of the centre of gravity and of the wheels."""

    scale: float
    point: float
    twist_angle: float
    roll_gain: float
    inertia: float
    speed: float = 1.0
    play: float = 0.0
    """As the steering sensor counts it."""

    @staticmethod
    def of(config: Config) -> "Corrections":
        odometry = config.odometry
        return Corrections(
            config.steering.scale, odometry.position[0], odometry.twist_angle,
            config.estimator.roll_gain, config.vehicle.yaw_inertia,
        )  # fmt: skip

    def apply(self, motion: Motion, config: Config) -> Motion:
        vx, vy, ay, yaw_rate = self.speed * motion.vx, motion.vy, motion.ay, motion.yaw_rate
        if vy is not None:
            cos, sin = np.cos(self.twist_angle), np.sin(self.twist_angle)
            vx, vy = vx * cos - vy * sin, vx * sin + vy * cos - self.point * yaw_rate
        vx = vx + config.odometry.position[1] * yaw_rate
        if ay is not None:
            forward, left = config.estimator.imu_position
            ay = (ay - forward * motion.rate(yaw_rate) + left * yaw_rate**2) / self.roll_gain
        steering = self.scale * linkage.through_play(motion.steering, self.play)
        return replace(motion, vx=vx, vy=vy, ay=ay, steering=steering)


class Chassis:
    """Finds each correction in turn, and keeps the configured one unless the log contradicts it."""

    def __init__(self, reported: Motion, config: Config, found: Findings) -> None:
        self.corrections = Corrections.of(config)
        self._reported, self._config, self._found = reported, config, found
        self._doubts: list[dict[str, float]] = []

    def identify(self, margin: float = MARGIN, measured_wheels: bool = True) -> Verdict:
        """The stiffness set, which also covers the errors of the corrections."""
        motion = self.model().motion
        selection = select(motion, self._config)
        if has_cornering(motion, selection, self._config):
            rows, varied = balanced(selection), speed_varies(motion.vx[selection.cornering])
            self._find_speed(selection.usable)
            self._find_twist(rows, varied)
            if motion.vy is not None:
                self._find_roll(self.model().motion.vy, rows)
            self._find_backlash(selection.usable)
            self._find_scale(rows, varied)
            self._bound_backlash()
            if motion.vy is None:
                self._find_inertia(rows, varied, measured_wheels)
        model, others = self.model(), [self.model(**doubt) for doubt in self._doubts]
        verdict = judge(model.motion, model.config, margin, measured_wheels, others)
        if verdict.fit and verdict.box is not None and not verdict.problem:
            self._find_pose(verdict, verdict.fit.stiffness, verdict.box)
            if motion.vy is None:
                vy = verdict.model.lateral_velocity(verdict.fit.stiffness)
                self._find_roll(vy, verdict.fit.rows)
                verdict = replace(verdict, model=self.model())
        return verdict

    def model(self, **changes: float) -> Model:
        corrections = replace(self.corrections, **changes)
        config = with_inertia(self._config, max(corrections.inertia, 0.0))
        return make_model(corrections.apply(self._reported, config), config)

    def _is_shown(self, key: str, finding: Finding, vague: float, configured: float) -> bool:
        """Even a vague finding counts if it rules out the configured value."""
        if not finding.error <= vague and not finding.contradicts(configured):
            self._found.miss(_UNCLEAR, key)
        return key not in self._found.unseen

    def _correct(self, name: str, key: str, finding: Finding, errors: tuple[float, float]) -> None:
        configured, wide = getattr(self.corrections, name), finding.at_least(errors[0])
        if not self._is_shown(key, wide, errors[1], configured):
            return
        value = self._found.settle(key, wide, configured)
        self.corrections = replace(self.corrections, **{name: value})
        ends = (-finding.error, finding.error) if value != configured else (0.0,)
        self._doubts += [{name: finding.value + end} for end in ends]

    def _find_speed(self, rows: Mask) -> None:
        key, rows = "bounds.speed_scale", self._posed(rows)
        if not rows.any():
            self._found.miss("the log has no x, y and yaw at a usable rate", key)
            return
        turning = mounting.turned_per_reported(self.model(), rows)
        if abs(turning.value - 1) - turning.error > _MOST_TURN_ERROR:
            problem = f"the yaw turns {turning.value:.3g} times as fast as yaw_rate says"
            self._found.refuse(problem, _CHECK_POSE)
        ratio = mounting.travelled_per_reported(self.model(), rows).at_least(_SPEED_ERRORS[0])
        if abs(ratio.value - 1) - ratio.error > _MOST_SPEED_ERROR:
            problem = f"the position moves {ratio.value:.3g} times as fast as vx says"
            self._found.refuse(problem, _CHECK_POSE)
        elif self._is_shown(key, ratio, _SPEED_ERRORS[1], 1.0):
            self._found.shown["speed.true_per_reported"] = ratio
            self._found.errors[key] = (abs(ratio.value - 1) + ratio.error) / ratio.value
            self.corrections = replace(self.corrections, speed=ratio.value)

    def _find_twist(self, rows: Mask, varied: bool) -> None:
        if self._reported.vy is None:
            return
        wheelbase, before = self._config.vehicle.wheelbase, self.corrections
        ahead, turned = mounting.twist_mounting(self.model(), rows)
        if abs(before.twist_angle + turned.value) < _MOST_ANGLE:
            turned = Finding(before.twist_angle + turned.value, turned.error)
            self._correct("twist_angle", "odometry.twist_angle", turned, _ANGLE_ERRORS)
        else:
            problem = f"vy is {-turned.value:.2g} times vx on a straight"
            self._found.refuse(problem, "the twist must be in the car's frame; or use --ignore vy")
        if not varied:
            self._found.miss(_SECOND_SPEED, "odometry.position")
        elif abs(ahead.value) < _MOST_POINT * wheelbase:
            ahead = Finding(before.point + ahead.value, ahead.error)
            errors = (_POINT_ERRORS[0] * wheelbase, _POINT_ERRORS[1] * wheelbase)
            self._correct("point", "odometry.position", ahead, errors)
        else:
            self._found.miss(_UNCLEAR, "odometry.position")

    def _find_roll(self, vy: Array | None, rows: Mask) -> None:
        key = "estimator.roll_gain"
        if self._reported.ay is None or vy is None:
            self._found.miss("the log has no ay", key, "estimator.lateral_acceleration_bias")
            return
        gain = mounting.roll_gain(self.model(roll_gain=1.0), vy, rows)
        if not AY_GAINS[0] < gain.value < AY_GAINS[1] * self.corrections.roll_gain:
            self._found.miss(f"ay is {gain.value:.2f} times the path's, which is not roll", key)
        elif gain.value < 1 and gain.at_least(_ROLL_ERRORS[0]).contradicts(1.0):
            self._found.miss(f"ay is {gain.value:.2f} times the path's, as in banked bends", key)
        else:
            self._correct("roll_gain", key, Finding(max(gain.value, 1.0), gain.error), _ROLL_ERRORS)
            if key in self._found.shown:
                self._found.shown[key] = gain.at_least(_ROLL_ERRORS[0])

    def _find_backlash(self, rows: Mask) -> None:
        key, play = "bounds.backlash", linkage.backlash(self.model(scale=1.0), rows)
        # Play also steadies a noisy angle, which improves the fit of wheels that have none.
        wide = play.at_least(max(_PLAY_ERRORS[0], _NOISY_PLAY * self._reported.steering_noise))
        if self._is_shown(key, wide, _PLAY_ERRORS[1], 0.0):
            self._found.shown[key] = wide
            if wide.contradicts(0.0):
                self.corrections = replace(self.corrections, play=play.value)
                self._doubts += [{"play": play.value + end} for end in (-play.error, play.error)]

    def _find_scale(self, rows: Mask, varied: bool) -> None:
        key, found = "steering.scale", self._found
        ratio = linkage.reported_per_true(self.model(), rows)
        if not varied:
            found.miss(_SECOND_SPEED, key)
        elif 1 / _MOST_SCALE < ratio.value < _MOST_SCALE and ratio.error < ratio.value / 2:
            scale = self.corrections.scale / ratio.value
            finding = Finding(scale, scale * ratio.error / ratio.value)
            errors = (scale * _SCALE_ERRORS[0], scale * _SCALE_ERRORS[1])
            self._correct("scale", key, finding, errors)
            # A nominal steering ratio is seldom exact, so one standard error is enough against it.
            likelier = abs(scale - self.corrections.scale) > max(finding.error / SURE, errors[0])
            if likelier and key in found.values:
                self._doubts.append({"scale": self.corrections.scale})
                self.corrections, found.values[key] = replace(self.corrections, scale=scale), scale
        elif ratio.contradicts(1.0):
            found.refuse(
                f"the wheel angle is {ratio.value:.3g} times what the path needs",
                "check its sign and unit, the steering ratio and the vehicle.* values",
            )
        else:
            found.miss(_UNCLEAR, key)

    def _bound_backlash(self) -> None:
        """In the wheels' own radians, now that the scale is known."""
        key, scale = "bounds.backlash", self.corrections.scale
        if play := self._found.shown.get(key):
            play = self._found.shown[key] = Finding(scale * play.value, scale * play.error)
            self._found.errors[key] = play.value + play.error if self.corrections.play else 0.0

    def _find_inertia(self, rows: Mask, varied: bool, measured_wheels: bool) -> None:
        key, model = "vehicle.yaw_inertia", self.model()
        if varied:  # at one speed it would take up a wrong steering ratio
            found = yaw_inertia(model, fit_stiffness(model, rows), mistimed(model, measured_wheels))
            errors = (found.value * _INERTIA_ERRORS[0], found.value * _INERTIA_ERRORS[1])
            self._correct("inertia", key, found, errors)
        if key not in self._found.shown:
            self._found.miss(_NO_INERTIA, key)

    def _find_pose(self, verdict: Verdict, stiffness: Array, box: Array) -> None:
        model, config, found = verdict.model, self._config, self._found
        rows, has_vy = self._posed(verdict.selection.usable), model.motion.vy is not None
        cornering = rows & verdict.selection.cornering
        if not has_cornering(model.motion, replace(verdict.selection, cornering=cornering), config):
            why = "the log has no x, y and yaw at a usable rate"
            found.miss(why, "odometry.heading_offset", *([] if has_vy else ["odometry.position"]))
            return
        # The rear tyres' slip is known only as well as their stiffness, or from a second speed.
        (ahead, turned), *ends = (
            mounting.pose_mounting(model, model.lateral_velocity(each), rows)
            for each in (stiffness, *box.T)
        )
        doubt = max(abs(end.value - ahead.value) for end, _ in ends)
        ahead = Finding(ahead.value, ahead.error + doubt)
        if not has_vy and speed_varies(model.motion.vx[cornering]):
            vy = model.lateral_velocity(stiffness)
            free = mounting.pose_mounting(model, vy, rows, free_slip=True)[0]
            # A position that is older than the yaw looks like slip, and only `free` allows for it.
            if free.error < ahead.error or ahead.contradicts(free.value):
                ahead = free
        wheelbase, key = config.vehicle.wheelbase, "odometry.heading_offset"
        if abs(turned.value) - turned.error > _MOST_ANGLE:
            found.refuse(f"the yaw is {turned.value:.2g} rad off the car's course", _CHECK_POSE)
        else:
            twist = found.shown.get("odometry.twist_angle", Finding(0.0, 0.0))
            turned = Finding(turned.value, turned.error + twist.error)
            turned = turned.at_least(max(_ANGLE_ERRORS[0], config.bounds.heading_drift))
            if self._is_shown(key, turned, _ANGLE_ERRORS[1], config[key]):
                found.settle(key, turned, config[key])
        apart = ahead.value - self.corrections.point
        if not has_vy:
            errors = (_POSE_ERRORS[0] * wheelbase, _POSE_ERRORS[1] * wheelbase)
            self._correct("point", "odometry.position", ahead, errors)
        elif abs(apart) > _POINTS_APART * wheelbase + ahead.error:
            found.refuse(
                f"the pose is that of a point {abs(apart):.2g} m "
                f"{'ahead of' if apart > 0 else 'behind'} the one that vy describes",
                "odometry.position is one point for both: publish them so, or set "
                "odometry.lateral_velocity to false",
            )

    def _posed(self, rows: Mask) -> Mask:
        forward = self._reported.forward
        posed = np.zeros_like(rows) if forward is None else rows & np.isfinite(forward)
        return posed & (2 * posed.sum() > rows.sum())
