"""Theorem 1 on the returned gains, X_f, the control problem, and Theorem 2."""

import functools
import itertools
from dataclasses import fields, replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear_reference import example, paper_matrices, quick, riap
from scipy.integrate import solve_ivp

from riap_control.errors import NegativeResult
from riap_control.linear import make_system, regulate, synthesize
from riap_control.linear.certificate import Certificate
from riap_control.linear.dual_mode import DualMode
from riap_control.linear.integrator import Integrator
from riap_control.linear.limits import Limits
from riap_control.linear.lmi import LmiData, certify, find_gains
from riap_control.linear.metzler import enhanced_forms
from riap_control.linear.ocp import ControlProblem, Weights
from riap_control.linear.regulation import Plant, measured_box

NAMES = ("scalar", "rooms", "pendulum")
UNSTABLE = example("scalar", theta=[[-0.5, 2.5]])  # ẋ = (−1 ± 1.5) x + u


@functools.cache
def designed(name):
    system = make_system(example(name))
    return system, synthesize(system)


def paper_form(document, z):
    a0, up, down = paper_matrices(document, z)
    zero = 0 * a0
    return (
        np.block([[a0, zero], [zero, a0]]),
        np.block([[zero, -down], [zero, up]]),
        np.block([[-up, zero], [down, zero]]),
    ), np.vstack([np.linalg.solve(z, document["B"])] * 2)


@pytest.mark.parametrize("name", NAMES)
def test_the_printed_numbers_satisfy_theorem_1_as_the_paper_states_it(capsys, tmp_path, name):
    status, out, _ = riap(capsys, tmp_path, "synthesize", example(name))
    assert status == 0 and out["assumption5"] is True
    form, b = paper_form(example(name), np.array(out["Z"]))
    d0, d1, d2 = (a + b @ np.array(out[f"K{i}"]) for i, a in enumerate(form))
    keys = [field.name for field in fields(Certificate)]
    p, zp, zm, q, qp, qm, sp, sm, s, gamma = (np.diag(out["theorem1"][key]) for key in keys)
    zero = 0 * p
    upper = np.block(
        [
            [p @ d0 + q / 2, d0.T @ zp + p @ d1 + sp, p @ d2 - d0.T @ zm - sm, p],
            [zero, zp @ d1 + qp / 2, zp @ d2 - d1.T @ zm + s, zp],
            [zero, zero, -zm @ d2 + qm / 2, -zm],
            [zero, zero, zero, -gamma / 2],
        ]
    )
    assert np.linalg.eigvalsh(upper + upper.T).max() < 0
    for positive in (
        p + np.minimum(zp, zm),
        gamma,
        q + np.minimum(qp, qm) + 2 * np.minimum(sp, sm),
    ):
        assert np.diag(positive).min() > 0
    assert (form[0] - np.diag(np.diag(form[0]))).min() > -1e-12
    assert np.abs(out["K0"]).max() > 0.01
    assert b.T @ (b @ out["S"] + np.eye(len(b))) == pytest.approx(0 * b.T, abs=1e-12)


def test_the_corollary_as_printed_accepts_what_we_refuse(capsys, tmp_path):
    """Erratum 1."""
    (a0, a1, a2), b = paper_form(UNSTABLE, np.eye(1))
    x, xp, xm, q, qp, qm, sp, sm, s, gamma = (cp.Variable(2) for _ in range(10))
    d0, d1, d2 = (
        a @ cp.diag(m) + b @ cp.Variable((1, 2)) for a, m in ((a0, x), (a1, xp), (a2, xm))
    )
    one, zero = np.eye(2), np.zeros((2, 2))
    upper = cp.bmat(
        [
            [d0 + cp.diag(q) / 2, d1 + d0.T + cp.diag(sp), d2 - d0.T - cp.diag(sm), one],
            [zero, d1 + cp.diag(qp) / 2, d2 - d1.T + cp.diag(s), one],
            [zero, zero, cp.diag(qm) / 2 - d2, -one],
            [zero, zero, zero, -cp.diag(gamma) / 2],
        ]
    )
    omega = q + cp.minimum(qp, qm) + 2 * cp.minimum(sp, sm)
    positives = [value >= 0.1 for value in (x, xp, xm, gamma, omega)]
    printed = cp.Problem(cp.Minimize(0), [upper + upper.T << -0.01 * np.eye(8), *positives])
    printed.solve(solver=cp.CLARABEL)
    assert printed.status == cp.OPTIMAL

    status, out, err = riap(capsys, tmp_path, "synthesize", UNSTABLE)
    assert status == 1 and "K0" not in out and "Theorem 1" in err


