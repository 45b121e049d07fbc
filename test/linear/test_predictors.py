"""The three predictors against independent integration, and the Metzler search."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear_reference import (
    example,
    minus,
    paper_matrices,
    plus,
    quick,
    riap,
    systems,
    trajectory,
    true_reach,
)
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag

from riap_control.errors import NegativeResult
from riap_control.linear import make_system, predict
from riap_control.linear.forms import enhanced_form, interval_form, simple_form
from riap_control.linear.integrator import Integrator
from riap_control.linear.metzler import enhanced_forms, metzler_transforms

METHODS = ("simple", "enhanced", "tight")


def oscillator(stiffness, damping, **changes):
    return {
        "A": [[0, 1], [0, 0]],
        "phi": [[[0, 0], [-1, 0]], [[0, 0], [0, -1]]],
        "D": [[0], [1]],
        "theta": np.outer([stiffness, damping], [0.65, 1.35]),
        "omega": [[-0.02, 0.08]],
        "x0": [[0.9, 1.1], [-0.1, 0.1]],
        "horizon": 4.0,
        "step": 0.1,
    } | changes


def assert_encloses(document, predictions, runs, integrator="DOP853"):
    random = np.random.default_rng(0)
    for _ in range(runs):
        path = trajectory(document, random, predictions[0].time, integrator)
        slack = 1e-8 * (1 + np.abs(path))
        for bounds in predictions:
            assert np.all(bounds.lower <= path + slack) and np.all(path - slack <= bounds.upper)


@quick(25)
@given(systems(real_poles=True))
def test_no_predictor_misses_a_trajectory(document):
    system = make_system(document)
    assert_encloses(document, [predict(system, method, 0.05) for method in METHODS], 4)


@quick(20)
@given(systems())
def test_nor_on_oscillating_and_unstable_systems(document):
    system = make_system(document)
    assert_encloses(document, [predict(system, method, 0.05) for method in ("simple", "tight")], 4)


@quick(8)
@given(systems(real_poles=True))
def test_nor_under_an_input_signal(document):
    document["input"] = [{"from": t, "value": [v]} for t, v in ((0, 3.0), (0.5, -5.0))]
    system = make_system(document)
    assert_encloses(document, [predict(system, method, 0.05) for method in METHODS], 4)


@pytest.mark.parametrize("method", METHODS)
def test_a_known_input_adds_no_width(capsys, tmp_path, method):
    pieces = [{"from": k / 10, "value": [np.sin(k), k % 3]} for k in range(10)]
    known = {"theta": [[10, 10], [0.2, 0.2]], "omega": [[0, 0]], "x0": [[0.3, 0.3], [0, 0]]}
    document = example("pendulum", input=pieces, horizon=1, step=0.1, **known)
    document |= {"B": [[0, 1], [1, 0]], "feedback": [[-26, -9.8], [0, 0]], "U": None}
    document["noise"] = [[0, 0]] * 4
    status, out, _ = riap(capsys, tmp_path, "predict", document, "--method", method)
    path = trajectory(document, np.random.default_rng(0), out["time"])
    assert status == 0 and np.all(out["lower"] <= path + 1e-9)
    assert np.all(path - 1e-9 <= out["upper"])
    assert np.abs(np.subtract(out["upper"], out["lower"])).max() < 0.01 * np.ptp(path)


def test_a_constant_input_settles_where_it_should():
    bounds = predict(make_system(example("scalar", input=[0.5], horizon=12)))
    assert bounds.lower[-1] == pytest.approx([0.45 / 2], abs=0.03) and bounds.lower[-1] <= 0.2251
    assert bounds.upper[-1] == pytest.approx([0.55 / 1], abs=0.03) and bounds.upper[-1] >= 0.55


@pytest.mark.parametrize("rate", [300.0, 1e6])
def test_stiff_systems_are_enclosed_and_stay_narrow(rate):
    document = {
        "A": [[-1, 1], [0, 0]],
        "phi": [[[0, 0], [0.2, -1]]],
        "D": [[0], [rate]],
        "theta": [[0.8 * rate, 1.2 * rate]],
        "omega": [[-0.01, 0.03]],
        "x0": [[1.0, 1.1], [-2.0, -1.9]],
        "horizon": 0.5,
        "step": 0.1,
    }
    predictions = [predict(make_system(document), method, 0.2) for method in METHODS]
    assert_encloses(document, predictions, 4, "LSODA")
    for bounds in predictions[1:]:
        assert np.all(bounds.upper[-1] - bounds.lower[-1] < 0.5)


def test_euler_steps_would_miss_what_the_integrator_holds():
    """Erratum 6."""
    system = make_system(example("scalar", step=0.25))
    form = enhanced_forms(system)[0]
    xi, delta = form.enclose(system.x0), form.delta(system.omega.at(0))
    highest = 1.1 * np.exp(-0.25) + 0.05 * (1 - np.exp(-0.25))
    assert (xi + 0.25 * form.derivative(xi, np.zeros(1), delta))[1] < highest - 0.02
    assert highest <= Integrator(form, 0.25).advance(xi, np.zeros(1), delta)[0][1] < highest + 1e-9


@quick(8)
@given(systems(real_poles=True), st.booleans())
def test_the_integrator_follows_the_papers_equations_from_outside(document, enhanced):
    system = make_system(document | {"feedback": None} if not enhanced else document)
    p = system.states
    form = enhanced_forms(system)[0] if enhanced else simple_form(system)
    a0, up, down = paper_matrices(document, form.Z)
    a_low, a_high = interval_form(system, system.theta)
    v, delta = np.array([0.7]), form.delta(system.closed_loop().omega.at(0))

    def printed(_, xi):
        low, high = xi[:p], xi[p:]
        if enhanced:
            rates = (
                a0 @ low - up @ minus(low) - down @ plus(high),
                a0 @ high + up @ plus(high) + down @ minus(low),
            )
        else:
            rates = (
                plus(a_low) @ plus(low) - plus(a_high) @ minus(low)
                - minus(a_low) @ plus(high) + minus(a_high) @ minus(high),
                plus(a_high) @ plus(high) - plus(a_low) @ minus(high)
                - minus(a_high) @ plus(low) + minus(a_low) @ minus(low),
            )  # fmt: skip
        return np.concatenate(rates) + np.tile(np.linalg.solve(form.Z, system.B) @ v, 2) + delta

    start = form.enclose(system.x0)
    times = np.linspace(0, 0.3, 30)
    exact = (
        form.signs * solve_ivp(printed, (0, 0.3), start, t_eval=times, rtol=1e-11, atol=1e-12).y.T
    )
    end, swept = Integrator(form, 0.3).advance(start, v, delta)
    size = np.abs(exact).max()
    assert np.all(exact <= form.signs * swept + 1e-8 * size)
    assert np.all(exact[-1] <= form.signs * end + 1e-8 * size)
    assert np.all(form.signs * end <= exact[-1] + 1e-3 * size)


def test_a_transform_still_serves_after_the_centre_has_moved():
    document = example("pendulum")
    system, learnt = make_system(document), np.array([[10.3, 10.5], [0.1, 0.15]])
    form = enhanced_form(system, enhanced_forms(system)[0].Z, learnt)
    assert (form.inner - np.diag(np.diag(form.inner))).min() >= 0
    for theta in ([10.3, 0.15], [10.5, 0.1]):
        a = np.linalg.solve(form.Z, system.closed_loop().matrix(np.array(theta)) @ form.Z)
        for z in np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]]):
            low, high = np.split(form.derivative(np.tile(z, 2), np.zeros(1), np.zeros(4)), 2)
            assert np.all(low <= a @ z + 1e-12) and np.all(a @ z <= high + 1e-12)


TWO_MASSES = {
    "A": [[0, 1, 0, 0], [0, -0.6, 0, 0], [0, 0, 0, 1], [0, 0, 0, -0.6]],
    "phi": [np.outer([0, -1, 0, 0], [1, 0, 0, 0]), np.outer([0, -1, 0, 1], [1, 0, -1, 0])],
    "D": [[0], [0], [0], [1]],
    "theta": np.outer([4, 3], [0.65, 1.35]),
    "omega": [[-0.1, 0.1]],
    "x0": [[1, 1], [0, 0], [0, 0], [0, 0]],
    "horizon": 3.0,
    "step": 0.1,
}


def dense(p, d, seed):
    random = np.random.default_rng(seed)
    phi = random.normal(size=(d, p, p)) / 2
    a = random.normal(size=(p, p))
    a -= (np.linalg.eigvals(a).real.max() + 1.5) * np.eye(p) + phi.sum(axis=0)
    x0 = random.normal(size=(p, 1)) + [-0.05, 0.05]
    bounds = {"theta": [[0.65, 1.35]] * d, "omega": [[-0.1, 0.05]], "x0": x0}
    return {"A": a, "phi": phi, "D": random.normal(size=(p, 1)), "horizon": 2, "step": 0.1} | bounds


@pytest.mark.parametrize(
    "document",
    [
        example("scalar", theta=[[0.975, 2.025]]),
        oscillator(4, 1),
        oscillator(25, 0.5),
        oscillator(9, 2, x0=[[1, 1], [0, 0]], omega=[[0, 0]]),
        TWO_MASSES,
        dense(3, 3, 0),
        dense(6, 2, 1),
    ],
    ids=["scalar", "damped", "ringing", "undisturbed", "two masses", "dense 3", "dense 6"],
)
def test_tight_is_within_1_3_of_the_true_width_at_35_percent(document):
    bounds = predict(make_system(document), "tight", budget=600)
    lower, upper = true_reach(document, len(bounds.time) - 1, 15 if len(document["phi"]) < 3 else 5)
    slack = 1e-3 * (upper - lower) + 1e-12
    assert np.all(bounds.lower <= lower + slack) and np.all(upper - slack <= bounds.upper)
    assert np.all(bounds.upper - bounds.lower <= 1.3 * (upper - lower) + 1e-9)
    assert bounds.looseness < 1.3


def test_a_spent_budget_gives_true_bounds_and_says_that_they_are_loose(capsys, tmp_path):
    document = oscillator(25, 0.5)
    assert_encloses(document, [predict(make_system(document), "tight", budget=0)], 3)
    status, result, err = riap(capsys, tmp_path, "predict", document, "--budget", 0)
    assert status == 0 and result["looseness"] > 1.3 and "wider than the truth" in err


@pytest.mark.parametrize("method", METHODS)
def test_divergence_is_still_json(capsys, tmp_path, method):
    document = example("scalar", theta=[[-400, -300]])
    status, result, err = riap(capsys, tmp_path, "predict", document, "--method", method)
    assert status == 0 and "no finite bound" in err
    assert result["upper"][-1] == [1e300] and result["lower"][-1] == [-1e300]
    assert 0 < result["unbounded_from"] < 3


JORDAN = np.eye(3, k=1) - 2 * np.eye(3)


@pytest.mark.parametrize(
    "canonical",
    [
        np.diag([-1.0, -2, -3, 4]),
        JORDAN[:2, :2],
        JORDAN,
        block_diag(JORDAN, JORDAN[:2, :2], -5),
        np.diag([-1.0, -1, -3]),
        block_diag(-1, [[-4, 1], [-1, -4]]),
    ],
    ids=["distinct", "critical", "triple", "two chains", "repeated", "fast complex pair"],
)
@pytest.mark.parametrize("seed", range(3))
def test_metzler_transforms_are_found(canonical, seed):
    basis = np.random.default_rng(seed).normal(size=canonical.shape)
    a = basis @ canonical @ np.linalg.inv(basis)
    for z in metzler_transforms(a):
        moved = np.linalg.inv(z) @ a @ z
        assert (moved - np.diag(np.diag(moved))).min() > -1e-8 * np.abs(moved).max()


def test_an_oscillator_has_no_metzler_transform(capsys, tmp_path):
    """Erratum 4: it is diagonalisable, but not over the reals."""
    with pytest.raises(NegativeResult):
        metzler_transforms(np.array([[0.0, 1], [-4, -1]]))
    status, result, err = riap(
        capsys, tmp_path, "predict", oscillator(4, 1), "--method", "enhanced"
    )
    assert status == 1 and "Metzler" in result["reason"] and err.count("\n") == 1
