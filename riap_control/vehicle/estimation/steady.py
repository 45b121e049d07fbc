"""The steering offset and the road's bank: constants that are reported once they are proven."""

from riap_control.vehicle.estimation.car import Range


class Constant:
    """A weighted mean of intervals that each hold the constant, and so holds it too."""

    def __init__(self, memory: float, least_time: float) -> None:
        self._memory = memory
        self._least_time = least_time
        self.forget()

    def forget(self) -> None:
        self.centre = 0.0
        self.error = 0.0
        self.proven = False
        """Whether the data have ruled out 0."""
        self._weight = 0.0
        self._time = 0.0

    def assume(self, centre: float, error: float) -> None:
        """Start from an earlier result, which counts as a moment's data."""
        self.centre, self.error, self.proven = centre, error, True
        self._time = self._least_time
        self._weight = self._time / (error + 1e-9) ** 4

    def update(self, interval: Range, step: float) -> None:
        centre, error = (interval[0] + interval[1]) / 2, (interval[1] - interval[0]) / 2
        # Narrow intervals, which straights give, count for far more than those of bends.
        weight = step / (error + 1e-9) ** 4
        stale = abs(centre - self.centre) > error
        memory = self._least_time if stale else self._memory
        self._weight = self._weight * max(1 - step / memory, 0.0) + weight
        self._time += step
        self.centre += (centre - self.centre) * weight / self._weight
        self.error += (error - self.error) * weight / self._weight
        if abs(self.centre) > self.error:
            self.proven = self.proven or self._time >= self._least_time
        elif abs(self.centre) < self.error / 4:
            self.proven = False

    @property
    def report(self) -> tuple[float, float]:
        """The value and its error: both 0 while the stated bounds alone explain the data."""
        return (self.centre, self.error) if self.proven else (0.0, 0.0)
