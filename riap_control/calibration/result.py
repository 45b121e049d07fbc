"""What a calibration found, and its wording for people and for programs."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from riap_control.arrays import Array
from riap_control.calibration.findings import Finding, Findings
from riap_control.calibration.judgement import Verdict
from riap_control.calibration.recording import Mask

_MOST_INTERVALS = 1000
_DERIVED = {
    "steering.lateness": ("steering.delay", "with the lag, the wheels are late by"),
    "speed.lateness": ("speed.delay", "with the lag, the speed is late by"),
    "speed.true_per_reported": ("bounds.speed_scale", "true over reported speed is"),
}
"""Findings that are no parameter: the parameter that each is printed beside, and its words."""


@dataclass
class Calibration:
    """`stiffness` is the prior, and `parameters` is empty, unless the log fits."""

    stiffness: Array
    verdict: Verdict
    sources: dict[str, str]
    spikes: int
    findings: Findings
    reason: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)

    @property
    def fits(self) -> bool:
        return not self.reason

    @property
    def notes(self) -> list[str]:
        """What the user should know, and which values the log does not show."""
        unseen: dict[str, list[str]] = {}
        for key, why in self.findings.unseen.items() if self.fits else ():
            unseen.setdefault(why, []).append(key)
        kept = (f"not seen, so kept: {', '.join(keys)} ({why})" for why, keys in unseen.items())
        return [*self.findings.notes, *kept]

    def seconds(self, rows: Mask) -> float:
        return round(float(rows.sum()) * self.verdict.model.motion.step, 2)

    def intervals(self) -> Array:
        """(k, 2): when each stretch of usable driving starts and ends."""
        edges = np.flatnonzero(np.diff(self.verdict.selection.usable, prepend=False, append=False))
        time = self.verdict.model.motion.time
        return np.column_stack([time[edges[::2]], time[edges[1::2] - 1]])

    def as_json(self) -> dict[str, Any]:
        selection, valid = self.verdict.selection, self.verdict.model.motion.valid
        return {
            "format": 1,
            "fits": self.fits,
            "reason": self.reason,
            "stiffness": self.stiffness,
            "least_squares": self.verdict.fit.stiffness if self.verdict.fit and self.fits else None,
            "parameters": self.parameters,
            "measured_errors": self.findings.errors,
            "found": {key: each._asdict() for key, each in self.findings.shown.items()},
            "unseen": self.findings.unseen,
            "held_out": [
                {"start": part.start, "end": part.end, "explained": part.explained}
                for part in self.verdict.held_out
            ],
            "seconds": {
                "total": self.seconds(np.ones_like(valid)),
                "used": self.seconds(selection.usable),
                "cornering": self.seconds(selection.cornering),
                "too_slow": self.seconds(selection.slow),
                "too_hard": self.seconds(selection.saturated),
            },
            "used": self.intervals()[:_MOST_INTERVALS].round(2),
            "spikes": self.spikes,
            "sources": self.sources,
            "notes": self.notes,
        }

    def as_text(self) -> str:
        seconds = self.as_json()["seconds"]
        used = self.intervals()
        span = f", between {used[0, 0]:.1f} and {used[-1, 1]:.1f} s" if len(used) else ""
        lines = [
            "Read: " + ", ".join(f"{name} from {where}" for name, where in self.sources.items()),
            f"Used: {seconds['used']:.0f} of {seconds['total']:.0f} s{span}; "
            f"{seconds['cornering']:.0f} s of that is cornering",
            f"Left out: {seconds['too_slow']:.0f} s too slow, {seconds['too_hard']:.0f} s over "
            f"tyres.linear_limit, {self.spikes} spikes",
            *(f"Note: {note}" for note in self.notes),
        ]
        if not self.fits or self.verdict.fit is None:
            (a, b), (c, d) = self.stiffness
            kept = f"front {a:g} to {b:g}, rear {c:g} to {d:g} N/rad"
            each_shown = (f"{key} {_with_error(each)}" for key, each in self.findings.shown.items())
            if hints := ", ".join(each_shown):
                lines.append(f"Not written, and only as good as the log: {hints}")
            return "\n".join([*lines, f"The prior is kept: {kept}"])
        shares = ", ".join(f"{part.explained:.0%}" for part in self.verdict.held_out)
        lines += [f"Each third's cornering, explained by the other two: {shares}", ""]
        remarks = {key: f"the log shows {value:.2g}" for key, value in self.findings.errors.items()}
        for key, finding in self.findings.shown.items():
            beside, words = _DERIVED.get(key, (key, "the log shows"))
            remarks[beside] = f"{words} {_with_error(finding)}"
        for axle, best, (low, high) in zip(
            ("front", "rear"), self.verdict.fit.stiffness, self.stiffness, strict=True
        ):
            width = (high - low) / (high + low)
            remarks[f"tyres.{axle}_stiffness"] = f"±{width:.0%}; least squares {rounded(best):g}"
        for key, value in self.parameters.items():
            shown = f"[{value[0]:g}, {value[1]:g}]" if isinstance(value, list) else f"{value:g}"
            lines.append(f"{key:<37}{shown:<19}{remarks.get(key, '')}".rstrip())
        return "\n".join(lines)


def _with_error(finding: Finding) -> str:
    value, error = finding
    digits = max(1 - math.floor(math.log10(max(error, 1e-2 * abs(value), 1e-6))), 0)
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def rounded(value: float, direction: int = 0) -> float:
    """Three significant digits: up for a `direction` of 1, down for -1, or else the nearest."""
    nearest = float(f"{value:.3g}")
    if (value - nearest) * direction <= 0:
        return nearest
    return float(f"{nearest + direction * 10 ** (math.floor(math.log10(abs(value))) - 2):.3g}")
