"""The plots of a drive, each drawn on axes that it is given."""

import math
import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap

from riap_control.arrays import Array
from riap_control.files.figures import literal, new_figure, save_figure
from riap_control.sim.score import percent
from riap_control.sim.trace import Trace
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.signals import Tube

INK, GREY, ROAD = "#1f2937", "#6b7280", "#e5e7eb"
BLUE, ORANGE, RED, AMBER = "#2563eb", "#ea580c", "#dc2626", "#fde68a"
RED_TO_GREEN = LinearSegmentedColormap.from_list("tube", [RED, "#f5b50b", "#16a34a"])
STYLE: Any = {
    "font.size": 9.5, "text.color": INK, "axes.labelcolor": GREY, "axes.edgecolor": "#c4c9d1",
    "xtick.color": GREY, "ytick.color": GREY, "axes.spines.top": False, "axes.spines.right": False,
    "axes.xmargin": 0, "axes.titlelocation": "left", "axes.titleweight": "bold",
    "axes.titlesize": 11, "legend.frameon": False, "legend.fontsize": 8.5, "lines.linewidth": 1.2,
    "svg.fonttype": "none", "svg.hashsalt": "riap",
}  # fmt: skip


def draw_map(axes: Axes, trace: Trace) -> None:
    lane, rows = trace.lane, trace.columns()
    x, y, _ = lane.pose(np.linspace(0, lane.length, 2000))
    axes.plot(x, y, color=ROAD, linewidth=9, solid_capstyle="round", zorder=1)
    every = len(rows["x"]) // 600 + 1
    points = np.column_stack([rows["x"], rows["y"]])[::every]
    path = LineCollection(
        list(np.stack([points[:-1], points[1:]], axis=1)), array=rows["speed"][::every][1:],
        cmap="viridis", linewidths=3.5, capstyle="round",
    )  # fmt: skip
    axes.add_collection(path)
    if len(points) > 1:
        axes.figure.colorbar(path, ax=axes, label="speed (m/s)", shrink=0.7, aspect=30)
    axes.plot(*points[:1].T, "o", color=INK, markerfacecolor="white", label="start")
    if shown := _closest_tube(trace):
        axes.plot(*lane.pose(shown[0])[:2], "s", color=INK, markersize=5, label="close-up")
    if (over := rows["clearance"] < 0).any():
        axes.plot(rows["x"][over], rows["y"][over], "x", color=RED, label="over the edge")
    axes.set_aspect("equal", "datalim")
    axes.margins(0.06)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    _legend(axes)


def draw_close_up(axes: Axes, trace: Trace) -> None:
    axes.set_axis_off()
    if not (shown := _closest_tube(trace)):
        axes.text(0.5, 0.5, "no tube was predicted", ha="center", color=GREY)
        return
    lane, car, rows = trace.lane, trace.config.vehicle, trace.columns()
    along, lower, upper = _strip(*shown)
    margin = 1.5 * car.wheelbase
    road = np.linspace(along[0] - margin, along[-1] + margin, 200)
    first, last = _place(lane, road[[0, -1]], 0.0)
    turn = math.atan2(last[1] - first[1], last[0] - first[0]) - 0.25
    rotation = np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]])

    def place(s: Array, aside: Array | float) -> Array:
        return (_place(lane, s, aside) - first) @ rotation

    left, right = lane.edges(road)
    axes.fill(*np.vstack([place(road, left), place(road, -right)[::-1]]).T, color=ROAD, lw=0)
    for edge in (left, -right):
        axes.plot(*place(road, edge).T, color=GREY)
    for half, alpha in ((car.width / 2, 0.3), (0.0, 1.0)):
        axes.add_collection(_ribbon(place(along, lower - half), place(along, upper + half), alpha))
    near = (rows["progress"] >= road[0]) & (rows["progress"] <= road[-1])
    driven = (np.column_stack([rows["x"], rows["y"]])[near] - first) @ rotation
    axes.plot(*driven.T, color=INK, linewidth=0.8, label="path driven")
    corners = along[0] + np.array([car.front_axle] * 2 + [-car.rear_axle] * 2)
    sides = (lower[0] + upper[0]) / 2 + np.array([1, -1, -1, 1]) * car.width / 2
    axes.fill(*place(corners, sides).T, color=INK, label="car")
    axes.fill([], [], color=RED_TO_GREEN(0.0), label="tube now")
    ahead = shown[1].time[-1] - shown[1].time[0]
    axes.fill([], [], color=RED_TO_GREEN(1.0), label=f"in {ahead:.2g} s")
    axes.set_aspect("equal", "datalim")
    axes.margins(0.02)
    _legend(axes)


