"""The tight predictor in NumPy: the reference for `kernel/`, and the fallback without it.

It carries the transition matrices forwards, where the kernel carries the output rows backwards.
It works in double precision, and takes none of the kernel's shortcuts.
"""

import numpy as np

from riap_control.arrays import Array
from riap_control.reach.problem import Models, Schedule

ROUNDING = 1e-10
"""Relative allowance for floating-point error, on each bound."""
HUGE = 1e150
REFINEMENTS = 2
CLOSING_ROUNDS = 60
CLOSING_GROWTH = 1.01
_Bounds = tuple[Array, Array]


def run(
    models: Models,
    schedule: Schedule,
    centre: Array,
    radius: Array,
    terminal: int,
    memory: int,
    result: Array,
    later: Array,
) -> None:
    """Fill `result` and `later` with the arrays of a `Prediction`."""
    steps = result.shape[1] - 1
    lower, upper, sweep_lower, sweep_upper, middle, widest = result
    result[[0, 2]], result[[1, 3, 5]], middle[:] = -np.inf, np.inf, 0.0
    later[0], later[1] = -np.inf, np.inf
    with np.errstate(all="ignore"):
        tube = _Tube(models, schedule, centre, radius, terminal, memory, steps)
        for k in range(steps + 1):
            if k:
                low, high = tube.advance(k - 1)
                if tube.bounded:
                    sweep_lower[k - 1], sweep_upper[k - 1] = _hull(low, high)
            middle[k] = tube.y.mean(axis=0)
            if tube.bounded:
                lower[k], upper[k] = _hull(tube.y - tube.spread, tube.y + tube.spread)
                widest[k] = tube.spread.max(axis=0)
        if terminal and tube.bounded and (closed := tube.close()) is not None:
            sweep_lower[steps], sweep_upper[steps] = _hull(*closed[0])
            later[:] = _hull(*closed[1])


def _hull(low: Array, high: Array) -> tuple[Array, Array]:
    pad = ROUNDING * np.maximum(np.abs(low), np.abs(high))
    return (low - pad).min(axis=0), (high + pad).max(axis=0)


