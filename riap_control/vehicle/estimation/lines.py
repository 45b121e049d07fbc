"""Two views of `slip = slope * load + intercept`: every line that fits, and the likeliest."""

import math

from riap_control.vehicle.estimation.car import Range
from riap_control.vehicle.estimation.windows import Reading

_Point = tuple[float, float, float]
"""Load, slip and time."""


class LineFit:
    """Recursive least squares with slow forgetting. No bound rests on it."""

    def __init__(self, slope: float, spread: float, intercept_spread: float, memory: float) -> None:
        self.slope, self.intercept = slope, 0.0
        self._spreads = (spread, intercept_spread)
        self._memory = memory
        self._ss, self._si, self._ii = spread**2, 0.0, intercept_spread**2

    @property
    def spread(self) -> float:
        """The standard deviation of the slope."""
        return math.sqrt(self._ss)

    def doubt(self, load: float) -> float:
        """The standard deviation of the line at `load`."""
        return math.sqrt(max((self._ss * load + 2 * self._si) * load + self._ii, 0.0))

    def reopen_slope(self, spread: float) -> None:
        self._ss, self._si = max(self._ss, spread**2), 0.0

    def reopen_intercept(self) -> None:
        self._ii, self._si = max(self._ii, self._spreads[1] ** 2), 0.0

    def update(self, reading: Reading, step: float, excited: bool) -> None:
        """Take in `step` seconds of data. A load that is not `excited` leaves the slope alone."""
        bound = reading.slip_error + abs(self.slope) * reading.load_error + 1e-9
        # Errors are taken as a quarter of their bound, and as lasting a fortieth of the memory.
        density = (bound / 4) ** 2 * self._memory / 40
        wander = density * step / self._memory**2
        self._ii += wander
        load = reading.load if excited else 0.0
        if excited:
            self._ss += wander / load**2
        to_slope, to_intercept = self._ss * load + self._si, self._si * load + self._ii
        own = to_slope * load + to_intercept
        total = own + density / step
        limit = bound + 3 * math.sqrt(max(own, 0.0))
        miss = reading.slip - self.slope * reading.load - self.intercept
        miss = min(max(miss, -limit), limit) / total
        self.slope += to_slope * miss
        self.intercept += to_intercept * miss
        self._ss = max(self._ss - to_slope * to_slope / total, 0.0)
        self._si -= to_slope * to_intercept / total
        self._ii = max(self._ii - to_intercept * to_intercept / total, 0.0)


class LineSet:
    """Set membership: the slopes of all lines that pass every reading within its errors.

    A reading gives a ceiling, a point that the line passes below, and a floor. The intercept is
    free, so a steering offset or a bank cannot mislead the slope. Dropping a point only widens
    the set, and three rules drop them. Each band of load keeps its two most telling points, from
    different moments, and the weaker one counts, so one outlier cuts nothing. A point that the
    least-squares line crosses is thrown out. Points loosen with age, by the drift.
    """

    def __init__(self, band: float, intercept: float, drift: float, apart: float) -> None:
        self._band = band
        self._intercept = intercept
        self._drift = drift
        self._apart = apart
        self.clear()

    def clear(self) -> None:
        # Floors are kept as the ceilings of the line turned through half a circle.
        self._sides: tuple[dict[int, list[_Point]], ...] = ({}, {})
        self.slopes: Range = (-math.inf, math.inf)

    def add(self, time: float, reading: Reading, fit: LineFit, slopes: Range, size: float) -> None:
        """`slopes` is the range in use, and the drift is a share of the slope `size`."""
        load, load_error, slip, slip_error = reading
        band = round(load / self._band)
        ageing = self._drift * size
        for sign, side in zip((1, -1), self._sides, strict=True):
            x, z = sign * load - load_error, sign * slip + slip_error
            if z < fit.slope * x + sign * fit.intercept:
                continue
            slope = slopes[sign * band > 0] if band else fit.slope
            kept = side.setdefault(band, [])
            self._offer(kept, (x, z, time), slope, ageing)

    def _offer(self, kept: list[_Point], point: _Point, slope: float, ageing: float) -> None:
        x, z, time = point
        worst, worst_gap = len(kept), -math.inf
        for index, (old_x, old_z, then) in enumerate(kept):
            gap = old_z - slope * old_x + ageing * abs(old_x) * (time - then)
            if time - then < self._apart:
                worst, worst_gap = index, gap
                break
            if len(kept) == 2 and gap > worst_gap:
                worst, worst_gap = index, gap
        if worst == len(kept):
            kept.append(point)
        elif z - slope * x < worst_gap:
            kept[worst] = point

    def refresh(self, time: float, fit: LineFit, slopes: Range, size: float) -> None:
        """Work out `self.slopes` again."""
        ceilings = self._confirmed(1, time, fit, slopes, size)
        floors = self._confirmed(-1, time, fit, slopes, size)
        low, high = -math.inf, math.inf
        for x, z in ceilings:
            for floor_x, floor_z in floors:
                run, rise = x + floor_x, z + floor_z
                if run > 0:
                    if rise < high * run:
                        high = rise / run
                elif run < 0 and rise < low * run:
                    low = rise / run
        self.slopes = (low, high)

    def _confirmed(
        self, sign: int, time: float, fit: LineFit, slopes: Range, size: float
    ) -> list[tuple[float, float]]:
        ageing, intercept = self._drift * size, sign * fit.intercept
        points = [(0.0, max(self._intercept, intercept))]
        for band, kept in self._sides[sign < 0].items():
            slope = slopes[sign * band > 0] if band else fit.slope
            aged = []
            for point in tuple(kept):
                x, z, then = point
                z += ageing * abs(x) * (time - then)
                if z < fit.slope * x + intercept:
                    kept.remove(point)
                else:
                    aged.append((z - slope * x, x, z))
            if len(aged) == 2:
                points.append(max(aged)[1:])
        return points
