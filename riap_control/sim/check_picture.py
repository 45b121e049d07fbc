"""The picture of `riap check`: the certified speeds, and the error budget below them."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes

from riap_control.config import Config
from riap_control.files.figures import new_figure, save_figure
from riap_control.sim.budget import Budget
from riap_control.sim.feasibility import Finding

_SPEEDS_HEIGHT, _ROW_HEIGHT, _FRAME_HEIGHT = 3.8, 0.24, 1.3  # inches


def save_check_picture(
    config: Config,
    sets: Mapping[str, Sequence[Finding]],
    guarantees: Mapping[str, Sequence[Finding]],
    budget: Budget | None,
    title: str,
    path: Path,
) -> None:
    """`sets` are the prior and the learnt one. `title` is the budget's."""
    heights = [_SPEEDS_HEIGHT]
    heights += [_FRAME_HEIGHT + _ROW_HEIGHT * len(budget.items)] if budget else []
    figure = new_figure(12.0, sum(heights))
    # One plain grid: Matplotlib 3.5, as on Ubuntu 22.04, cannot lay out nested ones.
    panels, *below = figure.subplots(
        len(heights), 3, sharey="row", squeeze=False, gridspec_kw={"height_ratios": heights}
    )
    for panel, (name, findings) in zip(panels, sets.items(), strict=False):
        lines: dict[str, list[Finding]] = {}
        for each in findings:
            lines.setdefault(f"{each.width:g} m lane", []).append(each)
        _draw_speeds(panel, config, lines, f"With the {name} set")
    _draw_speeds(panels[-1], config, guarantees, "Each guarantee, in the widest lane")
    panels[0].set(ylabel="Fastest certified speed, m/s", ylim=(0, None))
    if budget:
        _draw_budget(list(below[0]), budget, title)
    save_figure(figure, path)


def _draw_speeds(
    panel: Axes, config: Config, lines: Mapping[str, Sequence[Finding]], title: str
) -> None:
    first, limits = next(iter(lines.values())), config.speed
    radii, names = [each.radius for each in first], [each.radius_name for each in first]
    caps = [min(math.sqrt(limits.max_lateral_acceleration * r), limits.target) for r in radii]
    panel.plot(names, caps, "_--", color="0.5", label="most allowed")
    for (label, row), marker in zip(lines.items(), "osv" * len(lines), strict=False):
        panel.plot(names, [each.speed for each in row], marker=marker, label=label)
    panel.set(title=title, xlabel="Bend radius, m")
    panel.grid(alpha=0.3)
    panel.legend()


def _draw_budget(panels: list[Axes], budget: Budget, title: str) -> None:
    room, rate, speed = panels
    items, names = budget.items, [item.source for item in budget.items]
    _draw_shares(room, names, [100 * item.room for item in items], 100 * budget.room)
    _draw_shares(rate, names, [100 * item.rate for item in items], 100.0)
    halved = [item.halved_speed or 0.0 for item in items]
    bars = speed.barh(names, halved, color="tab:green")
    speed.bar_label(
        bars, [f"{math.floor(10 * v + 1e-6) / 10:g}" if v else "" for v in halved], padding=2
    )
    room.set(xlabel="Room, cm", ylim=(len(items) - 0.4, -0.6))
    rate.set(xlabel="Steering rate, %", title=title)
    speed.set(xlabel="Certified speed with it halved, m/s", xlim=(0, 1.15 * max(halved) or 1.0))


def _draw_shares(panel: Axes, names: list[str], shares: list[float], limit: float) -> None:
    """Each bar begins where the one below it ends."""
    widths = [share if math.isfinite(share) else 0.0 for share in shares]
    starts = [sum(widths[row + 1 :]) for row in range(len(widths))]
    labels = [f"{share:.0f}" if math.isfinite(share) else "no bound" for share in shares]
    panel.bar_label(panel.barh(names, widths, left=starts), labels, padding=2)
    panel.axvline(limit, color="tab:red", label="all there is")
    panel.set_xlim(0, 1.45 * max(limit, sum(widths)))
    panel.legend(loc="lower right")
