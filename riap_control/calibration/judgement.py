"""The stiffness set that a drive supports, or the first test that the drive fails.

A log is refused if the misfit leaves too wide a set or still grows with curvature; if the
stiffness changes with speed; if sets that are fitted on two thirds of the cornering do not explain
the rest; or if least squares lies outside the prior, or is softer than any tyre.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from riap_control.arrays import Array
from riap_control.calibration import consistency, validation
from riap_control.calibration.models import LEAST_SPEED, Model, axle_loads, make_model
from riap_control.calibration.ratio import Ratio, cover_ratio, steering_ratio
from riap_control.calibration.recording import Motion, size
from riap_control.calibration.stiffness import Fit, Selection, balanced, fit_stiffness, hull, select
from riap_control.config import PARAMETERS, Config

MARGIN = 0.1
"""The set keeps at least this share either side of least squares."""
_WIDEST = 0.4  # a larger spread, about ±38 %, tells nothing worth trusting
_WIDEST_IN_DOUBT = 0.3  # for a steering ratio that nothing speaks against
_LEAST_CORNERING = 6.0  # s; this and the next three are for a full-size car
_TIMING = 0.02  # s between sensors that nobody notices
_UNKNOWN_LAG = 0.1  # s by which a configured actuator may be off
_SOFTEST = 3.0  # stiffness over axle load, per radian
_CHECK_GEOMETRY = (
    "check the steering ratio, the vehicle.* values, odometry.position and estimator.*_latency, "
    "and that the grip did not change"
)
CHECK_RATIO = (
    "check the steering ratio and estimator.steering_latency, and add bends at a second speed"
)
_CHECK_SIGNALS = "check the units, the signs, estimator.imu_position and odometry.position"


@dataclass
class Verdict:
    """Either `box`, or `problem` with `advice`; and the evidence that was gathered until then."""

    model: Model
    selection: Selection
    fit: Fit | None = None
    held_out: list[validation.HeldOut] = field(default_factory=list)
    box: Array | None = None
    ratio: Ratio | None = None
    """Only where all the bends are at one speed; at several, a wrong ratio does not fit at all."""
    covers_ratio: bool = False
    problem: str = ""
    advice: str = ""

    def refused(self, problem: str, advice: str) -> "Verdict":
        return replace(self, problem=problem, advice=advice)


def has_cornering(motion: Motion, selection: Selection, config: Config) -> bool:
    return bool(selection.cornering.sum() * motion.step >= _LEAST_CORNERING * size(config))


def judge(
    motion: Motion,
    config: Config,
    margin: float = MARGIN,
    measured_wheels: bool = True,
    others: Sequence[Model] = (),
) -> Verdict:
    """`others` are what the model may be as well, within the errors of its corrections."""
    model, selection = make_model(motion, config), select(motion, config)
    verdict = Verdict(model, selection)
    cornering = selection.cornering.sum() * motion.step
    if not has_cornering(motion, selection, config):
        return verdict.refused(
            f"the drive has too little cornering: {cornering:.1f} s between "
            f"{selection.threshold:g} and {config.tyres.linear_limit:g} m/s² above "
            f"{LEAST_SPEED * size(config):.2g} m/s",
            _what_to_drive(model),
        )
    rows = balanced(selection)
    gain, problem = consistency.accelerometer_gain(model, rows)
    if problem:
        return verdict.refused(problem, _CHECK_SIGNALS)
    fit = verdict.fit = fit_stiffness(model, rows)
    if fit.spread.max() > _WIDEST:
        return verdict.refused(*_undetermined(model, fit))
    core = _with_unseen_errors(model, fit, gain, measured_wheels)
    if np.log(core[:, 1] / core[:, 0]).max() > 2 * _WIDEST + abs(np.log(gain)):
        return verdict.refused(
            "without vy, the stiffness depends too much on the timing of the signals",
            "log vy, or ay and the wheel angle; or drive faster; or, if the signals share a "
            "clock, lower estimator.timing_error",
        )
    for other in others:
        best = fit_stiffness(other, fit.rows, fit.stiffness).stiffness
        core = hull(core, replace(fit, stiffness=best).box())
    box = hull(core, fit.box(MARGIN))
    for kept in (fit.rows, rows):  # slow, tight bends are both the outliers and the evidence
        if problem := consistency.geometry(model, fit, kept, box):
            return verdict.refused(problem, _CHECK_GEOMETRY)
    speeds = validation.by_speed(model, selection, fit)
    parts = verdict.held_out = validation.hold_out(model, selection, fit, MARGIN)
    if problem := validation.disagreement(model, selection, fit, box, parts):
        advice = "if the grip or a sensor changed, calibrate each part with --start and --end"
        return verdict.refused(problem, advice)
    if problem := validation.speed_dependence(speeds) or _implausible(fit, config):
        return verdict.refused(problem, _CHECK_GEOMETRY)
    core = validation.cover_parts(core, fit, [*speeds, *(part.fit for part in parts)])
    if not consistency.speed_varies(motion.vx[selection.cornering]):
        ratio = verdict.ratio = steering_ratio(model, fit)
        wider = cover_ratio(core, model, fit, ratio)
        widest = _WIDEST if ratio.suspect else _WIDEST_IN_DOUBT
        if np.log(wider[:, 1] / wider[:, 0]).max() <= 2 * widest:
            core, verdict.covers_ratio = wider, True
        elif ratio.suspect:
            return verdict.refused(str(ratio), CHECK_RATIO)
    return _against_prior(verdict, fit, core, margin)


def _implausible(fit: Fit, config: Config) -> str:
    per_load = (fit.stiffness / axle_loads(config)).min()
    if per_load < _SOFTEST * min(1.0, size(config)) ** 2:
        return f"no tyre is as soft as this log shows: {per_load:.2g} times the load per radian"
    return ""


def _against_prior(verdict: Verdict, fit: Fit, core: Array, margin: float) -> Verdict:
    tyres = verdict.model.config.tyres
    prior = np.array([tyres.front_stiffness, tyres.rear_stiffness])
    for axle, best, (low, high) in zip(("front", "rear"), fit.stiffness, prior, strict=True):
        if not low <= best <= high:
            return verdict.refused(
                f"the {axle} stiffness is about {float(f'{best:.3g}'):g} N/rad, outside the prior "
                f"[{low:g}, {high:g}]",
                f"check the vehicle.* values and the units, then widen tyres.{axle}_stiffness",
            )
    # The prior trims only the margin, never what the log itself leaves open.
    return replace(verdict, box=hull(core, np.clip(fit.box(margin), prior[:, :1], prior[:, 1:])))


def mistimed(model: Model, measured_wheels: bool) -> list[Model]:
    """Without vy the stiffness shows as a lag between signals. So here each is early, then late."""
    motion, config = model.motion, model.config
    if motion.vy is not None:
        return []
    timing = config.estimator.timing_error
    if timing == PARAMETERS["estimator.timing_error"].default:
        timing = max(timing, _TIMING * size(config))
    skews = {"steering": timing if measured_wheels else _UNKNOWN_LAG * size(config)}
    skews.update({} if motion.ay is None else {"ay": timing})
    models = []
    for name, skew in skews.items():
        values = getattr(motion, name)
        for shifted in (values + sign * skew * motion.rate(values) for sign in (-1, 1)):
            models.append(make_model(replace(motion, **{name: shifted}), config))
    return models


def _with_unseen_errors(model: Model, fit: Fit, gain: float, measured_wheels: bool) -> Array:
    """The fit's box, grown by the errors that leave no trace in its residuals."""
    others = [fit.stiffness, fit.stiffness / gain]
    for moved in mistimed(model, measured_wheels):
        others.append(fit_stiffness(moved, fit.rows, fit.stiffness).stiffness)
    factors = np.array(others) / fit.stiffness
    return fit.box() * np.column_stack([factors.min(axis=0), factors.max(axis=0)])


def _undetermined(model: Model, fit: Fit) -> tuple[str, str]:
    if model.motion.vy is None:
        return "without vy, this drive does not pin the stiffness down", _what_to_drive(model)
    axle = int(np.argmax(fit.spread))
    slips, forces = (each[fit.rows, axle] for each in model.axles(fit.stiffness))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.nan_to_num(np.corrcoef(slips, forces)[0, 1])
    return (
        f"the {('front', 'rear')[axle]} axle's force does not follow its slip angle "
        f"(correlation {correlation:.2f})",
        "vy may not be that of the centre of gravity (odometry.position), or a sign, the steering "
        "ratio or a vehicle.* value is wrong; if the sensors are just noisy, corner harder",
    )


def _what_to_drive(model: Model) -> str:
    scale, limit = size(model.config), model.config.tyres.linear_limit
    swing = f" and a slalom with a swing each {2 * scale:.1g} s" if model.motion.vy is None else ""
    return (
        f"drive a minute of left and right bends{swing} at {limit / 2:g} to {0.75 * limit:g} m/s², "
        f"at several speeds above {10 * scale:.0f} m/s"
    )