def test_the_lmis_refuse_it_too_without_the_shortcut():
    class Hopeful(LmiData):
        rate = 1.0

    (_, design), form = designed("scalar"), enhanced_forms(make_system(UNSTABLE))[0]
    data = Hopeful(form, design.limits, np.zeros((2, 2)))
    assert find_gains(data, 0.02, None) is None
    assert certify(data, design.feedback, 0.02) is None


def test_a_certificate_is_checked_against_the_gains():
    _, design = designed("pendulum")
    certificate, loop = design.terminal.certificate, design.feedback.closed_loop(design.form)
    assert certificate.holds(loop)
    assert not certificate.holds([loop[0] + 0.5 * np.eye(4), *loop[1:]])
    assert not replace(certificate, Q=certificate.Q - 1e6).holds(loop)


def test_an_unstable_centre_needs_a_feedback():
    """Erratum 2."""
    with pytest.raises(NegativeResult, match="Hurwitz.*feedback"):
        synthesize(make_system(example("pendulum", feedback=None)))


@pytest.mark.parametrize(
    ("changes", "holds", "words"),
    [
        ({"omega": [[-3, 3]]}, False, "times the room in X"),
        ({"U": [[0, 1]]}, False, "U leaves no room"),
        ({"X": None, "U": None, "step": None, "horizon": None}, None, "not checked"),
    ],
)
@pytest.mark.slow
def test_assumption_5_is_reported(capsys, tmp_path, changes, holds, words):
    status, out, _ = riap(capsys, tmp_path, "synthesize", example("scalar", **changes))
    assert status == 0 and out["assumption5"] is holds and words in out["verdict"]
    if holds is False:
        status, _, err = riap(capsys, tmp_path, "regulate", example("scalar", **changes))
        assert status == 1 and words in err


@pytest.mark.parametrize("name", NAMES)
def test_x_f_is_invariant_within_the_limits_and_the_largest_such(name):
    """Erratum 7."""
    system, design = designed(name)
    form, terminal, random = design.form, design.terminal, np.random.default_rng(0)
    xi = np.sort(random.normal(size=(4000, 2, system.states)), axis=1).reshape(4000, -1)
    xi *= np.sqrt(terminal.level / terminal.certificate.value(xi))[:, None]
    noise, used = np.abs(system.gain) @ np.abs(system.state_noise.over(0)).max(axis=1), 0.0
    for point, omega in zip(xi, itertools.cycle(system.closed_loop().omega.boxes)):
        delta = form.delta(omega)
        v = design.feedback(point, delta)
        later = point + 1e-7 * form.derivative(point, v, delta)
        assert terminal.certificate.value(later) < terminal.level
        x = np.array(list(itertools.product(*zip(*np.split(point, 2), strict=True)))) @ form.Z.T
        u = x @ system.gain.T + v
        shares = [x / system.X[:, 0], x / system.X[:, 1]]
        shares += [(u - noise) / system.U[:, 0], (u + noise) / system.U[:, 1]]
        used = max(used, *(share.max() for share in shares))
    assert 0.9 < used <= 1
    assert terminal.level > 4 * terminal.attracting


@pytest.mark.parametrize("solver", ["convex", "sampling"])
def test_plans_keep_the_limits_between_samples(solver):
    system, design = designed("rooms")
    form, step = design.form, 0.25
    problem = ControlProblem(
        Integrator(form, step), design.limits, design.terminal, Weights.of(system)
    )
    deltas = form.delta(system.omega.steps(0.0, step, 12))
    plan = problem.solve(form.enclose(system.x0), deltas, solver)
    xi = plan.xi[0]
    for v, delta in zip(plan.inputs, deltas, strict=True):
        assert np.all(system.U[:, 0] <= v) and np.all(v <= system.U[:, 1])
        path = solve_ivp(
            lambda _, xi, v=v, delta=delta: form.derivative(xi, v, delta),
            (0, step), xi, max_step=step / 10, rtol=1e-9,
        ).y.T  # fmt: skip
        boxes, xi = form.box(path), path[-1]
        assert np.all(system.X[:, 0] <= boxes[..., 0]) and np.all(boxes[..., 1] <= system.X[:, 1])
    assert plan.arrival > 0 and design.terminal.covers(xi)
    assert problem.verify(plan.xi[0], plan.inputs + 4, deltas) is None
    assert problem.verify(plan.xi[0], plan.inputs[:1], deltas[:1]) is None


def test_a_step_that_leaves_x_only_between_its_samples_is_rejected():
    system, design = designed("pendulum")
    form, delta = design.form, np.zeros(4)
    limits = Limits.of(make_system(example("pendulum", U=[[-99, 99]])))
    problem = ControlProblem(Integrator(form, 1.0), limits, design.terminal, Weights.of(system))
    outwards = form.enclose(np.array([[-0.399, -0.399], [-0.3, -0.3]]))
    end, _ = problem.integrator.advance(outwards, np.array([-3.0]), delta)
    assert np.abs(form.box(end)).max() < 0.4
    assert problem.advance(outwards, np.array([-3.0]), delta) is None
    assert problem.advance(outwards / 2, np.array([-3.0]), delta) is not None


