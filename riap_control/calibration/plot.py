"""The picture of a calibration: what was used, and how the axles fit."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from riap_control.calibration.result import Calibration
from riap_control.calibration.stiffness import explained
from riap_control.files.figures import literal, new_figure

_MOST_POINTS = 20_000


def plot_calibration(result: Calibration, name: str) -> Figure:
    figure = new_figure(11, 7.5)
    verdict = "fits" if result.fits else f"prior kept: {result.reason}"
    figure.suptitle("\n".join(map(literal, textwrap.wrap(f"{name}: {verdict}", 125))), size=10)
    axes = figure.subplot_mosaic("tt;fr", gridspec_kw={"height_ratios": [1, 1.7]})
    _timeline(axes["t"], result)
    for axle, key in enumerate("fr"):
        _axle(axes[key], result, axle)
    return figure


def _timeline(axes: Axes, result: Calibration) -> None:
    motion, selection = result.verdict.model.motion, result.verdict.selection
    every = slice(None, None, len(motion.time) // _MOST_POINTS + 1)
    time, lateral = motion.time[every], np.where(motion.valid, motion.turning, np.nan)[every]
    axes.plot(time, lateral, color="0.75", lw=1, label="left out")
    for rows, colour, label in (
        (selection.usable, "tab:cyan", "used: straight"),
        (selection.cornering, "tab:blue", "used: cornering"),
    ):
        axes.plot(time, np.where(rows[every], lateral, np.nan), color=colour, lw=1.4, label=label)
    for part in result.verdict.held_out[1:]:
        axes.axvline(part.start, color="0.3", ls=":", lw=1)
    axes.set(xlabel="time (s)", ylabel="vx × yaw rate (m/s²)")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=3, frameon=False)


def _axle(axes: Axes, result: Calibration, axle: int) -> None:
    model, fit = result.verdict.model, result.verdict.fit
    stiffness = fit.stiffness if fit else result.stiffness.mean(axis=1)
    rows = np.flatnonzero(result.verdict.selection.usable)
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    source = " (vy reconstructed)" if model.motion.vy is None else ""
    axes.set(
        title=f"{('Front', 'Rear')[axle]} axle{source}",
        xlabel="slip angle (rad)",
        ylabel="force (N)",
    )
    if not len(rows):
        return
    slip, force = (each[rows, axle] for each in model.axles(stiffness))
    good = np.ones(len(rows), dtype=bool)
    if fit and result.fits:
        good = explained(model, fit, result.stiffness)[rows]
    style = {"ls": "", "marker": ".", "ms": 2, "rasterized": True}
    axes.plot(slip[good], force[good], color="tab:blue", alpha=0.5, **style)  # type: ignore[arg-type]
    if not good.all():
        axes.plot(slip[~good], force[~good], color="tab:red", label="not explained", **style)  # type: ignore[arg-type]
    axes.set_ylim(axes.get_ylim())
    zero = np.mean(slip - force / stiffness[axle]) if result.fits else np.median(slip)
    span = np.array([slip.min(), zero, slip.max()])
    low, high = result.stiffness[axle]
    label = f"{'set' if result.fits else 'prior'}: {low:g} to {high:g} N/rad"
    axes.fill_between(
        span, low * (span - zero), high * (span - zero), color="tab:green", alpha=0.25, label=label
    )
    if result.fits:
        label = f"least squares: {stiffness[axle]:.0f} N/rad"
        axes.plot(span, stiffness[axle] * (span - zero), color="black", lw=1, label=label)
    axes.legend(loc="upper left", markerscale=4)
