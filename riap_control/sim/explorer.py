"""The data and the scripts of the report's map and plots, which Plotly draws in the browser."""

import base64
import math
from pathlib import Path
from typing import Any

import numpy as np

from riap_control.arrays import Array
from riap_control.files.output import to_json
from riap_control.sim.timeline import Strip
from riap_control.sim.trace import Trace
from riap_control.vehicle.lane import Lane

_SCRIPT = Path(__file__).parent / "data" / "report.js"
_MOST_EDGE_POINTS = 50_000
_EDGE_SPACING = 0.2  # wheelbases
_DATES = 1e6  # s; a clock that reads more than this is shown from the drive's start


def time_origin(trace: Trace) -> float:
    """The time that the report shows as 0."""
    starts = trace.timeline.strips["mode"].starts
    return starts[0] if starts and abs(starts[0]) > _DATES else 0.0


def scripts(trace: Trace, events: list[dict[str, Any]]) -> str:
    """The `<script>` elements of the page; nothing for a drive with no steps."""
    from plotly.offline import get_plotlyjs

    signals, origin = trace.timeline.signals(), time_origin(trace)
    if not len(signals["time"]):
        return ""
    signals["time"] -= origin
    half, wheelbase = trace.config.vehicle.width / 2, trace.config.vehicle.wheelbase
    left, right, heading = (signals.pop(name) for name in ("left", "right", "lane_heading"))
    signals |= {"room_left": left - half, "room_right": half - right}
    if trace.lane_changes:  # so the edges are those beside the car at each step
        sides = left - signals["lateral_error"], -right - signals["lateral_error"]
        edges = _beside(signals["x"], signals["y"], heading, sides)
    else:
        edges = _edges(trace.lane, wheelbase)
    data = {
        "signals": {name: _packed(values) for name, values in signals.items()},
        "strips": {name: _spans(strip, origin) for name, strip in trace.timeline.strips.items()},
        "edges": [[_packed(axis) for axis in edge] for edge in edges],
        "events": [{**event, "time": event["time"] - origin} for event in events],
        "end": trace.timeline.end - origin,
        "wheelbase": wheelbase,
    }
    text = to_json(data).replace("<", "\\u003c")  # so that no text can end the element
    return (
        f'<script type="application/json" id="drive">{text}</script>\n'
        f"<script>{get_plotlyjs()}</script>\n"
        f"<script>{_SCRIPT.read_text(encoding='utf-8')}</script>"
    )


def _packed(values: Array) -> dict[str, Any] | None:
    """Single precision in Base64, around an offset. None if nothing is known."""
    finite = values[np.isfinite(values)]
    if np.isnan(values).all():
        return None
    offset = float(finite[0]) if len(finite) else 0.0
    packed = (values - offset).astype("<f4").tobytes()
    return {"offset": offset, "values": base64.b64encode(packed).decode()}


def _spans(strip: Strip, origin: float) -> dict[str, Any]:
    numbers = {text: number for number, text in enumerate(dict.fromkeys(strip.texts))}
    return {
        "starts": [round(start - origin, 4) for start in strip.starts],
        "labels": [numbers[text] for text in strip.texts],
        "texts": list(numbers),
    }


def _edges(lane: Lane, wheelbase: float) -> list[tuple[Array, Array]]:
    count = min(math.ceil(lane.length / (_EDGE_SPACING * wheelbase)) + 1, _MOST_EDGE_POINTS)
    along = np.linspace(0, lane.length, count)
    x, y, heading = lane.pose(along)
    left, right = lane.edges(along)
    return _beside(x, y, heading, (left, -right))


def _beside(
    x: Array, y: Array, heading: Array, sides: tuple[Array, Array]
) -> list[tuple[Array, Array]]:
    return [(x - side * np.sin(heading), y + side * np.cos(heading)) for side in sides]
