"""A fitted centre line, as the fit hands it to the edges and to `Lane`."""

from dataclasses import dataclass

from riap_control.arrays import Array
from riap_control.vehicle.lane.points import Points

CELLS_PER_WHEELBASE = 12


@dataclass(frozen=True)
class CentreLine:
    """n + 1 nodes `step` apart, and the n cells between them. A lap ends on its first node."""

    step: float
    closed: bool
    position: Points
    heading: Array
    curvature: Array
    fit_error: float
    cell_error: Array
    """(n,): the largest distance from the line of the points in and on either side of each cell."""
    bulge: Array
    """The distance of each node from the chord between the points around it."""
