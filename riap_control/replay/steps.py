"""From a log's signals to what the keeper would have been given in each control period."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import cumulative_trapezoid

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.config.ros import Odometry
from riap_control.errors import InputError
from riap_control.files.logs import Log, Series
from riap_control.replay.clock import Clock, spacing
from riap_control.ros.runtime.pacing import Decimator
from riap_control.vehicle.estimation.alignment import SensorAligner, at_centre_of_gravity
from riap_control.vehicle.signals import Measurement

MAX_STEPS = 2_000_000  # 27 hours at 20 Hz
_POSE = ("x", "y", "yaw")
_ODOMETRY = (*_POSE, "vx", "vy", "yaw_rate")
_INSTANT = 1e-5  # s; stamps of the present date are rounded to some 1e-7 s
_LONGEST_GAP = 2.5  # samples, over which a slower column of a table is interpolated
_LONGEST_SILENCE = 10.0  # s of a gap that are stepped through; the rest is a pause in the recording
_EVEN = 0.01  # periods by which a table's rows may miss the steps
_STANDING = 0.03  # m/s for each root metre of wheelbase: 0.05 m/s at full size


@dataclass
class Steps:
    """One row for each control period. The signals are of the centre of gravity, NaN if unknown."""

    clock: Clock
    time: Array
    """On `clock`."""
    measured: np.ndarray
    """False in a period whose odometry is missing."""
    signals: dict[str, Array]
    """The fields of `Measurement`, and `command`: the steering that the car got in this period."""
    commands: Series
    """Every steering command, as a road-wheel angle."""
    has_pose: bool
    notes: list[str] = field(default_factory=list)

    @property
    def has_vy(self) -> bool:
        """A lateral velocity that is always 0 is a field that nobody filled."""
        return bool(np.nan_to_num(self.signals["vy"]).any())

    def measurement(self, index: int, time: float) -> Measurement:
        x, y, yaw, vx, vy, yaw_rate, ay, angle = (
            self.signals[name].item(index) for name in (*_ODOMETRY, "ay", "steering_angle")
        )
        return Measurement(time, x, y, yaw, vx, known(vy), yaw_rate, known(ay), None, known(angle))


def known(value: float) -> float | None:
    return None if math.isnan(value) else value


def make_steps(log: Log, config: Config, is_table: bool) -> Steps:
    """In a table an empty cell is no sample; in a bag, NaN is what the car was told."""
    for name in ("vx", "yaw_rate"):
        if name not in log.signals or not np.isfinite(sum(log.signals[name])).any():
            raise InputError(f"has no samples of {name}")
    period, notes = config.control.period, list(log.notes)
    clock = Clock(log.signals["vx"].time, period)
    if len(clock.jumps):
        notes.append(
            f"the stamps jump back {len(clock.jumps)} time(s), first at {clock.jumps[0]:.2f} s; "
            "later times go on from there"
        )
    signals = {name: clock.ordered(series) for name, series in log.signals.items()}
    has_pose = all(name in signals for name in _POSE) and any(
        np.ptp(_finite(signals[name]).value) > 0
        for name in _POSE
        if np.isfinite(signals[name].value).any()
    )
    stamps, odometry = _odometry(signals, has_pose, is_table)
    if len(stamps) < 2 or spacing(stamps) > config.control.timeout:
        raise InputError(
            "needs a sample of the odometry at least every control.timeout; if its time is not in "
            "seconds, give --unit time=ms or the like"
        )
    odometry = _to_centre(odometry, config)
    commands, interval = _commands(signals, config), spacing(stamps)
    if not has_pose:
        notes.append("the log has no pose, so the path is integrated from the speed and yaw rate")
        odometry |= _integrated(stamps, odometry)
    uneven = interval < period and abs(math.remainder(period, interval)) > _EVEN * period
    if is_table and uneven and not len(_answered(stamps, commands, period)):
        notes.append(f"the rows come at {1 / interval:.3g} Hz, and are interpolated to each step")
        stamps, odometry = _resampled(stamps, odometry, period)
    first = _start(stamps, odometry["vx"], commands, config)
    if stamps[first] - stamps[0] > 1:
        notes.append(f"the {stamps[first] - stamps[0]:.0f} s parked at the start are left out")
    rows = first + _picked(stamps[first:], commands, period)
    time, rows = _with_silences(stamps[rows], rows, odometry, config, notes)
    values = {name: np.where(rows < 0, np.nan, column[rows]) for name, column in odometry.items()}
    values |= _aligned(time, values, signals, Series(stamps, odometry["yaw_rate"]), config)
    values["command"] = _in_force(commands, time, config)
    return Steps(clock, time, rows >= 0, values, commands, has_pose, notes)


def _finite(series: Series | None) -> Series:
    if series is None:
        return Series(np.empty(0), np.empty(0))
    finite = np.isfinite(series.value)
    return Series(series.time[finite], series.value[finite])


def _odometry(
    signals: dict[str, Series], has_pose: bool, is_table: bool
) -> tuple[Array, dict[str, Array]]:
    """The times of the pose, or else of the yaw rate, and all the odometry at those times."""
    leading = signals["x" if has_pose else "yaw_rate"]
    stamps = (_finite(leading) if is_table else leading).time
    values = {name: np.full(len(stamps), np.nan) for name in _ODOMETRY}
    for name in values.keys() & signals.keys():
        if not is_table:
            values[name] = signals[name].value
        elif len((series := _finite(signals[name])).time):
            time, value = series.time, np.unwrap(series.value) if name == "yaw" else series.value
            near = _is_covered(time, stamps)
            values[name] = np.where(near, np.interp(stamps, time, value), np.nan)
    return stamps, values


def _resampled(
    stamps: Array, odometry: dict[str, Array], period: float
) -> tuple[Array, dict[str, Array]]:
    """A table has its logger's rate, which says nothing of how evenly the car would step."""
    longest = max(_LONGEST_GAP * spacing(stamps), period)
    runs = np.split(stamps, np.flatnonzero(np.diff(stamps) > longest) + 1)
    ticks = [np.arange(*np.ceil((run[[0, -1]] - stamps[0]) / period)) for run in runs]
    grid = stamps[0] + period * np.concatenate(ticks)
    values = {name: np.interp(grid, stamps, column) for name, column in odometry.items()}
    values["yaw"] = np.angle(np.interp(grid, stamps, np.exp(1j * odometry["yaw"])))
    return grid, values


