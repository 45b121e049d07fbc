"""The tight predictor's core: both back ends, against an independent integrator."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from riap_control.linear import tight
from riap_control.linear.discretise import discretise
from riap_control.linear.tube_problem import Models, Schedule, Terminal

STEP = 0.1
SUBSTEPS = 8
seeds = st.integers(0, 2**32 - 1)
quick = settings(max_examples=25, deadline=None, derandomize=True)


def random_problem(rng, steps, stiffness=1.0):
    """Switched stable systems whose last channel grows with the first state."""
    n, cells, count = rng.integers(1, 5), rng.integers(1, 11), 3
    a = rng.normal(size=(n, n)) + 0.1 * rng.normal(size=(count, cells, n, n))
    a -= (np.linalg.eigvals(a).real.max() + 1.5) * np.eye(n)
    a[..., 0, :] *= stiffness
    g = np.broadcast_to(rng.normal(size=(n, 2)), (count, cells, n, 2))
    extra = rng.normal(size=(count, cells, rng.integers(1, 5), n))
    output = np.concatenate((np.broadcast_to(np.eye(n), a.shape), extra), axis=2)
    d = discretise(a, g, output, STEP, pace=rng.uniform(0, 5 * stiffness, output.shape[:-1]))
    rate = np.concatenate((a, np.broadcast_to(np.eye(n), a.shape)), axis=3)
    models = Models(d.transition, d.integral, d.mean, d.slope, d.residual, output, rate, d.bend, n)
    models = replace(models, lead=d.lead if rng.random() < 0.7 else None)
    coupling = np.zeros((steps, 2, output.shape[2]))
    coupling[:, 1, 0] = 0.1
    schedule = Schedule(
        np.sort(rng.integers(0, count, steps)),
        rng.normal(size=(steps, n)),
        rng.uniform(0, 0.3, (steps, 2)),
        coupling,
        0.1 * rng.normal(size=(steps, output.shape[2])),
    )
    return a, g, models, schedule, rng.normal(size=n), rng.uniform(0, 0.2, n)


def any_terminal(rng, models):
    limit = rng.uniform(0, 3, models.output.shape[2])
    return Terminal(30, -limit, limit)


@quick
@given(seeds, st.sampled_from([1.0, 60.0]), st.sampled_from([None, 5]))
def test_encloses_trajectories_at_and_between_samples_and_after_the_end(seed, stiffness, memory):
    rng = np.random.default_rng(seed)
    steps = 12
    a, g, models, plan, centre, radius = random_problem(rng, steps + 1, stiffness)
    terminal = any_terminal(rng, models)
    tube = tight.predict(
        models, plan, centre, radius, terminal=terminal, memory=memory, pool=rng.choice([1, 4])
    )
    n, cell = len(centre), rng.integers(a.shape[1])
    x = centre[:, None] + radius[:, None] * rng.choice([-1, 1], (n, 40))
    signs = rng.choice([-1.0, 1.0], (2, 40))
    for k in range(steps + 50):
        row = min(k, steps)
        v = plan.model[row]
        block = np.block([[a[v, cell], np.eye(n)], [np.zeros((n, 2 * n))]])
        flow = expm(block * STEP / SUBSTEPS)[:n]
        for _ in range(SUBSTEPS):
            signs *= np.where(rng.random((2, 40)) < np.linspace(0, 0.3, 40), -1, 1)
            size = plan.magnitude[row, :, None] + np.outer(
                plan.coupling[row, :, 0], np.abs(x[0] - plan.origin[row, 0])
            )
            x = flow @ np.vstack((x, plan.known[row, :, None] + g[v, cell] @ (signs * size)))
            y = (models.output[v, cell] @ x).T
            assert np.all((tube.sweep_lower[row] <= y) & (y <= tube.sweep_upper[row]))
        if k < steps:
            assert np.all((tube.lower[k + 1] <= y) & (y <= tube.upper[k + 1]))


@pytest.mark.skipif(not tight.COMPILED, reason="the C kernel is not built")
@quick
@given(seeds, st.sampled_from([None, 4, 35]), st.booleans(), st.integers(0, 2))
def test_compiled_kernel_agrees_with_numpy(seed, memory, closing, untracked):
    rng = np.random.default_rng(seed)
    _, _, models, plan, centre, radius = random_problem(rng, 20)
    models = replace(models, tracked=max(models.tracked - untracked, 0))
    own = rng.uniform(0, 0.02, (*models.output.shape[:2], *plan.coupling.shape[1:]))
    models = replace(models, coupling=own if rng.random() < 0.5 else None)
    options = {
        "terminal": any_terminal(rng, models) if closing else None,
        "memory": memory,
        "pool": rng.choice([1, 3, 8]),
    }
    plain = tight.predict(models, plan, centre, radius, compiled=False, **options)
    assert np.isfinite(plain.upper).all()
    for bits in (128, 256, 512):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(tight, "_VECTOR_BITS", bits)
            fast = tight.predict(models, plan, centre, radius, compiled=True, **options)
        np.testing.assert_allclose(astuple(fast), astuple(plain), rtol=1e-9, atol=1e-12)


def scalar_problem(pole, coupling, steps):
    a, one = np.full((1, 1, 1, 1), pole), np.ones((1, 1, 1, 1))
    d = discretise(a, one, one, STEP)
    rate = np.concatenate((a, one), axis=3)
    models = Models(d.transition, d.integral, d.mean, d.slope, d.residual, one, rate, d.bend, 1)
    zeros = np.zeros((steps, 1))
    couplings = np.full((steps, 1, 1), coupling)
    return models, Schedule(np.zeros(steps, np.int64), zeros, zeros + 1, couplings, zeros)


BACK_ENDS = pytest.mark.parametrize("compiled", sorted({False, tight.COMPILED}))
UNLIMITED = Terminal(40, np.array([-np.inf]), np.array([np.inf]))


@BACK_ENDS
def test_scalar_bounds_match_the_closed_form(compiled):
    models, plan = scalar_problem(-1.0, 0.0, 11)
    tube = tight.predict(
        models, plan, np.zeros(1), np.zeros(1), terminal=UNLIMITED, compiled=compiled
    )
    exact = 1 - np.exp(-STEP * np.arange(11))
    assert np.all(tube.upper[:, 0] >= exact)
    np.testing.assert_allclose(tube.upper[:, 0], exact, rtol=1e-3)
    assert 1.0 <= tube.sweep_upper[-1, 0] <= 1.15


@BACK_ENDS
@pytest.mark.parametrize(
    ("pole", "coupling"), [(0.1, 0.0), (-1.0, 1.5), (-1.0, 20.0), (-1.0, np.nan)]
)
def test_no_terminal_bound_for_a_loop_that_can_diverge(compiled, pole, coupling):
    models, plan = scalar_problem(pole, coupling, 5)
    tube = tight.predict(
        models, plan, np.ones(1), np.zeros(1), terminal=UNLIMITED, compiled=compiled
    )
    assert (tube.sweep_lower[-1, 0], tube.sweep_upper[-1, 0]) == (-np.inf, np.inf)


@pytest.mark.skipif(not tight.COMPILED, reason="the C kernel is not built")
def test_kernel_refuses_arrays_of_the_wrong_size():
    models, plan = scalar_problem(-1.0, 0.0, 5)
    for bad in (replace(plan, model=plan.model + 1), replace(plan, known=plan.known[:2])):
        with pytest.raises(ValueError, match="disagree"):
            tight.predict(models, bad, np.zeros(1), np.zeros(1))
