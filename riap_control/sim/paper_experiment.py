"""The runs behind the paper's two figures, and the search for the widest Θ that can be verified."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.errors import NegativeResult
from riap_control.linear.synthesis import synthesize
from riap_control.linear.system import System
from riap_control.linear.system_file import make_system
from riap_control.sim.drive import drive
from riap_control.sim.trace import Trace
from riap_control.sim.truth import Truth
from riap_control.vehicle.paper.estimator import PaperEstimator
from riap_control.vehicle.paper.keeper import PaperKeeper
from riap_control.vehicle.paper.model import PaperModel, place_poles
from riap_control.vehicle.signals import Measurement, Output

AUTHORS_TRUTH = np.array([10.0, 7.0])
AUTHORS_THETA = np.array([[1.0, 15.0], [1.0, 15.0]])
"""Both per tyre, as in the paper."""
_SEARCH_STEP = 0.0005


def scalar_example() -> System:
    """ẋ = −θ x + ω, from the paper's first figure."""
    bounds = {"theta": [[1, 2]], "omega": [[-0.05, 0.05]], "x0": [[1.0, 1.1]]}
    return make_system(
        {"A": [[0]], "phi": [[[-1]]], "D": [[1]], "horizon": 3, "step": 0.02} | bounds
    )


def around_truth(spread: float) -> Array:
    return np.outer(AUTHORS_TRUTH, [1 - spread, 1 + spread])


def authors_example(theta: Array) -> System:
    """The authors' own four-state model, bounds and poles, over the box `theta`."""
    mass, inertia, arm, speed = 1.0, 37 / 12, 2.5, 8.3
    a = np.zeros((4, 4))
    a[0, 1], a[0, 2], a[1, 3], a[2, 3] = speed, 1.0, 1.0, -speed
    phi = np.array(
        [-2 / speed * np.outer([0, 0, 1 / mass, r / inertia], [0, 0, 1, r]) for r in (arm, -arm)]
    )
    b = np.array([[0.0], [0.0], [20.0], [8.108]])
    middle = a + np.tensordot(theta.mean(axis=1), phi, axes=1)
    return make_system(
        {
            "A": a, "phi": phi, "B": b, "D": np.eye(4)[:, :1], "theta": theta,
            "feedback": place_poles(middle, b, [-1.0, -2.0, -3.0, -4.0]),
            "omega": [[-0.5, 0.5]], "noise": [[-0.05, 0.05]] * 8, "x0": [[-0.05, 0.05]] * 4,
            "X": np.outer([3, 2, 6, 6], [-1, 1]), "U": [[-10, 10]], "horizon": 3.0, "step": 0.1,
        }
    )  # fmt: skip


def verdict(system: System) -> str:
    """What can be verified of Theorem 1 and Assumption 5."""
    try:
        return f"Theorem 1 holds; {synthesize(system).verdict}"
    except NegativeResult as error:
        return str(error).split(". ")[0]


def widest_for_theorem_1() -> float | None:
    """The widest relative spread about the truth at which the authors' model has verified gains."""

    def verifies(spread: float) -> bool:
        synthesize(replace(authors_example(around_truth(spread)), X=None, U=None))
        return True

    return _widest(verifies)


def widest_for_the_nodes(config: Config) -> float | None:
    """The widest relative spread about the prior's middle at which Assumption 5 holds too."""
    middle = np.mean([config.tyres.front_stiffness, config.tyres.rear_stiffness], axis=1)

    def verifies(spread: float) -> bool:
        front, rear = ((value * (1 - spread), value * (1 + spread)) for value in middle)
        tyres = replace(config.tyres, front_stiffness=front, rear_stiffness=rear)
        model = PaperModel(replace(config, tyres=tyres))
        return synthesize(model.system, model.limits).terminal.assumption_holds

    return _widest(verifies)


def _widest(verifies: Callable[[float], bool]) -> float | None:
    """By bisection below 100 %. None if not even a known θ can be verified."""
    good, bad = -1, round(1 / _SEARCH_STEP)
    while bad - good > 1:
        trial = (good + bad) // 2
        try:
            passed = verifies(trial * _SEARCH_STEP)
        except NegativeResult:
            passed = False
        good, bad = (trial, bad) if passed else (good, trial)
    return None if good < 0 else good * _SEARCH_STEP


@dataclass(frozen=True)
class LaneRun:
    trace: Trace
    truths: list[Truth]
    outputs: list[Output]
    """One of each for every step."""
    boxes: dict[str, Array]
    """For each estimator, the (k, 2, 2) boxes per tyre that it finds from the authors' whole Θ."""
    least_squares: Array
    """(k, 2): θ̂ per tyre."""


class _Recorder(PaperKeeper):
    """Drives as usual, and shows each measurement to estimators that start from the authors' Θ."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        front, rear = (tuple(row) for row in 2 * AUTHORS_THETA)
        tyres = replace(config.tyres, front_stiffness=front, rear_stiffness=rear)
        self._wide = PaperEstimator(replace(config, tyres=tyres))
        self.learnt: list[tuple[Array, Array, Array]] = []

    def _step(self, m: Measurement, replan: bool, engaged: bool) -> Output:
        wide = self._wide
        self.learnt.append(
            (wide.least_squares.box, wide.set_membership.box, wide.least_squares.estimate)
        )
        wide.update(m)
        return super()._step(m, replan, engaged)


def lane_run(config: Config, duration: float) -> LaneRun:
    """The paper's method drives the simulated car."""
    keeper = _Recorder(config)
    truths, outputs = [], []

    def keep(truth: Truth, out: Output | None, _: float) -> None:
        if out is not None:
            truths.append(truth)
            outputs.append(out)

    trace = drive(config, controller=keeper, duration=duration, on_step=keep)
    paper, ours, estimates = (np.array(column) / 2 for column in zip(*keeper.learnt, strict=True))
    boxes = {"least squares": paper, "set membership": ours}
    return LaneRun(trace, truths, outputs, boxes, estimates)
