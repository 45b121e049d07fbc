"""The running score of a drive. Its size does not grow with the drive."""

import math
import re
from collections import Counter, deque
from typing import Any

import numpy as np

from riap_control.arrays import Array
from riap_control.sim.truth import Truth
from riap_control.vehicle.model.band import OPEN
from riap_control.vehicle.signals import STATE_NAMES, Estimate, Output, Tube

_MOST_EVENTS = 50
_MOST_REASONS = 100
_BINS_PER_E = 100  # step times are kept to 1 %
_ROUNDING = 1e-9


def percent(share: float) -> str:
    """Rounded down, so that 100 % means every step."""
    return f"{int(share * 1000 + 1e-9) / 10:g} %"


def escape(tube: Tube, stamp: float, state: Array) -> str:
    """Which state is outside `tube` at the time `stamp`, and by how much; empty if none is."""
    times = tube.time
    # Stamps near 1e9 s carry a rounding error of some 1e-7 s.
    if not times[0] - 1e-6 <= stamp <= times[-1] + 1e-6:
        return ""
    after = min(int(np.searchsorted(times, stamp - 1e-6)), len(times) - 1)
    lower, upper = tube.lower[after], tube.upper[after]
    if times[after] - stamp > 1e-6:
        lower = np.minimum(lower, tube.lower[after - 1])
        upper = np.maximum(upper, tube.upper[after - 1])
    excess = np.maximum(lower - state, state - upper)
    worst = int(excess.argmax())
    return f"{STATE_NAMES[worst]} by {excess[worst]:.2g}" if excess[worst] > _ROUNDING else ""


def holds(out: Output | Estimate, stiffness: tuple[float, float]) -> bool:
    """Whether Θ̂ holds this (front, rear): it must be in the box, and its ratio in the band."""
    front, rear = stiffness
    ranges = [*np.asarray(out.stiffness).tolist(), getattr(out, "stiffness_ratio", OPEN)]
    return all(
        low * (1 - _ROUNDING) <= value <= high * (1 + _ROUNDING)
        for value, (low, high) in zip((front, rear, front / rear), ranges, strict=True)
    )


