"""Running cvxpy. Nothing trusts its status: callers check the numbers that come back."""

import warnings

import cvxpy as cp
import numpy as np


def solve(problem: cp.Problem) -> bool:
    """Whether every variable now has a finite value."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=cp.CLARABEL, max_iter=80, canon_backend=cp.SCIPY_CANON_BACKEND)
        except cp.SolverError:
            return False
    return all(v.value is not None and np.isfinite(v.value).all() for v in problem.variables())
