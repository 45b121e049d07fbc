"""The paper's two figures, drawn from real runs."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from riap_control.arrays import Array
from riap_control.files.figures import new_figure
from riap_control.linear.plots import COLOURS, draw_intervals
from riap_control.linear.prediction import Intervals, predict
from riap_control.linear.regulation import Plant
from riap_control.linear.system import System
from riap_control.sim.paper_experiment import LaneRun
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.signals import Tube

_SHOWN_LENGTH = 120.0  # m of lane
_SNAPSHOTS = (0.1, 0.5, 2.0)  # s, and then the end
_MODE_COLOURS = {"mpc": "tab:blue", "holding": "tab:cyan", "feedback": "black"}


def all_predictions(system: System) -> dict[str, Intervals]:
    return {method: predict(system, method) for method in COLOURS}


def predictor_figure(system: System, predictions: dict[str, Intervals]) -> Figure:
    """Figure 1: the predictors, and trajectories of the true system."""
    figure = new_figure(7.0, 3.6)
    axes = figure.add_subplot()
    times = system.times("horizon")
    for seed, theta in enumerate(np.linspace(system.theta[:, 0], system.theta[:, 1], 9)):
        plant = Plant(system, theta, seed)
        path = [plant.x[0]]
        for start, end in zip(times, times[1:], strict=False):
            plant.advance(start, end, np.zeros(system.inputs))
            path.append(plant.x[0])
        axes.plot(times, path, "k", linewidth=0.5, label=None if seed else "true trajectories")
    draw_intervals(axes, predictions, 0)
    axes.set(xlabel="time (s)", ylabel="$x$", ylim=(-0.6, 1.5), xlim=times[[0, -1]])
    axes.set_title(r"$\dot x = -\theta x + \omega$, $\theta \in [1, 2]$, $|\omega| \leq 0.05$")
    axes.legend(loc="upper right")
    return figure


def lane_figure(run: LaneRun, predictions: dict[str, Intervals], spread: float) -> Figure:
    """Figure 2: Θ̂ over time, the predictors on the authors' model, and the drive."""
    figure = new_figure(10.0, 7.0)
    panels = figure.subplot_mosaic("AB;CC", gridspec_kw={"height_ratios": [1.15, 1]})
    _draw_estimates(panels["A"], run)
    for method, bounds in predictions.items():
        width = bounds.upper[:, 0] - bounds.lower[:, 0]
        panels["B"].semilogy(bounds.time, width, color=COLOURS[method], label=method)
    panels["B"].set(xlabel="time (s)", ylabel="width of the lateral bound (m)", ylim=(0.05, 1e3))
    panels["B"].set_title(f"The authors' model and noise, Θ = ±{100 * spread:.2g} %")
    panels["B"].legend()
    _draw_drive(panels["C"], run)
    return figure


def _draw_estimates(axes: Axes, run: LaneRun) -> None:
    def outline(box: Array, **style: Any) -> None:
        patch = Rectangle((box[0, 0], box[1, 0]), *np.ptp(box, axis=1))
        patch.update(style)
        axes.add_patch(patch)

    period, last = run.trace.config.control.period, len(run.least_squares) - 1
    label = f"Proposition 1, {last * period:.3g} s"
    outline(run.boxes["least squares"][-1], fill=False, edgecolor="tab:red", label=label)
    steps = [k for k in (round(time / period) for time in _SNAPSHOTS) if k < last] + [last]
    for shade, k in zip(np.linspace(0.25, 1, len(steps)), steps, strict=True):
        colour, label = colormaps["Blues"](shade), f"set membership, {k * period:.3g} s"
        outline(run.boxes["set membership"][k], facecolor=colour, label=label)
    axes.plot(*np.divide(run.truths[-1].stiffness or (), 2), "+", color="orange", label="truth")
    axes.plot(*run.least_squares[-1], "x", color="tab:red", label=r"least squares $\hat\theta$")
    axes.set(xlabel="front stiffness (N/rad per tyre)", ylabel="rear stiffness (N/rad per tyre)")
    axes.set(xlim=(0, 16), ylim=(0, 16), title=r"$\hat\Theta$, from the authors' whole Θ")
    axes.legend(loc="upper left", bbox_to_anchor=(0.07, 0.93), fontsize="x-small")


def _draw_drive(axes: Axes, run: LaneRun) -> None:
    lane = run.trace.lane
    along = np.linspace(0, min(_SHOWN_LENGTH, lane.length), 300, dtype=float)
    left, right = lane.edges(along)
    for offset, style in ((left, "-"), (-right, "-"), (0 * along, ":")):
        axes.plot(*_aside(lane, along, offset).T, style, color="grey", linewidth=1)
    tubes = [out.tube for out in run.outputs if out.tube is not None]
    if tubes and tubes[0].terminal is not None:
        low, high = tubes[0].terminal[0]
        _band(axes, lane, along, low, high, color="tab:green", alpha=0.15, label="extent of $X_f$")
    reached = -np.inf
    for tube in tubes:
        if tube.progress[0] > reached and tube.progress[-1] < along[-1]:
            _draw_tube(axes, lane, tube)
            reached = tube.progress[-1] + 2 * run.trace.config.vehicle.wheelbase
    path = np.array([(truth.x, truth.y) for truth in run.truths])
    modes = np.array([out.mode for out in run.outputs])
    shown = np.array([out.progress <= along[-1] for out in run.outputs])
    for mode in dict.fromkeys(modes[shown]):
        colour = _MODE_COLOURS.get(mode, "magenta")
        axes.plot(*path[shown & (modes == mode)].T, ".", markersize=2.5, color=colour, label=mode)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_title("The paper's method at the wheel; ξ runs from red (now) to green (horizon)")
    axes.legend(markerscale=3, fontsize="small")


def _draw_tube(axes: Axes, lane: Lane, tube: Tube) -> None:
    count = len(tube.time) - 1
    for k in range(count):
        pair = slice(k, k + 2)
        bounds = tube.lower[pair, 0], tube.upper[pair, 0]
        _band(axes, lane, tube.progress[pair], *bounds, color=colormaps["RdYlGn"](k / count))


def _band(
    axes: Axes, lane: Lane, along: Array, low: Array | float, high: Array | float, **style: Any
) -> None:
    outline = np.vstack([_aside(lane, along, low), _aside(lane, along, high)[::-1]])
    axes.fill(*outline.T, linewidth=0, **style)


def _aside(lane: Lane, along: Array, offset: Array | float) -> Array:
    x, y, heading = lane.pose(along)
    return np.column_stack([x - offset * np.sin(heading), y + offset * np.cos(heading)])
