"""The vehicle's own speed loop, from commanded and measured speeds."""

from dataclasses import replace

import numpy as np

from riap_control.calibration.findings import Finding, Findings
from riap_control.calibration.recording import size
from riap_control.calibration.response import Response, ResponseFit, is_echo, windows
from riap_control.config import PARAMETERS, Config
from riap_control.files.logs import Series

_KEYS = ("speed.delay", "speed.time_constant")
_LONGEST = Response(*(PARAMETERS[key].high for key in _KEYS))
_WINDOW = 24.0  # s; this and the next three are for a full-size car
_TYPICAL_LAG = 0.5  # s
_CLEAR = 0.2  # s; a lateness that is known this well is written, even if it contradicts nothing
_ROLLING = 1.0  # m/s; below, clutches, brakes and dead bands rule, and not the loop
_GAIN_TOLERANCE = 0.2  # as far as bounds.speed_scale goes
_HEADROOM = 1.2  # over the largest error of one drive, as for the disturbances


def fit_speed_loop(signals: dict[str, Series], config: Config, found: Findings) -> None:
    """A speed that ignores its commands is no reason to refuse: a driver may have the pedals."""
    if "speed_cmd" not in signals:
        found.miss("the log has no speed_cmd", *_KEYS)
        return
    scale, speed = size(config), signals["vx"]
    if is_echo(signals["speed_cmd"], speed):
        found.miss("vx and speed_cmd are copies of each other", *_KEYS)
        return
    commands = _where(signals["speed_cmd"], speed, _ROLLING * scale)
    pieces = windows(commands, speed, _WINDOW * scale, _LONGEST.delay) if commands else []
    fit = ResponseFit(pieces, _LONGEST) if pieces else None
    if fit is None or not fit.is_excited:
        found.miss("the commanded speed hardly changes; add steps", *_KEYS)
        return
    best = fit.first_order(_TYPICAL_LAG * scale, "limit", "downwards")
    if fit.strays(best) or abs(fit.gain(best) - 1) > _GAIN_TOLERANCE:
        found.miss("the speed does not follow speed_cmd; check its unit, and who drove", *_KEYS)
        return
    error = fit.errors(best)[0]
    configured = Response(config.speed.delay, max(config.speed.time_constant, 0.001))
    if error > _CLEAR * scale and not fit.is_better(best, configured):
        found.miss("the commanded speed changes too gently; add steps", *_KEYS)
        return
    found.shown["speed.lateness"] = Finding(best.lateness, error)
    # The keeper counts this delay in whole periods, so the lag and the bound must suit that.
    period = config.control.period
    whole = min(round(best.delay / period), int(_LONGEST.delay / period)) * period
    best = fit.best(replace(best, delay=whole), "lag")
    found.values.update({"speed.delay": round(best.delay, 3), "speed.time_constant": best.lag})
    misses = np.concatenate([abs(each.compared - each.predict(best)) for each in pieces])
    found.errors["bounds.speed"] = _HEADROOM * float(np.quantile(misses, 0.999))
    for key, limit in (
        ("speed.acceleration", best.limit),
        ("speed.deceleration", best.limit * best.downwards),
    ):
        if limit < config[key]:
            found.notes.append(
                f"the speed changes by at most {limit:.2g} m/s², less than {key}; lower that, "
                "unless the commands asked for this limit"
            )


def _where(commands: Series, speed: Series, least: float) -> Series | None:
    """The commands that were given while the car was rolling, and that keep it so."""
    rolling = (np.interp(commands.time, *speed) > least) & (commands.value > least)
    return Series(commands.time[rolling], commands.value[rolling]) if rolling.sum() > 20 else None
