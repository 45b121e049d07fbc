"""Small dense quadratic programmes, with the same checked answer from every solver."""

from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array

_TOLERANCE = 1e-3
_ITERATIONS = {"daqp": 300, "osqp": 1500}
"""Limits on iterations, not on time, keep the command on time and the answer repeatable."""


@dataclass(frozen=True)
class Problem:
    """Minimise ½ xᵀ hessian x + gradient x subject to lower ≤ rows x ≤ upper."""

    hessian: Array
    gradient: Array
    rows: Array
    lower: Array
    upper: Array


def solve(problem: Problem, solver: str) -> Array | None:
    """The minimiser, or None unless it is finite and meets the constraints.

    The solver is built afresh each time, so a failure cannot linger, and its status is not trusted.
    """
    if not (np.isfinite(problem.hessian).all() and np.isfinite(problem.rows).all()):
        return None
    if not (np.isfinite(problem.gradient).all() and np.all(problem.lower <= problem.upper)):
        return None
    try:
        x = np.asarray(SOLVERS[solver](problem), dtype=float)
    except Exception:  # each solver has its own exceptions, and none may stop the car's control
        return None
    if x.shape != problem.gradient.shape or not np.isfinite(x).all():
        return None
    values = problem.rows @ x
    met = (values >= problem.lower - _TOLERANCE) & (values <= problem.upper + _TOLERANCE)
    return x if met.all() else None


def warm_up(solver: str) -> None:
    """Load the solver now, and not in the first step that needs it."""
    one = np.ones(1)
    SOLVERS[solver](Problem(np.eye(1), one, np.eye(1), -one, one))


def _daqp(problem: Problem) -> Array:
    import daqp

    upper, lower = np.minimum(problem.upper, 1e30), np.maximum(problem.lower, -1e30)
    return daqp.solve(
        problem.hessian, problem.gradient, problem.rows, upper, lower,
        np.zeros(len(upper), dtype=np.intc), iter_limit=_ITERATIONS["daqp"],
    )[0]  # fmt: skip


def _osqp(problem: Problem) -> Array:
    import osqp
    from scipy import sparse
    from scipy.linalg import solve_triangular

    # ADMM converges far faster in variables whose Hessian is the identity.
    size = len(problem.gradient)
    back = solve_triangular(np.linalg.cholesky(problem.hessian).T, np.eye(size))
    solver = osqp.OSQP()
    solver.setup(
        sparse.identity(size, format="csc"), problem.gradient @ back,
        sparse.csc_matrix(problem.rows @ back), problem.lower, problem.upper,
        verbose=False, eps_abs=1e-4, eps_rel=1e-5, max_iter=_ITERATIONS["osqp"],
        adaptive_rho_interval=50,
    )  # fmt: skip
    return back @ solver.solve(raise_error=False).x


SOLVERS = {"daqp": _daqp, "osqp": _osqp}