def _integrated(stamps: Array, odometry: dict[str, Array]) -> dict[str, Array]:
    vx, vy, yaw_rate = (
        np.interp(stamps, *series) if len(series.time) else np.zeros(len(stamps))
        for series in (_finite(Series(stamps, odometry[name])) for name in ("vx", "vy", "yaw_rate"))
    )
    yaw = cumulative_trapezoid(yaw_rate, stamps, initial=0)
    position = cumulative_trapezoid((vx + 1j * vy) * np.exp(1j * yaw), stamps, initial=0)
    return {"x": position.real, "y": position.imag, "yaw": yaw}


def _to_centre(odometry: dict[str, Array], config: Config) -> dict[str, Array]:
    """As the nodes read `odom`."""
    if config.odometry == Odometry():
        return odometry
    table = np.column_stack([odometry[name] for name in _ODOMETRY])
    for row in table:
        x, y, yaw, vx, vy, yaw_rate = row.tolist()
        at = at_centre_of_gravity(Measurement(0.0, x, y, yaw, vx, known(vy), yaw_rate), config)
        row[:5] = at.x, at.y, at.yaw, at.vx, at.vy
    return dict(zip(_ODOMETRY, table.T, strict=True))


def _commands(signals: dict[str, Series], config: Config) -> Series:
    """As road-wheel angles, whichever form the `drive.*` parameters give them."""
    drive, (time, value) = config.drive, _finite(signals.get("command"))
    if "twist_speed" in signals and drive.twist_steering == "yaw_rate":
        speed = np.interp(time, *signals["twist_speed"])
        value = np.arctan(config.vehicle.wheelbase * value / np.where(speed, speed, np.inf))
    sign = 1 if drive.steering_positive == "left" else -1
    return Series(time, sign * drive.steering_gain * value)


def _start(stamps: Array, speed: Array, commands: Series, config: Config) -> int:
    """The sample of the first command or of the first motion. Before it, nodes are starting."""
    moving = abs(speed) > _STANDING * math.sqrt(config.vehicle.wheelbase) + config.bounds.speed
    begun = moving | (stamps >= commands.time[0] - _INSTANT if len(commands.time) else False)
    return min(int(np.argmax(begun)), len(stamps) - 2)


def _answered(stamps: Array, commands: Series, period: float) -> np.ndarray:
    """The samples whose stamps the commands carry, if they come once a period as a keeper's do."""
    issued = commands.time
    if spacing(issued) < 0.75 * period:  # a table repeats each command until the next
        issued = issued[np.diff(commands.value, prepend=np.nan) != 0]
    nearest = np.minimum(np.searchsorted(stamps, issued - _INSTANT), len(stamps) - 1)
    answered = nearest[abs(stamps[nearest] - issued) < _INSTANT]
    is_keeper = abs(spacing(issued) - period) <= period / 3 and len(answered) >= len(issued) / 2
    return answered if is_keeper else answered[:0]


