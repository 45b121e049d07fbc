"""The tight interval predictor, shared by `riap predict` and the car.

Every bounded input (the initial error, ω, ν through a feedback, a parameter's error times the
output that it multiplies) is carried to the outputs through the exact transition matrices, and
absolute values are taken only there. So nothing wraps, and the cost is quadratic in the steps.
"""

from dataclasses import replace

import numpy as np

from riap_control.arrays import Array
from riap_control.compiled import kernel
from riap_control.reach import predictor_numpy as tight_numpy
from riap_control.reach.problem import Models, Prediction, Schedule
from riap_control.reach.table import Table

COMPILED = kernel is not None


def predict(
    models: Models | Table,
    schedule: Schedule,
    centre: Array,
    radius: Array,
    *,
    terminal: int = 0,
    memory: int | None = None,
    pool: int = 1,
    compiled: bool = COMPILED,
) -> Prediction:
    """Enclose every trajectory that starts within `radius` of `centre`, for every cell.

    With a `terminal`, the schedule's last row holds for ever after the tube. It is followed for so
    many steps, in which the loop must decay, and then the bound is closed by induction.

    Inputs older than `memory` steps are folded into the box that the states were in at that
    time. That is sound, keeps the cost linear, and loses little once the loop has decayed.
    `pool` is a number of steps over which the loop's response is smooth. Above 1 it lets the kernel
    take shortcuts (kernel/reach/history.h), which can only widen the tube.
    """
    table = models if isinstance(models, Table) else Table.of(models, compiled=compiled)
    steps = len(schedule.model) - (terminal > 0)
    memory = max(steps + terminal if memory is None else memory, terminal, 1)
    result, later = np.empty((6, steps + 1, table.outputs)), np.empty((2, table.outputs))
    if kernel is not None and table.compiled:
        reals = (
            schedule.known, schedule.magnitude, schedule.coupling, schedule.origin, centre, radius,
        )  # fmt: skip
        kernel.run(
            table.sizes,
            (steps, terminal, memory, pool),
            table.rows,
            np.ascontiguousarray(schedule.model, np.int64),
            tuple([np.ascontiguousarray(array, np.float64) for array in reals]),
            result,
            later,
        )
    else:
        used, chosen = np.unique(schedule.model, return_inverse=True)
        models, schedule = table.gather(used.tolist() or [0]), replace(schedule, model=chosen)
        tight_numpy.run(models, schedule, centre, radius, terminal, memory, result, later)
    lower, upper, sweep_lower, sweep_upper, middle, widest = result
    return Prediction(lower, upper, sweep_lower, sweep_upper, middle, widest, later)
