"""Whether a stiffness set also explains driving that it was not fitted on."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from riap_control.arrays import Array
from riap_control.calibration.models import Model
from riap_control.calibration.recording import size
from riap_control.calibration.stiffness import (
    Fit,
    Selection,
    balanced,
    explained,
    fit_stiffness,
    hull,
)

_PARTS = 3
_LEAST_EXPLAINED = 0.85
_LEAST_IN_ONE_PART = 0.6
_SPEED_CHANGE = 0.15
_RUN = 5.0  # s of cornering, for a full-size car


@dataclass(frozen=True)
class HeldOut:
    """One part of the log, judged by the set that the other parts give."""

    start: float
    end: float
    explained: float
    """The share of its cornering."""
    fit: Fit
    """Of this part alone."""


def hold_out(model: Model, selection: Selection, fit: Fit, margin: float) -> list[HeldOut]:
    """Cut the log into consecutive parts with equal cornering, and leave each out in turn."""
    done = np.cumsum(selection.cornering) / selection.cornering.sum()
    index = np.minimum((done * _PARTS).astype(int), _PARTS - 1)
    parts = []
    for part in (index == number for number in range(_PARTS)):
        others = fit_stiffness(model, balanced(selection, ~part), fit.stiffness)
        own = fit_stiffness(model, balanced(selection, part), fit.stiffness)
        share = explained(model, others, others.box(margin))[part & selection.cornering].mean()
        start, end = model.motion.time[part][[0, -1]]
        parts.append(HeldOut(float(start), float(end), float(share), own))
    return parts


def by_speed(model: Model, selection: Selection, fit: Fit) -> list[Fit]:
    """Fits of the slower and of the faster third of the cornering, if their speeds differ."""
    vx = model.motion.vx
    slow, fast = np.quantile(vx[selection.cornering], [1 / 3, 2 / 3])
    if fast < 1.05 * slow:
        return []
    parts = (vx <= slow, vx >= fast)
    return [fit_stiffness(model, balanced(selection, part), fit.stiffness) for part in parts]


def speed_dependence(fits: list[Fit]) -> str:
    """A tyre's stiffness hardly changes with speed; the effect of wrong geometry does."""
    if not fits:
        return ""
    slow, fast = fits
    for axle, name in enumerate(("front", "rear")):
        change = abs(np.log(fast.stiffness[axle] / slow.stiffness[axle]))
        if change > max(slow.spread[axle] + fast.spread[axle], _SPEED_CHANGE):
            return (
                f"the {name} stiffness seems to be {slow.stiffness[axle]:.0f} N/rad in slow bends "
                f"and {fast.stiffness[axle]:.0f} in fast ones"
            )
    return ""


def cover_parts(box: Array, fit: Fit, parts: list[Fit]) -> Array:
    """Grow `box` over each part that is surer than the whole: the stiffness has then moved."""
    for part in parts:
        surer = (part.spread < fit.spread)[:, None]
        box = hull(box, np.where(surer, part.box(), box))
    return box


def disagreement(
    model: Model, selection: Selection, fit: Fit, box: Array, parts: list[HeldOut]
) -> str:
    """The reason why no one set fits the whole log, or an empty string."""
    poor = np.mean([part.explained for part in parts]) < _LEAST_EXPLAINED
    for part in sorted(parts, key=lambda part: part.explained):
        own = part.fit.box()
        apart = (own[:, 1] < box[:, 0]) | (own[:, 0] > box[:, 1])
        if poor or part.explained < _LEAST_IN_ONE_PART or apart.any():
            front, rear = part.fit.stiffness
            return (
                f"from {part.start:.1f} to {part.end:.1f} s the stiffness is {front:.0f} and "
                f"{rear:.0f} N/rad, and a set fitted on the rest explains {part.explained:.0%} of "
                "that cornering"
            )
    missed = ~explained(model, fit, box)[selection.cornering]
    run = round(_RUN * size(model.config) / model.motion.step)
    share = ndimage.uniform_filter1d(missed.astype(float), run, mode="constant")
    if share.max() > 0.7:
        when = model.motion.time[selection.cornering][np.argmax(share)]
        return f"the set does not explain the cornering around {when:.1f} s"
    return ""