class Score:
    """Counts, sums and extremes over every step. docs/reference/json.md defines each."""

    def __init__(self, most_events: int = _MOST_EVENTS) -> None:
        self._most_events = most_events
        self._listed: Counter[str] = Counter()
        self.counts: Counter[str] = Counter()
        self.events: list[dict[str, Any]] = []
        self._modes: Counter[str] = Counter()
        self._reasons: Counter[str] = Counter()
        self._faults: Counter[str] = Counter()
        self._limits: Counter[str] = Counter()
        self._wordings: dict[str, str] = {}
        self._step_times: Counter[int] = Counter()
        self._sums = dict.fromkeys(
            ("distance", "duration", "error", "rate", "jerk", "ax", "surge"), 0.0
        )
        self._peaks = dict.fromkeys(
            ("error", "speed", "ay", "rate", "step", "braking", "acceleration"), 0.0
        )
        self._slowest = math.inf
        self.acceleration = math.nan
        """Along the car, over the last step."""
        self._clearance = math.inf
        self._last: Truth | None = None
        self._stiffness: Array | None = None
        self._ratio = OPEN
        self._ongoing: set[str] = set()
        self._promise: Tube | None = None
        self._deadlines: deque[float] = deque()

    def add(
        self, truth: Truth, state: Array, clearance: float, out: Output | None, held: bool
    ) -> None:
        """Score one step. `state` is the truth in lane coordinates."""
        self.counts["steps"] += 1
        self._add_motion(truth, float(state[0]))
        self._add_clearance(truth.time, clearance)
        if out is not None:
            self._add_certificate(truth, state, out, held or out.mode == "holding")
            self._add_estimate(truth, out)
            self._faults.update(getattr(out, "faults", ())[:1])
            if limit := getattr(out, "limited_by", ""):
                self._limits[limit] += 1
        while self._deadlines and self._deadlines[0] < truth.time:
            self._deadlines.popleft()
        if clearance < 0:
            self.counts["false_certificates"] += len(self._deadlines)
            self._deadlines.clear()
        self._last = truth

    def add_step_time(self, seconds: float) -> None:
        self._step_times[round(_BINS_PER_E * math.log(max(seconds, 1e-9)))] += 1
        self._peak("step", seconds)

    def summary(self) -> dict[str, Any]:
        counts, sums, peaks = self.counts, self._sums, self._peaks
        steps, duration = max(counts["steps"], 1), sums["duration"] or math.inf
        known = counts["truth_known"]
        tallies = (
            "departures_after_certificate", "tube_escapes", "false_certificates",
            "certified_outside_theta", "steps",
        )  # fmt: skip
        return {
            "distance": sums["distance"],
            "rms_error": math.sqrt(sums["error"] / steps),
            "max_error": peaks["error"],
            "departures": counts["departures"],
            "certified_share": counts["certified"] / steps,
            **{name: counts[name] for name in tallies},
            "duration": sums["duration"],
            "min_clearance": self._clearance if counts["steps"] else None,
            "mean_speed": sums["distance"] / duration,
            "max_speed": peaks["speed"],
            "max_lateral_acceleration": peaks["ay"],
            "rms_steering_rate": math.sqrt(sums["rate"] / duration),
            "max_steering_rate": peaks["rate"],
            "rms_lateral_jerk": math.sqrt(sums["jerk"] / duration),
            "stiffness": None if self._stiffness is None else self._stiffness.tolist(),
            "stiffness_ratio": [end if 0 < end < math.inf else None for end in self._ratio],
            "true_stiffness": list(self._last.stiffness or ()) or None if self._last else None,
            "truth_inside_share": counts["truth_inside"] / known if known else None,
            "step_time": self._step_time(),
            "modes": dict(self._modes.most_common()),
            "reasons": dict(self._reasons.most_common(10)),
            "events": list(self.events),
            "min_speed": self._slowest if counts["steps"] else None,
            "max_braking": peaks["braking"],
            "max_acceleration": peaks["acceleration"],
            "rms_longitudinal_acceleration": math.sqrt(sums["ax"] / duration),
            "rms_longitudinal_jerk": math.sqrt(sums["surge"] / duration),
            "faults": dict(self._faults.most_common()),
            "limited_by": dict(self._limits.most_common()),
        }

    def _step_time(self) -> dict[str, float] | None:
        if not self._step_times:
            return None
        bins, counts = np.array(sorted(self._step_times.items())).T
        ranks = np.searchsorted(np.cumsum(counts), np.array([0.5, 0.99]) * counts.sum())
        worst = self._peaks["step"]
        median, p99 = np.minimum(np.exp(bins[ranks] / _BINS_PER_E), worst).tolist()
        return {"median": median, "p99": p99, "max": worst}

    def _add_motion(self, truth: Truth, error: float) -> None:
        sums, last = self._sums, self._last
        sums["error"] += error * error
        self._peak("error", error)
        self._peak("speed", truth.vx)
        self._peak("ay", truth.ay)
        self._slowest = min(self._slowest, abs(truth.vx))
        if last is not None and (step := truth.time - last.time) > 0:
            rate = (truth.steering_angle - last.steering_angle) / step
            sums["duration"] += step
            sums["distance"] += math.hypot(truth.x - last.x, truth.y - last.y)
            sums["rate"] += rate * rate * step
            sums["jerk"] += (truth.ay - last.ay) ** 2 / step
            self._peak("rate", rate)
            ax = (truth.vx - last.vx) / step
            self._peak("braking" if ax * (truth.vx + last.vx) < 0 else "acceleration", ax)
            sums["ax"] += ax * ax * step
            if not math.isnan(self.acceleration):
                sums["surge"] += (ax - self.acceleration) ** 2 / step
            self.acceleration = ax

    def _add_clearance(self, time: float, clearance: float) -> None:
        self._clearance = min(self._clearance, clearance)
        if self._begins("departure", time, "a wheel is over the edge" if clearance < 0 else ""):
            self.counts["departures"] += 1
            self.counts["departures_after_certificate"] += self.counts["certified"] > 0

    def _add_certificate(self, truth: Truth, state: Array, out: Output, held: bool) -> None:
        self._modes[out.mode] += 1
        if not out.certified:
            self._add_reason(out.reason[:200])
        # The keeper answers an exception of its own with a stop, which must not pass for caution.
        self._begins("error", truth.time, out.reason * out.reason.startswith("internal error"))
        escaped = self._escape(truth, state, out, held)
        self.counts["tube_escapes"] += bool(escaped)
        if escaped and self._deadlines:  # the last certificate is refuted, and counts only once
            self._deadlines.pop()
            self.counts["false_certificates"] += 1
        self._begins("escape", truth.time, escaped)
        if out.certified:
            self.counts["certified"] += 1
            stamp = truth.time + truth.clock_offset
            tube = getattr(out, "stop", None) or out.tube
            reach = 0.0 if tube is None else max(float(tube.time[-1]) - stamp, 0.0)
            self._deadlines.append(truth.time + reach)

    def _escape(self, truth: Truth, state: Array, out: Output, held: bool) -> str:
        """How the state is outside this step's tube, or the earlier one that still binds it."""
        tube = out.tube if out.certified else None
        if self._last is not None and self._last.clock_offset != truth.clock_offset:
            self._promise = None
        escaped = ""
        for promise in (self._promise, tube):
            if promise is not None:
                escaped = escaped or escape(promise, truth.time + truth.clock_offset, state)
        if tube is None or not held or self._promise is None:
            self._promise = tube
        return escaped

    def _add_reason(self, reason: str) -> None:
        """Reasons that differ only in their numbers count as one, in its first wording."""
        pattern = re.sub(r"[-+\d.]+", "", reason)
        if len(self._wordings) < _MOST_REASONS:
            self._wordings.setdefault(pattern, reason)
        self._reasons[self._wordings.get(pattern, "other")] += 1

    def _add_estimate(self, truth: Truth, out: Output) -> None:
        self._stiffness = np.asarray(out.stiffness)
        self._ratio = getattr(out, "stiffness_ratio", OPEN)
        if truth.stiffness is None:
            return
        inside = holds(out, truth.stiffness)
        self.counts["truth_known"] += 1
        self.counts["truth_inside"] += inside
        self.counts["certified_outside_theta"] += out.certified and not inside
        self._begins("outside_theta", truth.time, "" if inside else "the truth is outside Θ̂")

    def _begins(self, kind: str, time: float, what: str) -> bool:
        """Whether `what` starts a new episode of this kind. The first few of each are listed."""
        begins = bool(what) and kind not in self._ongoing
        (self._ongoing.add if what else self._ongoing.discard)(kind)
        if begins and self._listed[kind] < self._most_events:
            self._listed[kind] += 1
            self.events.append({"time": round(time, 3), "kind": kind, "what": what})
        return begins

    def _peak(self, name: str, value: float) -> None:
        self._peaks[name] = max(self._peaks[name], abs(value))
