"""The record of a replay. It is scored on measurements, because a log has no truth."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.replay.bag import RecordedStep
from riap_control.replay.bounds import Contradiction
from riap_control.replay.steps import Steps
from riap_control.sim.score import Score
from riap_control.sim.timeline import MAX_LOSSES
from riap_control.sim.trace import Trace
from riap_control.sim.truth import Truth
from riap_control.vehicle.signals import Output

_SMOOTHING = 0.1  # s, the deviation of a Gaussian: it halves the power at 1.3 Hz
_FINE = 4  # points of the filter's grid in a period
_NEED_THE_TRUTH = (
    "false_certificates", "certified_outside_theta", "true_stiffness", "truth_inside_share",
    "departures_after_certificate",
)  # fmt: skip


class Motion:
    """The car at each step: gaps are bridged, and what gets differentiated is smoothed."""

    def __init__(self, steps: Steps, config: Config) -> None:
        signals, time = dict(steps.signals), steps.time
        period = config.control.period
        # Steps may be uneven, so the filter runs on a fine grid, from which pauses are cut.
        unpaused = np.r_[0.0, np.cumsum(np.minimum(np.diff(time), 2 * period))]
        grid = np.arange(0, unpaused[-1] + period, period / _FINE)

        def bridged(values: Array) -> Array:
            known = np.isfinite(values)
            return np.interp(time, time[known], values[known]) if known.any() else values

        def smoothed(values: Array) -> Array:
            despiked = median_filter(bridged(values), 3, mode="nearest")
            even, width = np.interp(grid, unpaused, despiked), _SMOOTHING / period * _FINE
            return np.interp(unpaused, grid, gaussian_filter1d(even, width, mode="nearest"))

        yaw = np.angle(bridged(np.exp(1j * signals["yaw"])))
        vx, yaw_rate = smoothed(signals["vx"]), smoothed(signals["yaw_rate"])
        ay = smoothed(signals["ay"]) - config.estimator.lateral_acceleration_bias
        self._rows = np.column_stack([
            time, bridged(signals["x"]), bridged(signals["y"]), yaw, vx, bridged(signals["vy"]),
            yaw_rate, np.where(np.isnan(ay), vx * yaw_rate, ay), np.zeros(len(time)),
            signals["steering_angle"],
        ])  # fmt: skip
        self.distance = float(abs(vx[1:]) @ np.diff(unpaused))
        """From the speed, since the noise of a position adds up."""
        turning = np.diff(smoothed(signals["steering_angle"])) / np.diff(time)
        self.steering_rates = math.sqrt(np.mean(turning**2)), float(abs(turning).max())
        """The rms and the largest."""

    def at(self, index: int) -> Truth:
        return Truth(*self._rows[index].tolist())


class _MeasuredScore(Score):
    """Only the keeper knows which of its tubes the car was bound to, so its word is taken."""

    def __init__(self) -> None:
        super().__init__(MAX_LOSSES)
        self._outside: set[str] = set()

    def _escape(self, truth: Truth, state: Array, out: Output, held: bool) -> str:
        before, self._outside = self._outside, {c for c in out.faults if c.startswith("escape_")}
        return ", ".join(sorted(self._outside - before))


class ReplayTrace(Trace):
    motion: Motion
    notes: list[str]
    contradictions: list[Contradiction]
    recorded: list[RecordedStep]
    """What the keeper on the car said, on the replay's clock."""
    lane_source = ""
    frame = ""

    def _new_score(self) -> Score:
        return _MeasuredScore()

    def summary(self) -> dict[str, Any]:
        found = {k: v for k, v in super().summary().items() if k not in _NEED_THE_TRUTH}
        rates = [rate if math.isfinite(rate) else None for rate in self.motion.steering_rates]
        return {
            **found,
            "distance": self.motion.distance,
            "mean_speed": self.motion.distance / (found["duration"] or math.inf),
            **dict(zip(("rms_steering_rate", "max_steering_rate"), rates, strict=True)),
            "lane": self.lane_source,
            "loss_count": self.timeline.loss_count,
            "losses": self.timeline.losses,
            "contradictions": [asdict(item) for item in self.contradictions],
            "recorded": _recorded(self.recorded, self.config.control.period),
            "notes": self.notes,
        }


def _recorded(status: list[RecordedStep], period: float) -> dict[str, Any] | None:
    if not status:
        return None
    losses: list[dict[str, Any]] = []
    lost = False
    for step in status:
        if not (step.certified or lost):
            losses.append({"start": step.stamp, "fault": step.fault, "reason": step.reason[:300]})
        if lost := not step.certified:
            losses[-1]["end"] = step.stamp + period
    share = sum(step.certified for step in status) / len(status)
    return {
        "steps": len(status),
        "certified_share": share,
        "loss_count": len(losses),
        "losses": losses[:MAX_LOSSES],
    }