def _picked(stamps: Array, commands: Series, period: float) -> np.ndarray:
    """The samples that start a period: those that commands answer, or else the node's choice."""
    answered = _answered(stamps, commands, period)
    coming = np.r_[stamps[answered], np.inf]
    until_next = coming[np.searchsorted(coming, stamps)] - stamps
    picked, decimator, last = [], Decimator(period), -math.inf
    for index, (stamp, wait) in enumerate(zip(stamps.tolist(), until_next.tolist(), strict=True)):
        if not wait and stamp - last > period / 4:
            decimator = Decimator(period)
        if decimator.accept(stamp) and not 0 < wait < 0.75 * period:
            picked.append(index)
            last = stamp
    return np.array(picked)


def _with_silences(
    time: Array, rows: np.ndarray, odometry: dict[str, Array], config: Config, notes: list[str]
) -> tuple[Array, np.ndarray]:
    """Adds a step, with the row -1, for each period whose odometry is half a period late."""
    period, gaps = config.control.period, np.diff(time)
    missed = np.maximum(np.ceil(gaps / period - 1.5 - _INSTANT), 0)
    x, y, vx = (odometry[name][rows] for name in ("x", "y", "vx"))
    # If a moving car has hardly moved, it is the clock that has jumped ahead.
    missed[np.hypot(np.diff(x), np.diff(y)) < vx[:-1] * (gaps - config.control.timeout) / 4] = 0
    if pauses := int((missed * period > _LONGEST_SILENCE).sum()):
        notes.append(f"of {pauses} pause(s) in the log, only {_LONGEST_SILENCE:g} s count as steps")
    counts = np.r_[np.minimum(missed, round(_LONGEST_SILENCE / period)), 0].astype(int) + 1
    if counts.sum() > MAX_STEPS:
        raise InputError(f"has more than the limit of {MAX_STEPS:,} steps; give --start or --end")
    since = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(time, counts) + since * period, np.where(since, -1, np.repeat(rows, counts))


def _aligned(
    time: Array, values: dict[str, Array], signals: dict[str, Series], gyro: Series, config: Config
) -> dict[str, Array]:
    """The accelerometer and the wheel angle at each step, by the estimator node's own rules."""
    aligner, settings = SensorAligner(config), config.estimator
    imu, wheels = _finite(signals.get("ay")), _finite(signals.get("steering"))
    imu_rows = np.column_stack([*imu, np.interp(imu.time, *gyro)])
    ahead = time + config.control.period + max(settings.imu_latency, settings.steering_latency)
    feeds = [
        (aligner.add_imu, imu_rows, np.r_[0, np.searchsorted(imu.time, ahead)]),
        (aligner.add_steering, np.c_[wheels], np.r_[0, np.searchsorted(wheels.time, ahead)]),
    ]
    found = np.full((len(time), 2), np.nan)
    for index, (stamp, yaw_rate) in enumerate(zip(time, values["yaw_rate"], strict=True)):
        for add, samples, ends in feeds:
            for sample in samples[ends[index] : ends[index + 1]].tolist():
                add(*sample)  # type: ignore[operator]
        filled = aligner.complete(Measurement(float(stamp), 0, 0, 0, 0, None, float(yaw_rate)))
        found[index] = filled.ay, filled.steering_angle
    # It would also hold a sensor's last sample for a while after the sensor has stopped.
    moment, near = time - settings.odometry_latency, settings.timing_error
    for column, stamps, latency in zip(
        found.T, (imu.time, wheels.time), (settings.imu_latency, settings.steering_latency),
        strict=True,
    ):  # fmt: skip
        column[~_is_covered(stamps - latency, moment, near)] = np.nan
    return {"ay": found[:, 0], "steering_angle": found[:, 1]}


def _is_covered(samples: Array, times: Array, near: float = 0.0) -> np.ndarray:
    """Whether each time is `near` a sample, or between two that have no gap between them."""
    ends = np.r_[-np.inf, samples, np.inf]
    after = np.searchsorted(ends, times)
    since, until = times - ends[after - 1], ends[after] - times
    close = np.minimum(since, until) <= near + _INSTANT
    return close | (since + until <= _LONGEST_GAP * spacing(samples))


def _in_force(commands: Series, time: Array, config: Config) -> Array:
    """The command of the period that begins at each time; NaN once the commands have stopped."""
    if not len(commands.time):
        return np.full(len(time), np.nan)
    # Commands that have their own pace count from the step that is nearest to them.
    reach = min(spacing(commands.time) or math.inf, config.control.period) / 2
    last = np.searchsorted(commands.time, time + reach) - 1
    fresh = (last >= 0) & (time - commands.time[last] < config.control.timeout)
    return np.where(fresh, commands.value[last], np.nan)
