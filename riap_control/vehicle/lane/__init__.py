"""Trusted: from the points of a lane to a smooth centre line with the room on either side."""

from riap_control.vehicle.lane.geometry import Lane, Projection, fit_lane

__all__ = ["Lane", "Projection", "fit_lane"]
