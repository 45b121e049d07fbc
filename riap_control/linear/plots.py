"""Pictures of a prediction, a design and a run."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from riap_control.arrays import Array
from riap_control.files.figures import new_figure
from riap_control.linear import sets
from riap_control.linear.integrator import Integrator
from riap_control.linear.prediction import Intervals
from riap_control.linear.regulation import Run
from riap_control.linear.synthesis import Design
from riap_control.linear.system import System

COLOURS = {"simple": "tab:red", "enhanced": "tab:blue", "tight": "tab:green"}
# A diverging bound leaves the picture, so that the start can still be read.
_LARGEST_SHOWN = 1e6


def draw_intervals(axes: Axes, predictions: Mapping[str, Intervals], state: int) -> None:
    for method, bounds in predictions.items():
        largest = _LARGEST_SHOWN * max(np.abs([bounds.lower[:2], bounds.upper[:2]]).min(), 1.0)
        low, high = np.clip([bounds.lower[:, state], bounds.upper[:, state]], -largest, largest)
        colour = COLOURS[method]
        axes.fill_between(bounds.time, low, high, color=colour, alpha=0.12, linewidth=0)
        axes.plot(bounds.time, low, color=colour, label=method)
        axes.plot(bounds.time, high, color=colour)


def prediction_figure(method: str, bounds: Intervals) -> Figure:
    figure, panels = _panels([f"$x_{{{i + 1}}}$" for i in range(bounds.lower.shape[1])])
    for state, axes in enumerate(panels):
        draw_intervals(axes, {method: bounds}, state)
    figure.suptitle(f"The {method} predictor")
    return figure


def design_figure(system: System, design: Design) -> Figure:
    """The feedback at work on intervals that start on the border of X_f."""
    form, terminal = design.form, design.terminal
    level = terminal.level or 1.0
    integrator = Integrator(form, 0.02 / -form.growth_rate)
    times = integrator.step * np.arange(201)
    deltas = form.delta(system.closed_loop().omega.steps(0.0, integrator.step, len(times) - 1))
    figure, panels = _panels([f"$x_{{{i + 1}}}$" for i in range(form.states)] + ["V / level"])
    for side, colour in ((form.signs > 0, "tab:blue"), (form.signs < 0, "tab:orange")):
        start = form.signs * side / np.sqrt(terminal.hull_weights)
        path = [start * math.sqrt(level / terminal.certificate.value(start))]
        for delta in deltas:
            path.append(integrator.advance(path[-1], design.feedback(path[-1], delta), delta)[0])
        for axes, box in zip(panels, form.box(np.array(path)).swapaxes(0, 1), strict=False):
            axes.fill_between(times, *box.T, color=colour, alpha=0.4, linewidth=0)
        panels[-1].plot(times, terminal.certificate.value(np.array(path)) / level, color=colour)
    panels[-1].axhline(terminal.attracting / level, color="k", ls=":", label="the paper's level")
    panels[-1].legend()
    _draw_sets(panels, system, design)
    figure.suptitle("The feedback, from two intervals on the border of $X_f$")
    return figure


def run_figure(system: System, run: Run, theta: Array) -> Figure:
    sizes = {"x": system.states, "u": system.inputs, r"\theta": len(theta)}
    figure, panels = _panels(
        [f"${name}_{{{i + 1}}}$" for name, n in sizes.items() for i in range(n)]
    )
    for axes, values in zip(panels, np.hstack([run.x, run.u]).T, strict=False):
        axes.plot(run.time, values, color="tab:blue")
    for axes, limits in zip(panels[system.states :], system.array("U"), strict=False):
        _draw_limits(axes, limits)
    learning = panels[system.states + system.inputs :]
    for axes, box, truth in zip(learning, run.theta.swapaxes(0, 1), theta, strict=True):
        axes.fill_between(
            run.time, box[:, 0], box[:, 1], step="post", alpha=0.3, label=r"$\hat\Theta$"
        )
        axes.axhline(truth, color="k", linewidth=1, label="truth")
        axes.legend(loc="upper right")
    if "feedback" in run.mode:
        switch = run.time[run.mode.index("feedback")]
        for axes in panels:
            axes.axvline(switch, color="tab:green", ls=":", label="feedback from here")
    _draw_sets(panels, system, run.design)
    return figure


def _draw_sets(panels: list[Axes], system: System, design: Design) -> None:
    for state, extent in enumerate(design.terminal.extent(design.form)):
        if sets.radius(extent) > 0:
            panels[state].axhspan(*extent, color="tab:green", alpha=0.12, label="extent of $X_f$")
        if system.X is not None:
            _draw_limits(panels[state], system.X[state])
    if panels[0].get_legend_handles_labels()[0]:
        panels[0].legend(loc="lower right")


def _draw_limits(axes: Axes, limits: Array) -> None:
    axes.axhline(limits[0], color="tab:red", ls="--", linewidth=1, label="limit")
    axes.axhline(limits[1], color="tab:red", ls="--", linewidth=1)


def _panels(labels: list[str]) -> tuple[Figure, list[Axes]]:
    columns = 1 if len(labels) <= 3 else 2 if len(labels) <= 10 else 3
    rows = math.ceil(len(labels) / columns)
    figure = new_figure(4 + 3.5 * columns, 1.2 + 2.1 * rows)
    panels = [figure.add_subplot(rows, columns, i + 1) for i in range(len(labels))]
    for axes, label in zip(panels, labels, strict=True):
        axes.set(xlabel="time", ylabel=label)
        axes.grid(alpha=0.3)
        axes.margins(x=0)
    return figure, panels
