"""What the understeer, front slip minus rear slip, says. It needs no lateral velocity."""

from riap_control.vehicle.estimation.car import Range, times
from riap_control.vehicle.estimation.windows import Reading, Window


def understeer_reading(window: Window, front: Range, rear: Range) -> Reading:
    """The understeer against the front load. The slope is front minus rear compliance.

    An error that both loads share moves the understeer only by that difference.
    """
    shared = window.ay_noise
    own_front = window.front.load_error - shared
    own_rear = window.rear.load_error - shared
    low, high = times(rear, window.front.load - window.rear.load, own_rear)
    gradient = max(front[1] - rear[0], rear[1] - front[0])
    error = window.understeer_error + (high - low) / 2 + front[1] * own_front + gradient * shared
    return Reading(window.front.load, 0.0, window.understeer - (low + high) / 2, error)


def possible_offsets(window: Window, front: Range, rear: Range) -> Range:
    """The steering offsets with which some pair of compliances explains the window."""
    load, _, slip, error = understeer_reading(window, front, rear)
    least, most = (front[0] - rear[1]) * load, (front[1] - rear[0]) * load
    if load < 0:
        least, most = most, least
    return least - slip - error, most - slip + error