def draw_tubes(axes: Axes, trace: Trace) -> None:
    rows = trace.columns()
    progress = rows["progress"]
    if not len(progress):
        return
    spacing, free = np.ptp(progress) / 45, -math.inf
    for start, tube in trace.tubes:
        along, lower, upper = _strip(start, tube)
        if start >= free and np.ptp(along) > spacing / 10:
            axes.add_collection(_ribbon(np.c_[along, lower], np.c_[along, upper], 0.85))
            free = max(along[-1], start + spacing)
    road = np.linspace(progress.min(), progress.max() + 1e-3, 1000)
    half = trace.config.vehicle.width / 2
    left, right = trace.lane.edges(road)
    axes.fill_between(road, half - right, left - half, color=ROAD, alpha=0.5, zorder=0, lw=0)
    axes.plot(road, left - half, road, half - right, color=GREY)
    axes.lines[0].set_label("a wheel is on the edge")
    axes.plot(progress, rows["lateral_error"], color=INK, linewidth=0.8, label="path driven")
    room = min(max(left.max(), right.max()) - half, 4 * half)
    reach = 1.12 * max(room, abs(rows["lateral_error"]).max(), 0.1 * half)
    axes.set(xlim=road[[0, -1]], ylim=(-reach, reach))
    axes.set(xlabel="distance along the lane (m)", ylabel="left of the centre (m)")
    _legend(axes)


def draw_error(axes: Axes, trace: Trace) -> None:
    rows = trace.columns()
    axes.axhline(0, color=ROAD)
    axes.plot(rows["time"], rows["lateral_error"], color=BLUE)
    _over_time(axes, trace, "m")


def draw_steering(axes: Axes, trace: Trace) -> None:
    rows = trace.columns()
    axes.plot(rows["time"], rows["steering_command"], color=ORANGE, lw=0.7, label="command")
    axes.plot(rows["time"], rows["steering_angle"], color=BLUE, label="wheel angle")
    _over_time(axes, trace, "rad")


def draw_speed(axes: Axes, trace: Trace) -> None:
    rows = trace.columns()
    axes.axhline(trace.config.speed.target, color=GREY, linestyle=":", label="target")
    axes.plot(rows["time"], rows["speed"], color=BLUE, label="speed")
    _over_time(axes, trace, "m/s")


def draw_stiffness(axes: Axes, trace: Trace, axle: str) -> None:
    rows = trace.columns()
    large = trace.config[f"tyres.{axle}_stiffness"][1] > 1e4
    scale, unit = (1e3, "kN/rad") if large else (1, "N/rad")
    low, high, true = (
        rows[name] / scale for name in (f"{axle}_low", f"{axle}_high", f"true_{axle}")
    )
    axes.fill_between(rows["time"], low, high, color=BLUE, alpha=0.16, lw=0, label="estimated set")
    axes.plot(rows["time"], low, rows["time"], high, color=BLUE)
    if np.isfinite(true).any():
        axes.plot(rows["time"], true, "--", color=INK, label="truth")
    _over_time(axes, trace, unit)


class Panel(NamedTuple):
    title: str
    note: str
    draw: Callable[[Axes, Trace], None]


