"""From a log to parameters, or to the reason why it gives none."""

from collections.abc import Collection

import numpy as np

from riap_control.arrays import Array
from riap_control.calibration import errors, sensors
from riap_control.calibration.actuator import Actuator, fit_actuator, modelled
from riap_control.calibration.judgement import CHECK_RATIO, MARGIN, judge
from riap_control.calibration.mistakes import likely_mistake
from riap_control.calibration.recording import smooth
from riap_control.calibration.result import Calibration, rounded
from riap_control.calibration.stiffness import Fit
from riap_control.config import PARAMETERS, Config
from riap_control.errors import InputError
from riap_control.files.logs import Log, Series


def calibrate(
    log: Log, config: Config, margin: float = MARGIN, given: Collection[str] = ()
) -> Calibration:
    """Bounds whose keys are in `given` are not lowered, even from their defaults.

    Raises `InputError` for a log that cannot be read as a drive at all.
    """
    cleaned = sensors.clean(log, config)
    signals, notes = dict(cleaned.signals), cleaned.notes
    actuator = Actuator(None)
    if "command" in signals and "steering" in signals:
        actuator = fit_actuator(signals["command"], signals["steering"], config)
        notes += filter(None, [actuator.note])
    if actuator.echo:
        del signals["steering"]
    wheels = signals.get("steering")
    if wheels is None:
        notes.append("the wheel angle is modelled from the commands, by steering.* as configured")
        wheels = modelled(signals["command"], config.steering, signals["yaw_rate"].time)
        if len(wheels.time) < 20:
            raise InputError("the log has no wheel angle, and no commands while the car moves")
    motion = smooth({**signals, "steering": wheels}, config)
    gyro = sensors.gyro_bias(motion, config)
    motion = sensors.at_centre(
        motion, config, config.estimator.yaw_rate_bias if gyro is None else gyro
    )
    verdict = judge(motion, config, margin, measured_wheels="steering" in signals)
    used = {"time", *signals} - {"twist_speed"}
    sources = {name: where for name, where in log.sources.items() if name in used}
    prior = np.array([config.tyres.front_stiffness, config.tyres.rear_stiffness])
    result = Calibration(prior, verdict, sources, cleaned.spikes, notes)
    if verdict.problem:
        advice = likely_mistake(motion, config) or verdict.advice
        result.reason = f"{verdict.problem}; {advice}"
    if actuator.steering and abs(actuator.gain - 1) > 0.1:
        result.reason = (
            f"the wheels turn {actuator.gain:.3g} times as far as commanded; correct that, or "
            "drive.steering_gain and drive.steering_positive"
        )
    if result.fits and verdict.fit and verdict.box is not None:
        _accept(
            result, verdict.box, _parameters(result, verdict.fit, signals, actuator, gyro, given)
        )
    return result


def _parameters(
    result: Calibration,
    fit: Fit,
    signals: dict[str, Series],
    actuator: Actuator,
    gyro: float | None,
    given: Collection[str],
) -> dict[str, float]:
    config = result.verdict.model.config
    offsets = errors.offsets(result.verdict.model, fit)
    found = {
        "estimator.steering_offset": offsets["steering"],
        "estimator.lateral_acceleration_bias": offsets.get("ay"),
        "estimator.yaw_rate_bias": gyro,
    }
    values = {key: rounded(round(value, 6)) for key, value in found.items() if value is not None}
    if ratio := result.verdict.ratio:
        effect = "A wrong ratio gives a wrong set"
        if result.verdict.covers_ratio:
            effect = "The set allows for a factor of {:.2f} to {:.2f}".format(*ratio.ends)
        advice = CHECK_RATIO if ratio.suspect else "add bends at a second speed"
        result.notes.append(f"all the bends are at one speed, and {ratio}. {effect}; {advice}")
    if gyro is None:
        result.notes.append("the gyro's bias does not show; record 5 s of standing still")
    result.measured = errors.measured_bounds(
        result.verdict.model, result.verdict.selection, fit, signals, offsets.get("vy", 0.0)
    )
    if actuator.steering:
        values["steering.time_constant"] = rounded(actuator.steering.time_constant)
        values["steering.delay"] = round(actuator.steering.delay, 3)
        if actuator.steering.max_rate < config.steering.max_rate:
            values["steering.max_rate"] = rounded(actuator.steering.max_rate, -1)
        result.measured["bounds.actuator"] = actuator.error
    for key, measured in result.measured.items():
        values[key] = rounded(errors.bound_to_write(key, measured, config[key], key in given), 1)
    if gyro is None:
        values["bounds.yaw_rate"] = max(values["bounds.yaw_rate"], config.bounds.yaw_rate)
    return values


def _accept(result: Calibration, box: Array, found: dict[str, float]) -> None:
    box = np.array([[rounded(low, -1), rounded(high, 1)] for low, high in box])
    values = dict(zip(("tyres.front_stiffness", "tyres.rear_stiffness"), box.tolist(), strict=True))
    values.update(found)
    try:
        for key, value in values.items():
            PARAMETERS[key].check(value)
    except InputError as error:
        result.reason = f"the log gives a value that no car has: {error}"
    else:
        result.stiffness, result.parameters = box, values
