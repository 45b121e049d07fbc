"""How far behind the accelerometer the point lies whose lateral velocity is given."""

import math

# Times are those of a full-size car: see `Axles.scale`.
_STEADY = 5.0  # s; what changes more slowly is taken for bias or bank
_MEMORY = 60.0  # s; several bends
_CORRELATION = 2.0  # s for which an error is taken to last, as a change of bank does
_GAIN_SPREAD = 0.2  # roll and superelevation add or take about this share of vx·r


class LeverFit:
    """Least squares on `ay - v̇y - vx·r = lever·ṙ + gain·vx·r + slow terms`. No tyre enters it."""

    def __init__(self, scale: float) -> None:
        self.lever = 0.0
        """In m."""
        self.spread = math.inf
        """Its standard deviation, going by the misfit."""
        self._scale = scale
        self._time = self._weight = 0.0
        self._means = [0.0] * 3
        self._sums = [0.0] * 6

    def update(self, excess: float, turning: float, load: float, noise: float, step: float) -> None:
        """Take in the left side, ṙ and vx·r. `noise` is the least misfit to assume, in m/s²."""
        self._time = min(self._time + step, _STEADY * self._scale)
        share, keep = min(step / self._time, 1.0), math.exp(-step / (_MEMORY * self._scale))
        y, t, c = new = [a - b for a, b in zip((excess, turning, load), self._means, strict=True)]
        self._means = [mean + share * x for mean, x in zip(self._means, new, strict=True)]
        products = zip(self._sums, (y * y, y * t, y * c, t * t, t * c, c * c), strict=True)
        self._sums = yy, yt, yc, tt, tc, cc = [keep * old + x * step for old, x in products]
        self._weight = keep * self._weight + step
        lasting = _CORRELATION * self._scale
        cc += noise**2 * lasting / _GAIN_SPREAD**2
        if cc > 0:
            yy, yt, tt = yy - yc * yc / cc, yt - yc * tc / cc, tt - tc * tc / cc
        if tt > 0:
            self.lever = yt / tt
            misfit = max((yy - self.lever * yt) / self._weight, noise**2)
            self.spread = math.sqrt(misfit * lasting / tt)
