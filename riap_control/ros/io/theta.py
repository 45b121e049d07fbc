"""Θ̂ between nodes: the set on `riap/theta`, and the rest of the estimate on `riap/estimate`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PolygonStamped

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.ros.io import qos
from riap_control.ros.io.messages import read_record, record_message, seconds, theta_message
from riap_control.ros.runtime.base import BaseNode
from riap_control.ros.runtime.pacing import Silence
from riap_control.vehicle.estimation.link import misses_prior, received_box
from riap_control.vehicle.model.band import OPEN, cutting, moved_inside
from riap_control.vehicle.signals import Estimate

_DETAILS: dict[str, Any] = {
    "steering_offset": 0.0, "steering_offset_error": 0.0, "bank": 0.0, "bank_error": 0.0,
    "lateral_velocity_usable": True, "status": "", "fault": "", "severe": False, "dropped": 0,
    "fault_code": "",
}  # fmt: skip
"""The keys of `riap/estimate` besides `nominal`, each with a value of its type."""
_OPTIONAL = {"fault_code": ""}
_TEXT = tuple(key for key, default in _DETAILS.items() if isinstance(default, str))
_PLAUSIBLE = 100.0  # times the prior, either way


class ThetaOutput:
    """Publishes both topics, latched."""

    def __init__(self, node: BaseNode) -> None:
        self._details = node.publisher(DiagnosticArray, "riap/estimate", qos.LATCHED)
        self._theta = node.publisher(PolygonStamped, "riap/theta", qos.LATCHED)

    def publish(self, estimate: Estimate, time: float) -> None:
        values = {key: getattr(estimate, key) for key in ("nominal", *_DETAILS)}
        self._details.publish(record_message("estimate", time, values))
        self._theta.publish(theta_message(estimate.stiffness, time, estimate.stiffness_ratio))


class ThetaInput:
    """The latest valid Θ̂ for as long as it is fresh. `riap/theta` alone is enough."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._prior = Estimate.prior(node.config).stiffness
        self._box: Array | None = None
        self._ratio = OPEN
        self._stamp = 0.0
        self._details: dict[str, Any] = {}
        self._silence, self._details_silence = Silence(), Silence()
        self._estimate: Estimate | None = None
        self.problem = ""
        qos.subscribe(node, DiagnosticArray, "riap/estimate", self._on_details, qos.NEWEST)
        qos.subscribe_to_any(node, PolygonStamped, "riap/theta", self._on_theta, large=False)

    @property
    def age(self) -> float:
        return self._silence.age(self._node.now())

    def estimate(self, time: float) -> Estimate | None:
        """The estimate for a measurement stamped `time`; the same object until it changes."""
        timeout = self._node.config.node.theta_timeout
        if self._box is not None and max(self.age, self._stamp and time - self._stamp) > timeout:
            self._box, self.problem = None, "riap/theta is stale: using the prior"
        if self._details and self._details_silence.age(self._node.now()) > timeout:
            self._details, self._estimate = {}, None
        if self._box is None:
            return None
        if self._estimate is None:
            merged = replace(Estimate(self._box, self._box.mean(axis=1)), **self._details)
            nominal = moved_inside(merged.nominal, self._box, self._ratio)
            self._estimate = replace(merged, nominal=nominal, stiffness_ratio=self._ratio)
        return self._estimate

    def _on_theta(self, message: PolygonStamped) -> None:
        self._silence.reset(self._node.now())
        self._stamp, self._estimate = seconds(message.header.stamp), None
        vertices = np.array([(point.x, point.y) for point in message.polygon.points])
        try:
            self._box, self.problem = theta_box(vertices, self._prior), ""
            self._ratio = theta_ratio(vertices, self._prior)
        except InputError as error:
            self._box, self.problem = None, f"riap/theta is refused, using the prior: {error}"

    def _on_details(self, message: DiagnosticArray) -> None:
        try:
            self._details = _checked(read_record(message, _TEXT))
        except (KeyError, TypeError, ValueError, OverflowError):
            self._details = {"fault": "riap/estimate is malformed"}
        self._details_silence.reset(self._node.now())
        self._estimate = None


def theta_box(vertices: Array, prior: Array) -> Array:
    """The box around a polygon. Where it misses the prior, either may be wrong: it holds both."""
    if len(vertices) < 3:
        raise InputError(f"a polygon needs 3 vertices, not {len(vertices)}")
    box = np.column_stack([vertices.min(axis=0), vertices.max(axis=0)])
    if not ((box[:, 0] > prior[:, 0] / _PLAUSIBLE) & (box[:, 1] < prior[:, 1] * _PLAUSIBLE)).all():
        raise InputError("its vertices are not this car's stiffness in N/rad")
    # Rounding the prior outwards to float32 does not mean that Θ̂ has left it.
    box = np.where(abs(box - prior) <= np.spacing(prior.astype(np.float32)), prior, box)
    return received_box(box, prior)


def theta_ratio(vertices: Array, prior: Array) -> tuple[float, float]:
    """The band around a polygon that `theta_box` accepts. It is open where that holds the prior."""
    box = np.column_stack([vertices.min(axis=0), vertices.max(axis=0)])
    if misses_prior(box, prior).any():
        return OPEN
    ratios = vertices[:, 0] / vertices[:, 1]
    low, high = cutting(box, (float(ratios.min()), float(ratios.max())))
    # A box that `theta_box` has rounded back to the prior must still meet the band.
    return low * (1 - 2**-21), high * (1 + 2**-21)


def _checked(values: dict[str, Any]) -> dict[str, Any]:
    values = _OPTIONAL | values
    details = {key: type(default)(values[key]) for key, default in _DETAILS.items()}
    nominal = np.array(values["nominal"], float).reshape(2)
    numbers = [value for value in details.values() if isinstance(value, float)]
    errors = [value for key, value in details.items() if key.endswith("_error")]
    if not math.isfinite(sum(numbers) + nominal.sum()) or min(errors) < 0:
        raise ValueError
    return details | {"nominal": nominal}