def _apply(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


class _Tube:
    """The state of the prediction, with the cells along the first axis."""

    def __init__(
        self,
        models: Models,
        schedule: Schedule,
        centre: Array,
        radius: Array,
        terminal: int,
        memory: int,
        steps: int,
    ) -> None:
        self.models, self.schedule, self.terminal = models, schedule, terminal
        self.memory, self.steps = memory, steps
        cells, n = models.transition.shape[1:3]
        self.z = np.tile(centre, (cells, 1))
        self.radii = [np.tile(radius, (cells, 1))]
        self.output = models.output[schedule.model[0] if len(schedule.model) else 0]
        self.y = _apply(self.output, self.z)
        self.spread = _apply(np.abs(self.output), self.radii[0])
        self.bounded = bool(np.all(np.abs(self.y) + self.spread < HUGE))
        self.radius_bend = models.radius_bend()
        self.flows = np.zeros((cells, n, 0))
        """Side by side, the transition from the start of each remembered step up to now."""
        self.generators = np.zeros((cells, n, 0))
        """The same for each step's mean and slope."""
        self.magnitudes = np.zeros((steps + terminal, cells, models.residual.shape[-1]))
        self.used: list[int] = []

    def advance(self, k: int) -> tuple[Array, Array]:
        """Take step k, and return the outputs' bounds throughout it."""
        m, radius = self.models, self.radii[-1]
        v, known = self.schedule.model[k], self.schedule.known[k]
        y0, spread0 = self._begin(v)
        bend = self._bend(v, self._rates(v, known, self.z), radius, spread0)
        self._move(v, known)
        if not self.bounded:
            return self.y, self.y

        free = self._free_spread(k)
        low = np.minimum(y0 - spread0, self.y - free) - bend
        high = np.maximum(y0 + spread0, self.y + free) + bend
        gain = self._gain(v, self.output)
        magnitude = self._magnitudes(k, low, high, gain)
        forced = _apply(gain, magnitude)
        self.bounded &= bool(np.all(np.abs(low) + np.abs(high) + forced < HUGE))
        low, high = low - forced, high + forced
        # True magnitudes give true bounds, and those give smaller true magnitudes.
        for _ in range(0 if m.lead is None else REFINEMENTS):
            between = bend + self._lead(v, magnitude)
            low = np.maximum(low, np.minimum(y0 - spread0, self.y - free - forced) - between)
            high = np.minimum(high, np.maximum(y0 + spread0, self.y + free + forced) + between)
            magnitude = self._coupled(k, low, high)
            forced = _apply(gain, magnitude)
        self.spread = free + forced

        self._remember(k, v, magnitude)
        self.radii.append(self._state_radius(v, radius, magnitude, self.spread))
        return low, high

    def close(self) -> tuple[_Bounds, _Bounds] | None:
        """Bounds for all time after the tube, and for its samples; None if they do not close.

        They rest on one set of magnitudes for all that time. With M = `terminal`, the first M
        steps are followed with the magnitudes of the tube's end, and widened by all that any rise
        can add. Each later state is linear in the one M steps before and in M steps of inputs.
        Bounds that reproduce themselves and their magnitudes in this way hold for ever.
        """
        m, row, start, start_radius = self.models, self.steps, self.z, self.radii[-1]
        v, known, origin = (getattr(self.schedule, n)[row] for n in ("model", "known", "origin"))
        y, spread = self._begin(v)
        reach = np.abs(y - origin) + spread
        least = self._coupled(row, y - spread, y + spread)
        if not np.isfinite(self._magnitudes(row, y, y, self._gain(v, self.output))).all():
            return None
        centres, spreads = self._run_on(least, spread)
        ys = _apply(self.output, centres)
        if not (self.bounded and np.all((np.abs(ys) + spreads)[1:].sum(axis=(0, 2)) < HUGE)):
            return None
        low, high, widest = (ys - spreads).min(0), (ys + spreads).max(0), spreads.max(0)

        anchor = later = self.z
        drift = np.abs(_apply(m.transition[v], anchor) + m.known[v] @ known - anchor)
        rows, gain = self.output, np.zeros(())
        for _ in range(self.terminal):
            gain = gain + self._gain(v, rows)
            rows = rows @ m.transition[v]
            later = _apply(m.transition[v], later) + m.known[v] @ known
        y, tracked = _apply(self.output, later), np.s_[:, : m.tracked]
        rates = self._rates(v, known, np.array([*centres[:-1], later])).max(axis=0)
        wander = np.abs(np.array([*centres, later]) - anchor).max(axis=0)
        box = np.abs(start - anchor) + start_radius

        for _ in range(CLOSING_ROUNDS):
            magnitude = self.schedule.magnitude[row] + _apply(self._coupling(row), reach)
            added = _apply(gain, np.maximum(magnitude - least, 0.0))
            spread = _apply(np.abs(rows), box) + _apply(gain, magnitude)
            finite = np.all(added + spread + np.abs(y) < HUGE, axis=1)
            sampled = np.minimum(low - added, y - spread), np.maximum(high + added, y + spread)
            spread = np.maximum(widest + added, spread)
            next_box, radius = drift + self._state_radius(v, box, magnitude, spread), box + wander
            next_box[tracked] = np.maximum(
                sampled[1][tracked] - anchor[tracked], anchor[tracked] - sampled[0][tracked]
            )
            radius[tracked] = spread[tracked]
            between = self._bend(v, rates, radius, spread) + self._lead(v, magnitude)
            swept = sampled[0] - between, sampled[1] + between
            next_reach = np.maximum(swept[1] - origin, origin - swept[0])
            # A delay line hands its bound on unchanged, so that comparison allows for rounding.
            held = np.all(next_box <= box * (1 + ROUNDING), axis=1)
            closed = (finite & held & np.all(next_reach <= reach, axis=1))[:, None]
            if closed.all():
                return swept, sampled
            next_box[tracked] = np.maximum(box, next_box * CLOSING_GROWTH)[tracked]
            for i in range(m.tracked, box.shape[1]):
                line = drift + self._state_radius(v, next_box, magnitude, spread)
                next_box[:, i] = np.maximum(box, line)[:, i]
            box = np.where(closed, box, next_box)
            reach = np.where(closed, reach, np.maximum(reach, next_reach * CLOSING_GROWTH))
        return None

    def _run_on(self, magnitude: Array, spread: Array) -> tuple[Array, Array]:
        """The centre and the outputs' radius, now and after each step of the last row."""
        v, known = self.schedule.model[self.steps], self.schedule.known[self.steps]
        forced = _apply(self._gain(v, self.output), magnitude)
        centres, spreads = [self.z], [spread]
        for k in range(self.steps, self.steps + self.terminal):
            self._move(v, known)
            centres.append(self.z)
            spreads.append(self._free_spread(k) + forced)
            self._remember(k, v, magnitude)
        return np.array(centres), np.array(spreads)

    def _begin(self, v: int) -> tuple[Array, Array]:
        """The outputs and their radius in terms of the model `v`."""
        before, self.output = self.output, self.models.output[v]
        change = _apply(np.abs(self.output - before), self.radii[-1])
        return _apply(self.output, self.z), self.spread + change

    def _move(self, v: int, known: Array) -> None:
        """Carry the centre and all earlier inputs through one step."""
        transition, (n, g) = self.models.transition[v], self.models.mean.shape[-2:]
        self.z = _apply(transition, self.z) + self.models.known[v] @ known
        self.y = _apply(self.output, self.z)
        flows = np.concatenate((transition @ self.flows, transition), axis=2)
        self.flows = flows[..., -self.memory * n :]
        oldest = max(self.generators.shape[2] - (self.memory - 1) * 2 * g, 0)
        self.generators = transition @ self.generators[..., oldest:]

    def _remember(self, k: int, v: int, magnitude: Array) -> None:
        m = self.models
        self.generators = np.concatenate((self.generators, m.mean[v], m.slope[v]), axis=2)
        self.magnitudes[k] = magnitude
        self.used.append(v)

    def _free_spread(self, k: int) -> Array:
        """The outputs' radius after step k, from everything but that step's own channels."""
        (cells, outputs, n), g = self.output.shape, self.models.mean.shape[-1]
        oldest = max(k + 1 - self.memory, 0)
        magnitudes = self.magnitudes[oldest:k]
        rows = np.abs(self.output @ self.flows).reshape(cells, outputs, -1, n)
        lines = np.abs(self.output @ self.generators).reshape(cells, outputs, k - oldest, 2, g)
        boxes = _apply(self.models.residual[self.used[oldest:]], magnitudes)
        added = np.einsum(
            "cojg,jcg->coj", np.maximum(lines[..., 0, :], lines[..., 1, :]), magnitudes[..., :g]
        )
        added += np.einsum("cojn,jcn->coj", rows[:, :, 1:], boxes)

        return added.sum(axis=2) + _apply(rows[:, :, 0], self.radii[oldest])

    def _gain(self, v: int, rows: Array) -> Array:
        m = self.models
        gain = np.abs(rows) @ m.residual[v]
        generated = np.maximum(np.abs(rows @ m.mean[v]), np.abs(rows @ m.slope[v]))
        gain[..., : generated.shape[-1]] += generated
        return gain

    def _rates(self, v: int, known: Array, centre: Array) -> Array:
        n, rate = centre.shape[-1], self.models.rate[v]
        return np.abs(_apply(rate[..., :n], centre) + rate[..., n:] @ known)

    def _bend(self, v: int, rates: Array, radius: Array, spread: Array) -> Array:
        radii = np.concatenate((spread, radius), axis=1)
        return _apply(self.models.bend[v], rates) + _apply(self.radius_bend[v], radii)

    def _lead(self, v: int, magnitude: Array) -> Array:
        m = self.models
        return _apply(self._gain(v, m.output[v]) if m.lead is None else m.lead[v], magnitude)

    def _coupled(self, row: int, low: Array, high: Array) -> Array:
        origin = self.schedule.origin[row]
        reach = np.maximum(high - origin, origin - low)
        return self.schedule.magnitude[row] + _apply(self._coupling(row), reach)

    def _coupling(self, row: int) -> Array:
        shared, own = self.schedule.coupling[row], self.models.coupling
        return shared if own is None else shared + own[self.schedule.model[row]]

    def _magnitudes(self, row: int, low: Array, high: Array, gain: Array) -> Array:
        """Close the loop from the outputs through the channels back to the outputs in one step."""
        base, coupling = self._coupled(row, low, high), self._coupling(row)
        loop = np.eye(base.shape[1]) - coupling @ gain
        try:
            solved = np.linalg.solve(loop, np.stack((base, np.ones_like(base)), axis=2))
        except np.linalg.LinAlgError:
            return np.full_like(base, np.inf)
        # The loop gain is below 1 exactly if a positive right-hand side has a positive solution.
        self.bounded &= bool(np.all(solved[..., 1] > 0))
        return np.abs(solved[..., 0])

    def _state_radius(self, v: int, radius: Array, magnitude: Array, spread: Array) -> Array:
        m = self.models
        result = _apply(np.abs(m.transition[v]), radius)
        result += _apply(self._gain(v, np.eye(radius.shape[1])), magnitude)
        result[:, : m.tracked] = spread[:, : m.tracked]
        return result
