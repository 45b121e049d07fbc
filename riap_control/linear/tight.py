"""The tight interval predictor, shared by `riap predict` and the car.

Every bounded input (the initial error, ω, ν through a feedback, a parameter's error times the
output that it multiplies) is carried to the outputs through the exact transition matrices, and
absolute values are taken only there. So nothing wraps, and the cost is quadratic in the steps.
"""

import importlib
from types import ModuleType

import numpy as np

from riap_control.arrays import Array
from riap_control.linear import tight_numpy
from riap_control.linear.tube_problem import Models, Prediction, Schedule, Terminal

_kernel: ModuleType | None
try:
    _kernel = importlib.import_module("riap_control.linear._kernel")
except ImportError:  # installed without a C compiler
    _kernel = None

COMPILED = _kernel is not None
_VECTOR_BITS = 512  # the widest that the kernel may use; the tests lower it to reach each path


def predict(
    models: Models,
    schedule: Schedule,
    centre: Array,
    radius: Array,
    *,
    terminal: Terminal | None = None,
    memory: int | None = None,
    pool: int = 1,
    compiled: bool = COMPILED,
) -> Prediction:
    """Enclose every trajectory that starts within `radius` of `centre`, for every cell.

    Inputs older than `memory` steps are folded into the box that the states were in at that
    time. That is sound, keeps the cost linear, and loses little once the loop has decayed.
    While the model stays the same, older steps are taken `pool` at a time, each with the largest
    magnitudes among them. That is sound too, and loses little where the magnitudes change slowly.
    """
    steps = len(schedule.model) - (terminal is not None)
    count, cells, outputs, states = models.output.shape
    if terminal is None:
        terminal = Terminal(0, np.zeros(outputs), np.zeros(outputs))
    elif terminal.steps < 1:
        raise ValueError("a terminal bound needs at least one step")
    memory = steps + terminal.steps if memory is None else max(memory, terminal.steps)
    memory = max(memory, 1)
    result = np.empty((6, steps + 1, outputs))
    if not compiled:
        tight_numpy.run(models, schedule, centre, radius, terminal, memory, pool, result)
    elif _kernel is None:
        raise RuntimeError("the compiled kernel is not built")
    else:
        refinements = 0 if models.lead is None else tight_numpy.REFINEMENTS
        sizes = (
            count, cells, states, models.known.shape[-1], models.mean.shape[-1],
            models.residual.shape[-1], outputs, models.rate.shape[-2], models.tracked,
            steps, terminal.steps, memory, refinements, pool, models.coupling is not None,
        )  # fmt: skip
        reals = (
            models.transition, models.known, models.mean, models.slope, models.residual,
            models.output, models.rate, models.bend, models.radius_bend(), schedule.known,
            schedule.magnitude, schedule.coupling, schedule.origin, centre, radius,
            terminal.lower, terminal.upper,
            np.zeros(0) if models.lead is None else models.lead,
            np.zeros(0) if models.coupling is None else models.coupling,
        )  # fmt: skip
        _kernel.run(
            sizes,
            np.ascontiguousarray(schedule.model, np.int64),
            tuple([np.ascontiguousarray(array, np.float64) for array in reals]),
            result,
            _VECTOR_BITS,
        )
    return Prediction(*result)
