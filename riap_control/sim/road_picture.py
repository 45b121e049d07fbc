"""A road from above, on its map, with its curvature, width and speed limit."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from riap_control.files.figures import literal, new_figure, save_figure
from riap_control.files.roads import RoadFile
from riap_control.vehicle.lane import Lane

_SAMPLES = 4000  # along the fitted line: more than the picture has pixels


def save_road_picture(found: RoadFile, lane: Lane, path: str | os.PathLike[str]) -> None:
    road = found.road
    figure = new_figure(12, 6.5)
    axes = figure.subplot_mosaic(
        [["map", name] for name in ("curvature", "room", "speed")],
        gridspec_kw={"width_ratios": [3, 2]},
    )
    _draw_map(axes["map"], found)
    s = np.linspace(0, lane.length, _SAMPLES)
    axes["curvature"].plot(s, lane.curvature(s))
    axes["curvature"].set_ylabel("curvature (1/m)")
    for side, room in zip(("left", "right"), lane.edges(s), strict=True):
        axes["room"].plot(s, room, label=side)
    axes["room"].set(ylabel="room to the edge (m)", ylim=(0, 1.15 * np.max(lane.edges(s))))
    axes["room"].legend(loc="lower right", ncol=2)
    speed = axes["speed"]
    speed.set(xlabel="distance (m)", ylabel="speed limit (m/s)")
    if road.speeds is None:
        speed.text(0.5, 0.5, "none", ha="center", transform=speed.transAxes)
        speed.set_yticks([])
    else:
        along = np.r_[0.0, np.cumsum(np.hypot(*np.diff(road.centre, axis=0).T))]
        speed.step(along, road.speeds, where="post")
        speed.set_ylim(0, 1.15 * road.speeds[np.isfinite(road.speeds)].max() or 1)
    for name in ("curvature", "room", "speed"):
        axes[name].set_xlim(0, lane.length)
        axes[name].grid(alpha=0.3)
    save_figure(figure, path)


def _draw_map(axes: Axes, found: RoadFile) -> None:
    road = found.road
    if found.map_lanes:
        lanes = LineCollection(found.map_lanes, colors="0.75", linewidths=0.7, label="map's lanes")
        axes.add_collection(lanes)
    for edge, label in ((road.left, "edges"), (road.right, None)):
        if edge is not None:
            axes.plot(*edge.T, color="0.2", linewidth=0.6, label=label)
    axes.plot(*road.centre.T, color="C0", linewidth=1.2, label="centre")
    axes.plot(*road.centre[-1], "s", color="C3", label="end")
    axes.plot(*road.centre[0], "o", color="C2", label="start")
    axes.set(xlabel="x (m)", ylabel="y (m)", title=literal(road.name))
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncol=5, frameon=False)
