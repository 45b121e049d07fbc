"""From a log to parameters, or to the reason why it gives none."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from riap_control.arrays import Array
from riap_control.calibration import actuator, errors, linkage, sensors
from riap_control.calibration.actuator import Servo
from riap_control.calibration.chassis import Chassis, Corrections
from riap_control.calibration.findings import Findings
from riap_control.calibration.judgement import CHECK_RATIO, MARGIN, Verdict
from riap_control.calibration.mistakes import likely_mistake
from riap_control.calibration.recording import Motion, size, smooth
from riap_control.calibration.response import is_echo
from riap_control.calibration.result import Calibration, rounded
from riap_control.calibration.speed_loop import fit_speed_loop
from riap_control.calibration.stiffness import Fit, balanced
from riap_control.config import PARAMETERS, Config
from riap_control.errors import InputError
from riap_control.files.logs import Log, Series

_TRAILING = 0.05
"""s at full size by which tyres and filters may trail the wheels. Twice that without vy."""
_DRIFTS = ("bounds.position_drift", "bounds.heading_drift")


def calibrate(
    log: Log, config: Config, margin: float = MARGIN, given: Collection[str] = ()
) -> Calibration:
    """Limits and bounds whose keys are in `given` are never relaxed, even from their defaults.

    Raises `InputError` for a log that cannot be read as a drive at all.
    """
    cleaned = sensors.clean(log, config)
    signals, found = dict(cleaned.signals), Findings(notes=cleaned.notes)
    servo, wheels = _steering(signals, config, found)
    motion, gyro = _motion({**signals, "steering": wheels}, config)
    chassis = Chassis(motion, config, found)
    verdict = chassis.identify(margin, measured_wheels="steering" in signals)
    if "steering" not in signals:
        _check_modelled_wheels(verdict, found)
    fit_speed_loop(signals, config, found)
    if servo:
        default = PARAMETERS["steering.max_rate"].default
        is_given = "steering.max_rate" in given or config.steering.max_rate != default
        actuator.write_servo(servo, config, chassis.corrections.scale, is_given, found)
    used = {"time", *signals} - {"twist_speed"}
    sources = {name: where for name, where in log.sources.items() if name in used}
    prior = np.array([config.tyres.front_stiffness, config.tyres.rear_stiffness])
    result = Calibration(prior, verdict, sources, cleaned.spikes, found)
    if found.problem or verdict.problem:
        cause = found if found.problem else verdict
        mistake = likely_mistake(motion, config) if verdict.problem else ""
        result.reason = f"{cause.problem}; {mistake or cause.advice}"
    elif verdict.fit and verdict.box is not None:
        _offsets_and_noise(verdict, verdict.fit, signals, chassis.corrections, gyro, found)
        _accept(result, verdict.box, _parameters(found, config, given))
    return result


def _motion(signals: dict[str, Series], config: Config) -> tuple[Motion, float | None]:
    """The smooth signals without the gyro's bias, and that bias if the log shows it."""
    motion = smooth(signals, config)
    gyro = sensors.gyro_bias(motion, config)
    bias = config.estimator.yaw_rate_bias if gyro is None else gyro
    return replace(motion, yaw_rate=motion.yaw_rate - bias), gyro


def _steering(
    signals: dict[str, Series], config: Config, found: Findings
) -> tuple[Servo | None, Series]:
    """The servo if the log shows it, and the wheel angle. An echo is taken out of `signals`."""
    if "command" not in signals:
        found.miss("the log has no steering commands", *actuator.SERVO_KEYS)
        return None, signals["steering"]
    if "steering" in signals and is_echo(signals["command"], signals["steering"]):
        found.notes.append("the wheel angle only echoes the commands, so it is ignored")
        del signals["steering"]
    if "steering" not in signals:
        return None, _modelled_wheels(signals, config, found)
    servo = actuator.fit_servo(signals["command"], signals["steering"], config, found)
    return servo, signals["steering"]


