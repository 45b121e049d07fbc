"""Models in the form that the predictor reads fastest, so that they are converted only once."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.compiled import kernel
from riap_control.reach.predictor_numpy import REFINEMENTS
from riap_control.reach.problem import Models

VECTOR_BITS = 0 if kernel is None else kernel.vector_bits()
"""The widest that the kernel may use, or 0 for NumPy. The tests lower it to reach each path."""
_ALIGNMENT = 64


class Table:
    """Room for `count` models, each with all its cells.

    The kernel has `single` precision only for the car's sizes. It is twice as fast, and its bounds
    are widened by far more than it can round off.
    """

    def __init__(self, count: int, single: bool = False, compiled: bool = True) -> None:
        self._single, self.bits = single, VECTOR_BITS * compiled
        self.rows: list[Any] = [None] * count
        self.sizes: tuple[int, ...] = ()
        self.outputs = 0

    @classmethod
    def of(cls, models: Models, single: bool = False, compiled: bool = True) -> "Table":
        table = cls(len(models.output), single, compiled)
        table.put(0, models)
        return table

    @property
    def compiled(self) -> bool:
        return bool(self.bits)

    def put(self, first: int, models: Models) -> None:
        """Store `models` from the row `first` on."""
        count, cells, self.outputs, states = models.output.shape
        rows = slice(first, first + count)
        if not self.compiled:
            self.rows[rows] = [select(models, slice(i, i + 1)) for i in range(count)]
            return
        self.expect(
            cells, states, models.known.shape[-1], models.mean.shape[-1], models.residual.shape[-1],
            self.outputs, models.rate.shape[-2], models.tracked, leads=models.lead is not None,
        )  # fmt: skip
        lanes, kind = (self.bits // 32, np.float32) if self._single else (4, np.float64)
        pattern, values = _pack(_blocks(models), lanes, kind)
        self.rows[rows] = [(pattern, row) for row in values]

    def expect(self, *sizes: int, leads: bool) -> None:
        """For packed rows: the count of cells, then n, q, g, c, o, r and the tracked states."""
        self.outputs = sizes[5]
        self.sizes = (*sizes, REFINEMENTS * leads, self._single, self.bits)

    def gather(self, rows: list[int]) -> Models:
        """These rows of a table that is not compiled."""
        parts = [self.rows[row] for row in rows]
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in _arrays(parts[0])
        }
        return replace(parts[0], **joined)


def select(models: Models, index: Any) -> Models:
    """Apply one index to the two leading axes of every array."""
    return replace(models, **{name: getattr(models, name)[index] for name in _arrays(models)})


def _arrays(models: Models) -> list[str]:
    return [f.name for f in fields(models) if isinstance(getattr(models, f.name), np.ndarray)]


def _blocks(m: Models) -> list[Array]:
    """Every matrix that the kernel applies, in the order of kernel/reach/problem.h."""
    *batch, outputs, states = m.output.shape
    channels = m.residual.shape[-1]
    interval = np.concatenate((np.abs(m.transition), m.residual), axis=-1)
    interval[..., states : states + m.mean.shape[-1]] += np.maximum(np.abs(m.mean), np.abs(m.slope))
    interval[..., : m.tracked, :] = 0.0
    return [
        m.transition.swapaxes(-1, -2),
        np.concatenate((m.mean, m.slope), axis=-1).swapaxes(-1, -2),
        m.residual.swapaxes(-1, -2),
        np.concatenate((m.transition, m.known), axis=-1),
        m.rate,
        m.output,
        np.concatenate((m.bend, m.radius_bend()), axis=-1),
        np.zeros((*batch, outputs, 0)) if m.lead is None else m.lead,
        m.residual,
        interval,
        np.zeros((*batch, channels, 0)) if m.coupling is None else m.coupling,
    ]


def _pack(blocks: list[Array], lanes: int, kind: type) -> tuple[NDArray[np.int32], NDArray[Any]]:
    """Where each line starts, followed by each entry's column; and (V, groups, entries, lanes)."""
    count, cells = blocks[0].shape[:2]
    flat = np.concatenate([block.reshape(count, cells, -1) for block in blocks], axis=-1)
    entries = np.flatnonzero((flat != 0).any(axis=(0, 1)))
    widths = np.repeat([b.shape[-1] for b in blocks], [b.shape[-2] for b in blocks])
    offsets = np.concatenate(([0], widths.cumsum()))
    start = np.searchsorted(entries, offsets)
    columns = entries - np.repeat(offsets[:-1], np.diff(start))

    # Spare lanes repeat the last cell, which leaves every hull as it is.
    padded = np.minimum(np.arange(math.ceil(cells / lanes) * lanes), cells - 1)
    flat = flat[..., entries]
    chosen = flat[:, padded].reshape(count, -1, lanes, flat.shape[-1]).swapaxes(-1, -2)
    size = chosen.size * np.dtype(kind).itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    skip = -memory.__array_interface__["data"][0] % _ALIGNMENT
    values: NDArray[Any] = memory[skip : skip + size].view(kind).reshape(chosen.shape)
    values[:] = chosen
    return np.concatenate((start, columns)).astype(np.int32), values
