"""Work that pauses after each small slice, so that it can be spread over idle time."""

import math
from collections.abc import Callable, Generator
from typing import TypeVar

import numpy as np

from riap_control.arrays import Array

T = TypeVar("T")
Job = Generator[None, None, T]
_Search = Generator[Array, float, Array]
"""It yields each point to try, is sent that point's cost, and returns the best."""

_ROUNDS = 80


def finish(job: Job[T]) -> T:
    """Run a job to its end."""
    while True:
        try:
            next(job)
        except StopIteration as end:
            return end.value


def minimise_each(
    cost: Callable[[Array], Array], starts: list[Array], directions: list[Array]
) -> Job[Array]:
    """Separate Nelder-Mead searches in step, so that one call of `cost` serves them all.

    SciPy's can neither pause nor share its evaluations.
    """
    running = dict(enumerate(map(_search, starts, directions)))
    points = np.array([next(search) for search in running.values()])
    while running:
        yield
        values = cost(points).tolist()
        for i, search in list(running.items()):
            try:
                points[i] = search.send(values[i] if math.isfinite(values[i]) else math.inf)
            except StopIteration as end:
                points[i] = end.value
                del running[i]
    return points


def _search(start: Array, directions: Array) -> _Search:
    simplex = []
    for point in (start, *(start + directions)):
        simplex.append(((yield point), point))
    for _ in range(_ROUNDS):
        simplex.sort(key=lambda vertex: vertex[0])
        (lowest, best), (highest, worst) = simplex[0], simplex[-1]
        if highest - lowest < 2e-3 * lowest:
            break
        middle = sum(point for _, point in simplex[:-1]) / len(directions)
        trial = yield from _scored(2 * middle - worst)
        if trial[0] < lowest:
            further = yield from _scored(3 * middle - 2 * worst)
            trial = further if further[0] < trial[0] else trial
        elif trial[0] >= simplex[-2][0]:
            trial = yield from _scored((middle + (trial[1] if trial[0] < highest else worst)) / 2)
        if trial[0] < highest:
            simplex[-1] = trial
        else:
            for i in range(1, len(simplex)):
                simplex[i] = yield from _scored((best + simplex[i][1]) / 2)
    return min(simplex, key=lambda vertex: vertex[0])[1]


def _scored(point: Array) -> Generator[Array, float, tuple[float, Array]]:
    return (yield point), point
