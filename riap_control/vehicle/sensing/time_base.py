"""The keeper's own time, which stays usable whatever the stamps do."""

from riap_control.config.controller import Control

_LONGEST_GAP = 3600.0  # s; wild stamps must not use up the precision of the time


class TimeBase:
    """Equal to the stamps until they jump. A jump, or a clock that stands, counts as one period."""

    def __init__(self, control: Control) -> None:
        self._period, self._timeout = control.period, control.timeout
        self.now = 0.0
        self.stamp: float | None = None
        """The last measurement's own stamp."""
        self._stamped = 0.0
        self._origin = (0.0, 0.0)

    @property
    def shift(self) -> float:
        """What turns this time into that of the stamps."""
        return 0.0 if self.stamp is None else self.stamp - self._stamped

    def measure(self, stamp: float, barely_moved: bool) -> bool:
        """Move to a measurement's stamp, and tell whether the clock jumped.

        The time goes back only for a measurement that `wait` has overtaken. A long silence is
        taken for a jump if the car is moving but has `barely_moved`.
        """
        time, jumped = self._time_of(stamp), False
        if self.stamp is None:
            time, self._origin = stamp, (0.0, 0.0)
        elif stamp == self.stamp:
            time = self.now + self._period
        elif time <= self._stamped or (barely_moved and time - self.now > self._timeout):
            time, jumped = self.now + self._period, True
            self._origin = (stamp, time)
        elif time - self.now > _LONGEST_GAP:
            time = self.now + _LONGEST_GAP
            self._origin = (stamp, time)
        self.now = self._stamped = time
        self.stamp = stamp
        return jumped

    def wait(self, stamp: float | None) -> None:
        """Move on without a measurement: to `stamp` if that lies ahead, else by one period."""
        time = self.now if stamp is None else self._time_of(stamp)
        self.now = (
            min(time, self.now + _LONGEST_GAP) if time > self.now else self.now + self._period
        )

    def _time_of(self, stamp: float) -> float:
        return self._origin[1] + (stamp - self._origin[0])
