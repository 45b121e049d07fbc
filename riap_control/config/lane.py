"""Parameters of the lane."""

from dataclasses import dataclass

from riap_control.config.schema import parameter


@dataclass(frozen=True)
class LaneSettings:
    """The lane."""

    width: float = parameter(3.5, "m", "Width of a lane that comes without edges.", 0.01, 100.0)
    tolerance: float = parameter(
        0.0, "m", "How far the fitted centre line may pass from the given points, to be smoother. "
        "0 takes 0.4 % of the wheelbase, or more where the points are rounded or noisy.", 0.0, 10.0,
    )  # fmt: skip
    open_end: bool = parameter(
        False, "", "The road goes on past the lane's last point, as with a camera. No stop is "
        "planned there while new lanes keep coming.",
    )  # fmt: skip