def assert_theorem_2(system, run, theta):
    assert np.all(system.X[:, 0] <= run.x) and np.all(run.x <= system.X[:, 1])
    assert np.all(system.U[:, 0] <= run.u) and np.all(run.u <= system.U[:, 1])
    arrival = run.mode.index("feedback")
    assert run.time[arrival] <= system.horizon + 1e-9
    assert set(run.mode[arrival:]) == {"feedback"}
    terminal = run.design.terminal
    assert np.all(terminal.certificate.value(run.xi[arrival:]) <= terminal.level)
    z, (low, high) = np.linalg.solve(run.design.form.Z, run.x.T).T, np.split(run.xi, 2, axis=1)
    assert np.all(low <= z) and np.all(z <= high)
    assert np.all(run.theta[..., 0] <= theta) and np.all(theta <= run.theta[..., 1])
    return arrival


@pytest.mark.parametrize(
    ("name", "side", "options"),
    [
        ("rooms", 0, {}),
        ("rooms", 1, {"solver": "sampling", "estimator": "least-squares"}),
        ("pendulum", 1, {}),
    ],
)
def test_theorem_2_on_the_examples(name, side, options):
    system = make_system(example(name, duration=4.0, application_time=0.2))
    run = regulate(system, system.theta[:, side], **options)
    assert assert_theorem_2(system, run, system.theta[:, side]) > 0
    assert np.abs(run.x[-1]).max() < 0.1 * np.abs(run.x[0]).max()


@quick(8)
@given(st.integers(1, 3), st.integers(1, 3), st.integers(0, 2**32))
@pytest.mark.slow
def test_theorem_2_on_random_systems(p, d, seed):
    random = np.random.default_rng(seed)
    basis = np.eye(p) + 0.15 * random.normal(size=(p, p))
    start = -random.uniform(2.5, 3.5, (p, 1))
    system = make_system(
        {
            "A": basis @ np.diag(-np.arange(1.0, p + 1)) @ np.linalg.inv(basis),
            "phi": random.normal(size=(d, p, p)) / (p * 2**d * d),
            "B": random.normal(size=(p, 2)), "D": random.normal(size=(p, 1)),
            "theta": [[-0.3, 0.3]] * d, "omega": [[-0.02, 0.05]], "noise": [[-0.01, 0.02]] * 2 * p,
            "x0": start + [-0.1, 0.1], "X": [[-5, 1]] * p, "U": [[-0.5, 1]] * 2,
            "horizon": 3.0, "step": 0.1, "duration": 4.0, "application_time": 0.3,
        }
    )  # fmt: skip
    theta = random.choice([-0.3, 0.3], d)
    assert assert_theorem_2(system, regulate(system, theta, seed=seed), theta) > 0


def test_the_sharper_form_regulates_where_the_papers_sums_are_too_wide():
    system = make_system(example("rooms", theta=[[0.9, 1.1], [0.6, 1.4]], duration=3.0))
    with pytest.raises(NegativeResult, match="Theorem 1"):
        synthesize(system)
    assert_theorem_2(system, regulate(system, [1.1, 0.6]), [1.1, 0.6])


def test_the_last_certified_plan_is_kept_when_no_other_can_be_found():
    """Erratum 8. From the second step on, the controller is told of a hopelessly wide Θ̂."""
    system, design = designed("rooms")
    controller, plant, modes = DualMode(system, design), Plant(system, system.theta[:, 0]), []
    while "feedback" not in modes:
        time = len(modes) * system.step
        xi = design.form.enclose(measured_box(system, time, plant.measure(time)))
        decision = controller.step(time, xi, system.theta + ([-3, 3] if modes else 0))
        plant.advance(time, time + system.step, decision.v)
        modes.append(decision.mode)
        assert time <= system.horizon and np.all(plant.x >= system.X[:, 0])
    assert [mode for mode, _ in itertools.groupby(modes)] == ["mpc", "holding", "feedback"]
    with pytest.raises(NegativeResult, match="outside the interval"):
        controller.step(time + system.step, xi + 3, system.theta)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"horizon": 0.2}, "no input was found"), ({"x0": [[-9, -8], [0, 0]]}, "x0 does not lie")],
)
def test_a_start_that_cannot_be_certified_is_a_negative_result(capsys, tmp_path, changes, words):
    status, out, _ = riap(capsys, tmp_path, "regulate", example("rooms", **changes))
    assert status == 1 and words in out["reason"]
