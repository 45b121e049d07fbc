"""The tight predictor's core: both back ends, against an independent integrator."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from riap_control import load_config
from riap_control.reach import predictor as tight
from riap_control.reach import table
from riap_control.reach.discretise import discretise
from riap_control.reach.problem import Models, Schedule
from riap_control.vehicle.certify.closed_loop import ClosedLoop
from riap_control.vehicle.control.design import prior_design
from riap_control.vehicle.model import bicycle

STEP = 0.1
SUBSTEPS = 8
seeds = st.integers(0, 2**32 - 1)
quick = settings(max_examples=25, deadline=None, derandomize=True)
needs_kernel = pytest.mark.skipif(not tight.COMPILED, reason="the C kernel is not built")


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


@quick
@given(seeds, st.sampled_from([1.0, 60.0]), st.sampled_from([None, 5]))
def test_encloses_trajectories_at_and_between_samples_and_after_the_end(seed, stiffness, memory):
    rng = np.random.default_rng(seed)
    steps = 24
    a, g, models, plan, centre, radius = random_problem(rng, steps + 1, stiffness)
    tube = tight.predict(
        models, plan, centre, radius, terminal=30, memory=memory, pool=rng.choice([1, 2])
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
        if k + 1 >= steps and plan.model[row] == plan.model[steps]:
            assert np.all((tube.later[0] <= y) & (y <= tube.later[1]))


def on_each_processor(models, *problem, single=False, fill=None, **options):
    for bits in (128, 256, 512):
        if bits <= table.VECTOR_BITS:
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(table, "VECTOR_BITS", bits)
                packed = table.Table(len(models.output), single)
                fill(packed) if fill else packed.put(0, models)
            yield tight.predict(packed, *problem, **options)


def assert_holds(outer, inner, slack):
    """Up to the horizon, `outer` holds `inner` and is at most `slack` times as wide."""
    pairs = [(t.lower, t.upper, t.sweep_lower[:-1], t.sweep_upper[:-1]) for t in (outer, inner)]
    for i in (0, 2):
        (low, high), (inner_low, inner_high) = (pair[i : i + 2] for pair in pairs)
        assert np.all(low <= inner_low + 1e-12) and np.all(inner_high <= high + 1e-12)
        assert np.max((high - low) / (inner_high - inner_low + 1e-4)) <= slack


@needs_kernel
@quick
@given(seeds, st.sampled_from([None, 4, 35]), st.sampled_from([0, 30]), st.integers(0, 2))
def test_compiled_kernel_agrees_with_numpy(seed, memory, terminal, untracked):
    rng = np.random.default_rng(seed)
    _, _, models, *problem = random_problem(rng, 20)
    models = replace(models, tracked=max(models.tracked - untracked, 0))
    own = rng.uniform(0, 0.02, (*models.output.shape[:2], *problem[0].coupling.shape[1:]))
    models = replace(models, coupling=own if rng.random() < 0.5 else None)
    options = {"terminal": terminal, "memory": memory}
    plain = tight.predict(models, *problem, compiled=False, **options)
    assert np.isfinite(plain.upper).all()
    for fast in on_each_processor(models, *problem, **options):
        np.testing.assert_allclose(*(np.vstack(astuple(t)) for t in (fast, plain)), 1e-9, 1e-12)


@needs_kernel
@settings(quick, max_examples=100)
@given(seeds, st.integers(2, 5), st.booleans())
def test_the_kernels_shortcuts_only_widen_the_tube(seed, pool, switching):
    rng = np.random.default_rng(seed)
    _, _, models, plan, centre, radius = random_problem(rng, 70)
    plan = replace(plan, model=rng.integers(0, 3, 70)) if switching else plan
    exact = tight.predict(models, plan, centre, radius)
    assert_holds(tight.predict(models, plan, centre, radius, pool=pool), exact, np.inf)


@needs_kernel
@settings(quick, max_examples=100)
@given(seeds, st.integers(2, 4), st.sampled_from([0, 18]), st.sampled_from([None, 60]))
def test_the_shortcuts_after_the_tube_hold_a_longer_exact_tube(seed, pool, changes, memory):
    """A burst of disturbance just before the end peaks after it, in a loop that decays slowly."""
    rng = np.random.default_rng(seed)
    steps, more = 40, 60
    _, _, models, plan, centre, radius = random_problem(rng, steps + more)
    n = len(centre)
    ring = np.eye(n)
    ring[:2, :2] = expm(rng.uniform(0.03, 0.15) * np.array([[0, 1], [-1, 0]]))[:n, :n]
    models = replace(models, transition=0.94 * ring + 0.01 * models.transition, lead=None)
    plan.model[changes:], plan.known[:], plan.coupling[:], plan.magnitude[:] = 2, 0, 0, 1e-3
    plan.magnitude[rng.integers(steps - 6, steps)] = 1.0
    start = 0 * centre, 0 * radius
    longer = tight.predict(models, plan, *start)
    short = Schedule(*(array[: steps + 1] for array in astuple(plan)))
    low, high = tight.predict(models, short, *start, terminal=more, memory=memory, pool=pool).later
    assert np.all(low <= longer.lower[steps:]) and np.all(longer.upper[steps:] <= high)
    assert np.isfinite(high).all()


@needs_kernel
@pytest.mark.parametrize("speeds", [(25, 25), (20, 14), (8, 12), (6, 3.8), (3, 5), (3, 0.5)])
@pytest.mark.parametrize("delay", [0.0, 0.03, 0.1, 0.13])
@pytest.mark.slow
def test_the_cars_fast_path_holds_the_numpy_tube_and_is_hardly_wider(speeds, delay):
    """In single precision and with every shortcut, braking into a bend or pulling out of it."""
    config = load_config(overrides={"steering.delay": delay})
    design = prior_design(config)
    car, cells = design.car, design.cells
    profile = np.interp(np.arange(car.steps + 1), [0, 40], speeds)
    rows, model = np.unique(design.rows(profile.repeat(2), True)[::2], return_inverse=True)
    opened = bicycle.open_loop(car, design.speeds[rows], cells.centre, cells.upper)
    models = bicycle.closed_loop(opened, design.loops[True].bank.gains[rows])
    known, origin = np.zeros((len(model), bicycle.KNOWN)), np.zeros((len(model), bicycle.OUTPUTS))
    known[20:, bicycle.ADD_TURN] = -1.0 / max(speeds)
    magnitude = np.tile([0.3, 0.1, 1e-4, 1e-4, 1e-3, 1e-3, 1e-4, 5e-3], (len(model), 1))
    coupling = np.zeros((len(model), bicycle.CHANNELS, bicycle.OUTPUTS))
    centre, radius = np.zeros((2, car.states))
    centre[bicycle.LATERAL], radius[:5] = 0.2, (0.03, 0.003, 0.03, 0.003, 0.001)
    problem = Schedule(model, known, magnitude, coupling, origin), centre, radius
    terminal = int(design.loops[True].terminal_steps[rows[model[-1]], 0]) * (speeds[1] > 1)

    plain = tight.predict(models, *problem, terminal=terminal, compiled=False)
    assert np.isfinite(plain.sweep_upper[: None if terminal else -1]).all()
    options = {"single": True, "terminal": terminal}
    for exact in on_each_processor(models, *problem, **options):
        assert_holds(exact, plain, 1.005)

    def as_a_design_does(packed):
        for i, row in enumerate(rows):
            ClosedLoop(car, cells.centre, cells.upper).tabulate(
                packed, i, design.speeds[row], design.loops[True].bank.gains[row]
            )

    options |= {"pool": 4, "fill": as_a_design_does}
    for fast in on_each_processor(models, *problem, **options):
        assert_holds(fast, plain, 1.1 if terminal else 1.15)
        if terminal:  # the induction grows in steps of 1 %, so either may end a little wider
            widths = [tube.sweep_upper[-1] - tube.sweep_lower[-1] for tube in (fast, plain)]
            assert np.all(np.abs(widths[0] / widths[1] - 1.02) < 0.03)


@needs_kernel
@quick
@given(seeds, st.sampled_from([1.0, 300.0]))
def test_compiled_discretisation_agrees_with_numpy(seed, stiffness):
    rng = np.random.default_rng(seed)
    count, n, outputs, channels, rates = rng.integers((1, 1, 1, 0, 1), 8)
    a = rng.normal(size=(2, count, n, n)) - 2 * np.eye(n)
    a[..., 0, :] *= stiffness / np.abs(a[..., 0, :1]).clip(1) * np.where(a[..., 0, :1] > 0, -1, 1)
    g, c, by = (rng.normal(size=shape) for shape in ((n, channels), (outputs, n), (n, rates)))
    problem = a, g, c, STEP, by, rng.uniform(0, 5 * stiffness, (2, count, outputs))
    both = (astuple(discretise(*problem, compiled=compiled)) for compiled in (True, False))
    for fast, plain in zip(*both, strict=True):
        np.testing.assert_allclose(fast, plain, rtol=1e-8, atol=1e-12)


def scalar_problem(pole, coupling, steps):
    a, one = np.full((1, 1, 1, 1), pole), np.ones((1, 1, 1, 1))
    d = discretise(a, one, one, STEP)
    rate = np.concatenate((a, one), axis=3)
    models = Models(d.transition, d.integral, d.mean, d.slope, d.residual, one, rate, d.bend, 1)
    zeros = np.zeros((steps, 1))
    couplings = np.full((steps, 1, 1), coupling)
    return models, Schedule(np.zeros(steps, np.int64), zeros, zeros + 1, couplings, zeros)


BACK_ENDS = pytest.mark.parametrize("compiled", sorted({False, tight.COMPILED}))


@BACK_ENDS
def test_scalar_bounds_match_the_closed_form(compiled):
    models, plan = scalar_problem(-1.0, 0.0, 11)
    tube = tight.predict(models, plan, np.zeros(1), np.zeros(1), terminal=40, compiled=compiled)
    exact = 1 - np.exp(-STEP * np.arange(11))
    assert np.all(tube.upper[:, 0] >= exact)
    np.testing.assert_allclose(tube.upper[:, 0], exact, rtol=1e-3)
    assert 1.0 <= tube.sweep_upper[-1, 0] <= 1.15


@BACK_ENDS
@pytest.mark.parametrize("terminal", [3, 10, 40])
def test_the_terminal_bound_holds_inputs_that_grow_after_the_end(compiled, terminal):
    """ẋ = -x + w with |w| ≤ 1 + |x| / 2 can reach 2, and the tube ends at a fifth of that."""
    models, plan = scalar_problem(-1.0, 0.5, 5)
    tube = tight.predict(
        models, plan, np.zeros(1), np.zeros(1), terminal=terminal, compiled=compiled
    )
    assert tube.upper[-1, 0] < 0.5
    assert 2.0 <= tube.later[1, 0] <= tube.sweep_upper[-1, 0] < 3.0


@BACK_ENDS
def test_the_terminal_bound_holds_a_swing_that_feeds_its_own_inputs(compiled):
    """The velocity x₂ throws x₁ out after the end, and w grows with x₁ on the way."""
    a, g, one = np.array([[[[-1.0, 4.0], [0.0, -1.0]]]]), np.eye(2)[:, :1], np.eye(2)[None, None]
    d = discretise(a, g, one, STEP)
    rate = np.concatenate((a, one), axis=3)
    models = Models(d.transition, d.integral, d.mean, d.slope, d.residual, one, rate, d.bend, 2)
    zeros, coupling = np.zeros((1, 2)), np.array([[[0.5, 0.0]]])
    plan = Schedule(np.zeros(1, np.int64), zeros, np.full((1, 1), 1e-3), coupling, zeros)
    start = np.array([0.0, 1.0])
    tube = tight.predict(models, plan, start, np.zeros(2), terminal=80, compiled=compiled)
    worst = max((expm((a[0, 0] + g @ coupling[0]) * STEP * k) @ start)[0] for k in range(80))
    assert 1.9 < worst <= tube.later[1, 0] < 2 * worst  # 1.47 without w


@BACK_ENDS
@pytest.mark.parametrize(
    ("pole", "coupling"), [(0.1, 0.0), (-1.0, 1.5), (-1.0, 20.0), (-1.0, np.nan)]
)
def test_no_terminal_bound_for_a_loop_that_can_diverge(compiled, pole, coupling):
    models, plan = scalar_problem(pole, coupling, 5)
    tube = tight.predict(models, plan, np.ones(1), np.zeros(1), terminal=40, compiled=compiled)
    assert (tube.sweep_lower[-1, 0], tube.sweep_upper[-1, 0]) == (-np.inf, np.inf)


@BACK_ENDS
@pytest.mark.parametrize("unstable", [None, 0, 5, 10])
def test_one_cell_that_diverges_leaves_no_terminal_bound(compiled, unstable):
    models, plan = scalar_problem(-1.0, 0.0, 5)
    models = table.select(models, np.s_[:, [0] * 11])
    if unstable is not None:
        models.transition[:, unstable] = 1.01
    tube = tight.predict(models, plan, np.ones(1), np.zeros(1), terminal=40, compiled=compiled)
    assert np.isfinite(tube.upper).all()
    assert (
        np.isfinite(tube.later).all() == np.isfinite(tube.sweep_upper).all() == (unstable is None)
    )


@needs_kernel
def test_kernel_refuses_arrays_of_the_wrong_size():
    models, plan = scalar_problem(-1.0, 0.0, 5)
    for bad in (replace(plan, model=plan.model + 1), replace(plan, known=plan.known[:2])):
        with pytest.raises(ValueError, match="disagree"):
            tight.predict(models, bad, np.zeros(1), np.zeros(1))
