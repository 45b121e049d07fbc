"""Least squares and set membership: θ never leaves Θ̂, and Θ̂ does shrink."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear_reference import bounds_at, corner, example, quick, systems

from riap_control.errors import NegativeResult
from riap_control.linear import make_system
from riap_control.linear.least_squares import Excitation, LeastSquares
from riap_control.linear.regression import Sample
from riap_control.linear.regulation import measured_box
from riap_control.linear.set_membership import SetMembership


def samples(document, theta, random, count, size=1.0):
    """Observations of random states, with ω and ν at corners of their bounds."""
    a = np.array(document["A"]) + np.tensordot(theta, document["phi"], axes=1)
    p, r = np.shape(document["D"])
    for time in 0.05 * np.arange(count):
        x, u = size * random.normal(size=p), random.normal(size=1)
        omega = corner(random, bounds_at(document, "omega", time + 1e-9, r))
        noise = corner(random, bounds_at(document, "noise", time + 1e-9, 2 * p))
        slope = a @ x + np.dot(document["B"], u) + np.dot(document["D"], omega)
        yield Sample(time, x + noise[:p], slope + noise[p:], u)


@quick(25)
@given(systems(), st.integers(0, 1000), st.sampled_from([1.0, 300.0]))
def test_theta_never_leaves_either_set(document, seed, size):
    random, system = np.random.default_rng(seed), make_system(document)
    theta = corner(random, system.theta) if seed % 2 else random.uniform(*system.theta.T)
    learners = SetMembership(system), LeastSquares(system, 0.05, window=0.4)
    for sample in samples(document, theta, random, 20, size):
        for learner in learners:
            before = learner.box.copy()
            learner.update(sample)
            assert np.all(learner.box[:, 0] <= theta) and np.all(theta <= learner.box[:, 1])
            assert np.all(before[:, 0] <= learner.box[:, 0])
            assert np.all(learner.box[:, 1] <= before[:, 1])
        assert np.linalg.norm(learners[1].estimate - theta) <= learners[1].radius


@pytest.mark.parametrize("exact", [False, True])
def test_both_sets_shrink_under_rich_data(exact):
    document = example("rooms", theta=[[0, 5], [0, 5]])
    if exact:
        document |= {"omega": [[0, 0]], "noise": [[0, 0]] * 4}
    system, theta = make_system(document), np.array([1.0, 0.9])
    ours, papers = SetMembership(system), LeastSquares(system, 0.05)
    for sample in samples(document, theta, np.random.default_rng(0), 60, size=100):
        ours.update(sample)
        papers.update(sample)
    assert np.ptp(ours.box, axis=1).max() < (1e-6 if exact else 0.01)
    assert np.ptp(papers.box, axis=1).max() < (1e-6 if exact else 4)
    assert papers.estimate == pytest.approx(theta, abs=1e-3)
    for box in (ours.box, papers.box):
        assert np.all(box[:, 0] <= theta) and np.all(theta <= box[:, 1])


def test_set_membership_uses_the_samples_jointly():
    """Each sample is a slanted strip that spans Θ. Only two together pin θ down."""
    phi = [[[1, 0], [0, 0]], [[0, 1], [0, 0]]]
    bounds = {"theta": [[-1, 1], [-1, 1]], "omega": [[-0.01, 0.01]]}
    learner = SetMembership(
        make_system({"A": np.zeros((2, 2)), "phi": phi, "D": [[1], [0]]} | bounds)
    )
    for x in ([1.0, 1.0], [1.0, -1.0]):
        learner.update(Sample(0.0, np.array(x), np.zeros(2), np.zeros(0)))
    assert learner.box == pytest.approx(np.array([[-0.01, 0.01]] * 2))


def test_a_theta_outside_the_prior_is_a_contradiction():
    document = example("scalar")
    learner = SetMembership(make_system(document))
    with pytest.raises(NegativeResult, match="no theta"):
        for sample in samples(document, np.array([2.5]), np.random.default_rng(0), 20):
            learner.update(sample)


def test_excitation_is_that_of_the_worst_window():
    excitation = Excitation(100, 2 * np.pi / 100)
    for time in np.arange(250) * 2 * np.pi / 100:
        assert excitation.level == 0 or time > 6
        excitation.update(np.array([[np.sin(time), np.cos(time)]]))
    assert excitation.level == pytest.approx(np.pi)
    for _ in range(100):
        excitation.update(np.array([[1.0, 2.0]]))
    assert excitation.level == 0


def test_proposition_1_has_the_factor_root_d():
    """Erratum 3: with equal φᵢ, ‖Φ‖ is √d times what the paper's proof allows it."""
    phi = [np.eye(4, k=-i) * np.eye(4)[0] for i in range(4)]
    document = {"A": np.zeros((4, 4)), "phi": phi, "D": np.eye(4)[:, :1], "omega": [[-1, 1]]}
    learner = LeastSquares(make_system(document | {"theta": [[-9, 9]] * 4}), 0.1, window=0.1)
    learner.update(Sample(0.0, np.eye(4)[0], np.zeros(4), np.zeros(0)))
    as_printed = 2 * 0.1 / 0.1 * 1 * 1 * 1  # (2 ℓ / ϑ) max ‖φᵢ‖ |y₁| η̄
    assert learner.radius == pytest.approx(np.sqrt(4) * as_printed)


def test_the_measured_interval_subtracts_the_noise():
    """Erratum 3: with ν in [0.1, 0.3], x = 1 can read 1.3, which [y − ν̲, y + ν̄] would miss."""
    system = make_system(example("scalar", noise=[[0.1, 0.3], [0, 0]]))
    assert measured_box(system, 0.0, np.array([1.3])) == pytest.approx(np.array([[1.0, 1.2]]))
