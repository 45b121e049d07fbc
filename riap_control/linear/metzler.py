"""Assumption 4: the search for a real Z that makes Z⁻¹ A₀ Z Metzler.

It tries the identity, changes of sign, real eigenvectors, the Schur form, Jordan chains, and
circulant blocks that join a complex pair to a slower real mode.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.linalg import matrix_balance, null_space, schur
from scipy.optimize import linear_sum_assignment

from riap_control.arrays import Array
from riap_control.errors import NegativeResult
from riap_control.linear import sets
from riap_control.linear.forms import ExtendedForm, enhanced_form
from riap_control.linear.system import System

_MAX_CONDITION = 1e7
_TOLERANCE = 1e-10
# Its columns turn diag(λ, a ± ib) into a circulant matrix, which is Metzler if λ − a ≥ √3 |b|.
_THIRDS = 2 * math.pi / 3 * np.arange(3)
_CIRCULANT = np.array([np.ones(3), np.cos(_THIRDS), np.sin(_THIRDS)])


def is_metzler(matrix: Array) -> bool:
    """Whether no entry off the diagonal is negative, apart from rounding."""
    off_diagonal = matrix - np.diag(np.diag(matrix))
    return bool(off_diagonal.min() >= -_TOLERANCE * np.abs(matrix).max())


def metzler_transforms(matrix: Array) -> list[Array]:
    """Every Z that the search finds, each checked. Raises `NegativeResult` if there is none."""
    balanced, (scale, _) = matrix_balance(matrix, permute=False, separate=True)
    found = [_with_signs(matrix, np.eye(len(matrix)))]
    for basis in _bases(balanced):
        if basis.shape == matrix.shape and np.linalg.cond(basis) < _MAX_CONDITION:
            basis = scale[:, None] * basis
            found.append(_with_signs(matrix, basis / np.linalg.norm(basis, axis=0)))
    found = [basis for basis in found if is_metzler(_moved(matrix, basis))]
    if not found:
        raise NegativeResult(_refusal(matrix))
    return found


def enhanced_forms(system: System, sharp: bool = False) -> list[ExtendedForm]:
    """The enhanced predictor for each Z found: Z = I if it serves, then by growth of the width."""
    middle = system.closed_loop().matrix(sets.centre(system.theta))
    forms = [enhanced_form(system, z, sharp=sharp) for z in metzler_transforms(middle)]
    identity = np.eye(system.states)
    return sorted(
        forms,
        key=lambda form: (
            not np.array_equal(form.Z, identity),
            float(f"{form.growth_rate:.3g}"),
            np.linalg.cond(form.Z),
        ),
    )


def _bases(matrix: Array) -> Iterator[Array]:
    values, vectors = np.linalg.eig(matrix)
    yield _modal_basis(values, vectors)
    yield schur(matrix)[1]
    if len(matrix) > 1:
        # Rounding scatters an eigenvalue of multiplicity m by about 1e-16 ** (1 / m).
        tree = linkage(np.abs(values[:, None] - values)[np.triu_indices(len(values), 1)])
        size = np.linalg.norm(matrix, 2)
        for gap in (1e-6, 1e-2):
            labels = fcluster(tree, gap * size, criterion="distance")
            groups = [values[labels == label] for label in np.unique(labels)]
            if len(groups) < len(values):
                yield np.hstack([_jordan_chains(matrix, g.mean().real, len(g)) for g in groups])


def _modal_basis(values: Array, vectors: Array) -> Array:
    """Real eigenvectors, with each complex pair mixed with a slower real mode where one exists."""
    real, pairs = np.flatnonzero(values.imag == 0), np.flatnonzero(values.imag > 0)
    lead = values[real].real - (values[pairs].real + math.sqrt(3) * values[pairs].imag)[:, None]
    matched, partners = linear_sum_assignment(lead < 0)
    blocks = [vectors[:, np.delete(real, partners)].real]
    for pair, partner in zip(pairs[matched], real[partners], strict=True):
        plane = vectors[:, pair]
        columns = np.column_stack([vectors[:, partner].real, plane.real, plane.imag])
        blocks.append(columns @ _CIRCULANT)
    return np.hstack(blocks)


def _jordan_chains(matrix: Array, value: float, multiplicity: int) -> Array:
    """Columns v, N v, N² v, … with N = A − λ I, the longest chains first."""
    size = len(matrix)
    shifted = (matrix - value * np.eye(size)) / (np.linalg.norm(matrix, 2) or 1.0)
    kernels = [np.zeros((size, 0))]
    while kernels[-1].shape[1] < multiplicity and len(kernels) <= multiplicity:
        _, gains, rows = np.linalg.svd(shifted - kernels[-1] @ kernels[-1].T @ shifted)
        kernels.append(rows[gains < 1e-9].T)
    columns = level = np.zeros((size, 0))
    for kernel, smaller in zip(kernels[:0:-1], kernels[-2::-1], strict=True):
        level = shifted @ level
        level = level / (np.linalg.norm(level, axis=0) + np.finfo(float).tiny)
        taken = np.hstack([smaller, level]).T @ kernel
        fresh = kernel @ null_space(taken, rcond=1e-9) if taken.size else kernel
        level = np.hstack([level, fresh])
        columns = np.hstack([columns, level])
    return columns


def _moved(matrix: Array, basis: Array) -> Array:
    return np.asarray(np.linalg.solve(basis, matrix @ basis), dtype=float)


def _with_signs(matrix: Array, basis: Array) -> Array:
    """`basis` with columns negated so that the couplings are positive, if signs can do that."""
    moved = _moved(matrix, basis)
    coupling = np.sign(moved) * (np.abs(moved) > _TOLERANCE * np.abs(moved).max())
    coupling = np.sign(coupling + coupling.T)
    signs = np.zeros(len(matrix))
    while not signs.all():
        links = coupling * signs * (signs == 0)[:, None]
        if links.any():
            row, column = np.argwhere(links)[0]
            signs[row] = links[row, column]
        else:
            signs[np.argmin(np.abs(signs))] = 1.0
    return basis * signs + 0.0


def _refusal(matrix: Array) -> str:
    values = np.linalg.eigvals(matrix)
    waves = values[values.imag > 0]
    cause = "A₀ is too close to having repeated eigenvalues"
    if len(waves):
        slowest = waves[np.argmax(waves.real)]
        cause = f"A₀ has the complex eigenvalues {slowest.real:.3g} ± {slowest.imag:.3g}i"
    return (
        f"no real Metzler transform was found (Assumption 4): {cause}. Give a `feedback` that "
        "makes its eigenvalues real and distinct; the tight predictor needs no transform"
    )