PANELS = {
    "map": Panel("The road", "The path driven, coloured by speed.", draw_map),
    "close": Panel(
        "One tube, to scale",
        "The tube that came closest to an edge. The pale band adds the width of the car.",
        draw_close_up,
    ),
    "tubes": Panel(
        "Tubes along the lane",
        "Where the centre of gravity may be, from now (red) to the horizon (green).",
        draw_tubes,
    ),
    "error": Panel("Lateral error", "From the fitted centre line; left is positive.", draw_error),
    "steering": Panel("Steering", "At the road wheel.", draw_steering),
    "speed": Panel("Speed", "Bends and the certificate both limit it.", draw_speed),
    **{
        axle: Panel(
            f"{axle.capitalize()} stiffness",
            "The set that the certificate covers. It shrinks in bends.",
            partial(draw_stiffness, axle=axle),
        )
        for axle in ("front", "rear")
    },
}
LAYOUT = [("map", "close"), ("tubes",), ("front", "rear"), ("error", "steering", "speed")]
HEIGHTS = [3.2, 2.3, 2.1, 2.1]


def save_picture(trace: Trace, path: str | os.PathLike[str]) -> None:
    """All the plots as one picture, in the format that the suffix names."""
    summary = trace.summary()
    with rc_context(STYLE):
        figure = new_figure(12.0, sum(HEIGHTS))
        strips = figure.subfigures(len(LAYOUT), squeeze=False, height_ratios=HEIGHTS)[:, 0]
        for strip, row in zip(strips, LAYOUT, strict=True):
            for axes, name in zip(strip.subplots(1, len(row), squeeze=False)[0], row, strict=True):
                PANELS[name].draw(axes, trace)
                axes.set_title(PANELS[name].title, pad=16 if len(row) > 2 else 6)
        figure.suptitle(
            f"{literal(trace.road.name)}: {summary['distance']:.0f} m, "
            f"departures {summary['departures']}, {summary['rms_error']:.3f} m rms, "
            f"{percent(summary['certified_share'])} of steps certified",
            fontsize=13,
        )
        save_figure(figure, path)


def _over_time(axes: Axes, trace: Trace, unit: str) -> None:
    rows = trace.columns()
    if not rows["certified"].all():
        axes.fill_between(
            rows["time"], 0, 1 - rows["certified"], step="post", color=AMBER, alpha=0.6, lw=0,
            transform=axes.get_xaxis_transform(), zorder=0, label="not certified",
        )  # fmt: skip
    axes.set(xlabel="time (s)", ylabel=unit)
    _legend(axes)


def _legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncol=5, borderaxespad=0, handlelength=1.3,
            columnspacing=0.9, handletextpad=0.5,
        )  # fmt: skip


def _strip(start: float, tube: Tube) -> tuple[Array, Array, Array]:
    """Distance along the lane, and the bounds on the lateral error, at up to 21 of its times."""
    count = len(tube.time)
    kept = np.unique(np.linspace(0, count - 1, 21).round().astype(int))
    along = start + tube.progress[kept] - tube.progress[0]
    lower, upper = (np.clip(side[kept, 0], -1e3, 1e3) for side in (tube.lower, tube.upper))
    return along, lower, upper


def _closest_tube(trace: Trace) -> tuple[float, Tube] | None:
    def room(sample: tuple[float, Tube]) -> float:
        along, lower, upper = _strip(*sample)
        left, right = trace.lane.edges(along)
        return float(np.minimum(left - upper, right + lower).min())

    return min(trace.tubes, key=room, default=None)


def _place(lane: Lane, along: Array, aside: Array | float) -> Array:
    x, y, heading = lane.pose(along)
    return np.column_stack([x - aside * np.sin(heading), y + aside * np.cos(heading)])


def _ribbon(lower: Array, upper: Array, alpha: float) -> PolyCollection:
    pieces = np.stack([lower[:-1], lower[1:], upper[1:], upper[:-1]], axis=1)
    colours = RED_TO_GREEN(np.linspace(0, 1, len(pieces)))
    colours[:, :3] = 1 - alpha * (1 - colours[:, :3])  # opaque, so that no seams show
    return PolyCollection(list(pieces), facecolors=colours, edgecolors=colours, linewidths=0.4)
