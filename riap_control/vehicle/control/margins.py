"""Stability margins of the feedback, from the frequency response of the loop.

Tuning for the narrowest tube alone gives a quick, brittle loop.
"""

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.stiffness_set import Cells

_FREQUENCIES = np.geomspace(0.5, 20.0, 40)  # rad/s at full size: around every crossover
MODULUS_MARGIN = 0.3
"""The least distance of the Nyquist curve from −1, for every corner of Θ̂. The steering's gain may
then be 0.77 to 1.43 times the stated one."""
_DELAYS = np.array([0.0, 0.5, 1.0])[:, None, None, None]  # shares of `control.delay_margin`
_DISTANCES = MODULUS_MARGIN * np.array([1.0, 0.6, 0.25])[:, None]
"""What must be left of the modulus margin at each. The curve cannot pass −1 between them."""


class Margins:
    """For one gain at each speed. The loop is broken between the controller and the actuator."""

    def __init__(self, car: Car, cells: Cells, speeds: Array) -> None:
        control = car.config.control
        frequencies = np.minimum(_FREQUENCIES / car.scale, np.pi / control.period)
        shift = np.exp(1j * control.period * frequencies)
        transition = b.open_loop(car, speeds, cells.centre, cells.upper).transition
        # The states' answer to a command: those in the delay line are its own past values.
        line = shift[:, None] ** -np.arange(car.states - b.COMMAND)
        drive = transition[..., None, : b.PHYSICAL, b.COMMAND :] @ line[..., None]
        resolvent = shift[:, None, None] * np.eye(b.PHYSICAL)
        resolvent = resolvent - transition[..., None, : b.PHYSICAL, : b.PHYSICAL]
        self._plant = np.linalg.solve(resolvent, drive).reshape(len(speeds), -1, b.PHYSICAL)
        self._line = line.T
        self._late = np.exp(-1j * control.delay_margin * car.scale * frequencies * _DELAYS)

    def shortfall(self, gains: Array) -> Array:
        """For each speed: by how much the worst margin is missed, or 0. It assumes stability."""
        own = 1 - gains[:, None, b.COMMAND :] @ self._line
        loop = (self._plant @ gains[:, : b.PHYSICAL, None]).reshape(len(gains), -1, own.shape[-1])
        distance = np.abs(1 - loop / own * self._late).min(axis=(2, 3))
        return np.asarray(np.maximum(_DISTANCES - distance, 0.0).max(axis=0))
