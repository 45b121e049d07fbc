"""The constraints x ∈ 𝕏 and u ∈ 𝕌, as rows that an interval can be checked against."""

from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.linear import sets
from riap_control.linear.forms import ExtendedForm
from riap_control.linear.system import System


@dataclass(frozen=True)
class Limits:
    """on_state · x + on_input · v ≤ room, row by row. `names` says what each row stands for."""

    on_state: Array
    on_input: Array
    room: Array
    names: tuple[str, ...]

    @classmethod
    def between(cls, name: str, on_state: Array, on_input: Array, box: Array) -> "Limits":
        """Rows that keep on_state · x + on_input · v inside `box`."""
        return cls(
            np.vstack([on_state, -on_state]),
            np.vstack([on_input, -on_input]),
            np.concatenate([box[:, 1], -box[:, 0]]),
            (name,) * (2 * len(box)),
        )

    @classmethod
    def of(cls, system: System) -> "Limits":
        """Those of 𝕏 and 𝕌 that are given. The preliminary feedback and its noise use up 𝕌."""
        p, q = system.B.shape
        limits = cls(np.zeros((0, p)), np.zeros((0, q)), np.zeros(0), ())
        if system.X is not None:
            limits += cls.between("X", np.eye(p), np.zeros((p, q)), system.X)
        if system.U is not None:
            noise = sets.image(system.gain, system.state_noise.over(0.0))
            limits += cls.between("U", system.gain, np.eye(q), system.U - noise)
        return limits

    def __add__(self, other: "Limits") -> "Limits":
        return Limits(
            np.vstack([self.on_state, other.on_state]),
            np.vstack([self.on_input, other.on_input]),
            np.concatenate([self.room, other.room]),
            self.names + other.names,
        )

    def on_interval(self, form: ExtendedForm) -> Array:
        """The matrix that gives, from ξ, the largest on_state · x in that interval."""
        rows = self.on_state @ form.Z
        return np.hstack([-sets.negative(rows), sets.positive(rows)])

    def state_scale(self, form: ExtendedForm) -> Array:
        """How far each component of ξ can go alone; infinite where no row limits it."""
        lower, upper = np.split(_reach(self.on_interval(form), self.room), 2)
        return np.tile(np.minimum(lower, upper), 2)

    def input_scale(self) -> Array:
        """The same for each component of v."""
        return _reach(self.on_input, self.room)


def _reach(rows: Array, room: Array) -> Array:
    with np.errstate(divide="ignore"):
        return 1 / (np.abs(rows) / room[:, None]).max(axis=0, initial=0.0)