def _modelled_wheels(signals: dict[str, Series], config: Config, found: Findings) -> Series:
    found.notes.append("the wheel angle is modelled from the commands, by steering.* as configured")
    found.miss("the log has no measured wheel angle", *actuator.SERVO_KEYS)
    wheels = actuator.modelled(signals["command"], signals["yaw_rate"].time, config)
    if len(wheels.time) < 20:
        raise InputError("the log has no wheel angle, and no commands while the car moves")
    return wheels


def _check_modelled_wheels(verdict: Verdict, found: Findings) -> None:
    """The car's motion shows a wrong lateness, but too roughly to give the right one."""
    model = verdict.model
    if verdict.fit:
        late = linkage.wheels_late(model, balanced(verdict.selection))
        slack = _TRAILING * size(model.config) * (2 if model.motion.vy is None else 1)
        if late.at_least(slack).contradicts(0.0):
            found.refuse(
                f"the car answers the commands about {abs(late.value):.2f} s "
                f"{'later' if late.value > 0 else 'sooner'} than steering.* says",
                "log the wheel angle, or correct steering.delay and the servo's lag",
            )


def _offsets_and_noise(
    verdict: Verdict,
    fit: Fit,
    signals: dict[str, Series],
    corrections: Corrections,
    gyro: float | None,
    found: Findings,
) -> None:
    offsets = errors.offsets(verdict.model, fit)
    values = {
        "estimator.steering_offset": offsets["steering"],
        "estimator.lateral_acceleration_bias": offsets.get("ay"),
        "estimator.yaw_rate_bias": gyro,
    }
    found.values.update({key: value for key, value in values.items() if value is not None})
    if ratio := verdict.ratio:
        effect = "A wrong ratio gives a wrong set"
        if verdict.covers_ratio:
            effect = "The set allows for a factor of {:.2f} to {:.2f}".format(*ratio.ends)
        advice = CHECK_RATIO if ratio.suspect else "add bends at a second speed"
        found.notes.append(f"all the bends are at one speed, and {ratio}. {effect}; {advice}")
    if gyro is None:
        found.miss("record 5 s of standing still", "estimator.yaw_rate_bias")
    found.miss("no log shows the localiser's slow error; take it from its data sheet", *_DRIFTS)
    factors = {"steering": corrections.scale, "ay": 1 / corrections.roll_gain}
    true = {name: Series(t, factors.get(name, 1.0) * v) for name, (t, v) in signals.items()}
    found.errors.update(
        errors.measured_bounds(verdict.model, verdict.selection, fit, true, offsets.get("vy", 0.0))
    )


def _parameters(found: Findings, config: Config, given: Collection[str]) -> dict[str, Any]:
    """The findings as they are written: to three digits, with bounds rounded up."""
    values: dict[str, Any] = {}
    for key, value in found.values.items():
        if key == "odometry.position":
            forward, left = config.odometry.position
            values[key] = [forward if value == forward else round(value, 3), left]
        elif value == config[key]:
            values[key] = value
        else:
            values[key] = round(value, 3) if 0.5 < value < 100 else rounded(round(value, 6))
    for key, measured in found.errors.items():
        values[key] = rounded(errors.bound_to_write(key, measured, config[key], key in given), 1)
    if "estimator.yaw_rate_bias" in found.unseen:
        values["bounds.yaw_rate"] = max(values["bounds.yaw_rate"], config.bounds.yaw_rate)
    return values


def _accept(result: Calibration, box: Array, found: dict[str, Any]) -> None:
    box = np.array([[rounded(low, -1), rounded(high, 1)] for low, high in box])
    values = dict(zip(("tyres.front_stiffness", "tyres.rear_stiffness"), box.tolist(), strict=True))
    values.update(sorted(found.items(), key=lambda item: (item[0].startswith("bounds"), item[0])))
    try:
        for key, value in values.items():
            PARAMETERS[key].check(value)
    except InputError as error:
        result.reason = f"the log gives a value that no car has: {error}"
    else:
        result.stiffness, result.parameters = box, values
