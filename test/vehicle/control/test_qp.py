"""Every solver gives the same checked answer."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from riap_control.vehicle.control import qp

pytestmark = pytest.mark.parametrize("solver", list(qp.SOLVERS))


def random_problem(seed):
    random = np.random.default_rng(seed)
    root, rows = random.normal(size=(8, 6)), random.normal(size=(20, 6))
    lower = np.where(random.random(20) < 0.3, -np.inf, -random.random(20))
    return qp.Problem(root.T @ root, 5 * random.normal(size=6), rows, lower, random.random(20))


@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_scipy(solver, seed):
    p = random_problem(seed)
    expected = minimize(
        lambda x: x @ p.hessian @ x / 2 + p.gradient @ x,
        np.zeros(6),
        constraints=LinearConstraint(p.rows, p.lower, p.upper),
        tol=1e-10,
    )
    assert qp.solve(p, solver) == pytest.approx(expected.x, abs=5e-3)


def test_an_infeasible_problem_has_no_answer(solver):
    limits = np.array([1.0, -2.0]), np.array([2.0, -1.0])
    assert qp.solve(qp.Problem(np.eye(1), np.zeros(1), np.ones((2, 1)), *limits), solver) is None


@pytest.mark.parametrize("field", ["hessian", "gradient", "rows", "lower", "upper"])
def test_nan_has_no_answer_and_does_not_linger(solver, field):
    spoilt = random_problem(0)
    getattr(spoilt, field).flat[0] = np.nan
    assert qp.solve(spoilt, solver) is None
    assert qp.solve(random_problem(0), solver) is not None
