"""The tight predictor in NumPy: the reference for `kernel/`, and the fallback without it.

It carries the transition matrices forwards, where the kernel carries the output rows backwards.
It works in double precision, and takes none of the kernel's shortcuts.
"""

import numpy as np

from riap_control.arrays import Array
from riap_control.linear.tube_problem import Models, Schedule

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
        self.first = self.y, self.y
        """The outputs' bounds at the start of the last step."""
        self.radius_bend = models.radius_bend()
        self.flows = np.zeros((cells, n, 0))
        """Side by side, the transition from the start of each remembered step up to now."""
        self.generators = np.zeros((cells, n, 0))
        """The same for each step's mean and slope."""
        self.magnitudes = np.zeros((steps + terminal, cells, models.residual.shape[-1]))
        self.used: list[int] = []

    def advance(self, k: int) -> tuple[Array, Array]:
        """Take step k, and return the outputs' bounds throughout it."""
        m, plan, row = self.models, self.schedule, min(k, self.steps)
        v, known, radius = plan.model[row], plan.known[row], self.radii[-1]
        output, transition = m.output[v], m.transition[v]
        y0 = _apply(output, self.z)
        spread0 = self.spread + _apply(np.abs(output - self.output), radius)
        self.first = y0 - spread0, y0 + spread0
        bend = self._bend(v, known, self.z, radius, spread0)
        self.z = _apply(transition, self.z) + m.known[v] @ known
        self.y, self.output = _apply(output, self.z), output
        if not self.bounded:
            return self.y, self.y

        n, g = m.mean.shape[-2:]
        flows = np.concatenate((transition @ self.flows, transition), axis=2)
        self.flows = flows[..., -self.memory * n :]
        self.generators = transition @ self.generators
        self.generators = self.generators[
            ..., max(self.generators.shape[2] - (self.memory - 1) * 2 * g, 0) :
        ]
        free = self._free_spread(k)
        low = np.minimum(y0 - spread0, self.y - free) - bend
        high = np.maximum(y0 + spread0, self.y + free) + bend
        gain = self._gain(v, output)
        magnitude = self._magnitudes(row, low, high, gain)
        forced = _apply(gain, magnitude)
        self.bounded &= bool(np.all(np.abs(low) + np.abs(high) + forced < HUGE))
        low, high = low - forced, high + forced
        # True magnitudes give true bounds, and those give smaller true magnitudes.
        for _ in range(0 if m.lead is None else REFINEMENTS):
            between = bend + self._lead(v, magnitude)
            low = np.maximum(low, np.minimum(y0 - spread0, self.y - free - forced) - between)
            high = np.minimum(high, np.maximum(y0 + spread0, self.y + free + forced) + between)
            magnitude = self._coupled(row, low, high)
            forced = _apply(gain, magnitude)
        self.spread = free + forced

        self.generators = np.concatenate((self.generators, m.mean[v], m.slope[v]), axis=2)
        self.magnitudes[k] = magnitude
        self.used.append(v)
        self.radii.append(self._state_radius(v, radius, magnitude, self.spread))
        return low, high

    def close(self) -> tuple[_Bounds, _Bounds] | None:
        """Bounds for all time after the tube, and for its samples; None if they do not close.

        With M = `terminal`, the state M steps on is linear in the present one and in M
        steps of bounded inputs. Bounds that hold for M steps, and reproduce themselves through
        that map, hold for ever.
        """
        m, row = self.models, self.steps
        v, known, centres = self.schedule.model[row], self.schedule.known[row], [self.z]
        low, high = np.full_like(self.y, np.inf), np.full_like(self.y, -np.inf)
        first_low, first_high = low, high
        for k in range(row, row + self.terminal):
            step_low, step_high = self.advance(k)
            first_low = np.minimum(first_low, self.first[0])
            first_high = np.maximum(first_high, self.first[1])
            low, high = np.minimum(low, step_low), np.maximum(high, step_high)
            centres.append(self.z)
        if not self.bounded:
            return None
        anchor = later = self.z
        box = (np.abs(np.array(centres) - anchor) + np.array(self.radii[row:])).max(axis=0)
        drift = np.abs(_apply(m.transition[v], anchor) + m.known[v] @ known - anchor)
        rows, gain = m.output[v], np.zeros(())
        for _ in range(self.terminal):
            gain = gain + self._gain(v, rows)
            rows = rows @ m.transition[v]
            later = _apply(m.transition[v], later) + m.known[v] @ known
        y = _apply(m.output[v], later)
        drift[:, : m.tracked] = np.abs(later - anchor)[:, : m.tracked]

        origin = self.schedule.origin[row]
        reach = np.maximum(high - origin, origin - low)
        open_cells = np.ones(len(y), dtype=bool)
        for _ in range(CLOSING_ROUNDS):
            magnitude = self.schedule.magnitude[row] + _apply(self._coupling(row), reach)
            spread = _apply(np.abs(rows), box) + _apply(gain, magnitude)
            next_box = drift + self._state_radius(v, box, magnitude, spread)
            sampled = np.minimum(first_low, y - spread), np.maximum(first_high, y + spread)
            spread += self._bend(v, known, later, next_box + np.abs(later - anchor), spread)
            spread += self._lead(v, magnitude)
            next_reach = np.abs(y - origin) + spread
            # A delay line hands its bound on unchanged, so that comparison allows for rounding.
            held = np.all(next_box <= box * (1 + ROUNDING), axis=1)
            open_cells = ~(held & np.all(next_reach <= reach, axis=1) & (spread < HUGE).all(axis=1))
            if not open_cells.any():
                return (np.minimum(low, y - spread), np.maximum(high, y + spread)), sampled
            next_box[:, : m.tracked] *= CLOSING_GROWTH
            next_box[:, : m.tracked] = np.maximum(box, next_box)[:, : m.tracked]
            for i in range(m.tracked, box.shape[1]):
                line = drift + self._state_radius(v, next_box, magnitude, spread)
                next_box[:, i] = np.maximum(box, line)[:, i]
            box = np.where(open_cells[:, None], next_box, box)
            grown = np.maximum(reach, next_reach * CLOSING_GROWTH)
            reach = np.where(open_cells[:, None], grown, reach)
        return None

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

    def _bend(self, v: int, known: Array, centre: Array, radius: Array, spread: Array) -> Array:
        n = centre.shape[1]
        rate = self.models.rate[v]
        rates = np.abs(_apply(rate[..., :n], centre) + rate[..., n:] @ known)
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
