"""Finds an a priori enclosure that the verifier accepts. A wrong guess costs only time."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from riap_control.arrays import Array
from riap_control.vehicle.certify.plan import JudgedPlan
from riap_control.vehicle.certify.proposal import ALONG_TRACK, ENCLOSED, Effort, Proposal
from riap_control.vehicle.certify.verify import Certificate, Rejection, verify
from riap_control.vehicle.control.ancillary import Policy, Task
from riap_control.vehicle.control.gain_schedule import GainSchedule
from riap_control.vehicle.model.car import Car

_ATTEMPTS = 3
_HOPELESS = 10  # rejections in a row, after which the attempts are spread over the steps
_HEADROOM = 1.13  # over the last tube. More widens the remainders; less needs more second attempts
_NEW_GAINS = 1.2
"""Other gains give the tube another shape, so the first guess with them is this much wider."""
_SPARE = (0.22, 0.08)
"""The share of the limits that a tight terminal bound must leave for the next to be a quick one,
and that a quick one must."""
_EARLY = 0.8  # s at full size: so much of a tube's start goes with the next measurement's errors
_MEMORY, _POOL = 6.0, 0.2
"""s: how far back the predictor follows each remainder, and how many it pools at full size."""


class EnclosureSearch:
    """Guesses each enclosure from the last tube, and asks the verifier again if that was wrong."""

    def __init__(self, car: Car) -> None:
        self._car = car
        length, scale, period = car.config.vehicle.wheelbase, car.scale, car.config.control.period
        rate = car.modelled_actuator.max_rate
        # For each row: a size too small to matter, and one at which no tube is of use.
        ends = [
            (0.01 * length, 20 * length), (0.006, 1.0), (0.02 * scale, 5 * scale),
            (0.01 / scale, 2 / scale), (0.008, 1.0), (0.006, 0.5), (0.006, 0.5),
            (0.02 * length, 20 * length), (0.01 * rate, 20 * rate),
        ]  # fmt: skip
        self._floor, self._ceiling = np.array(ends).T[..., None].copy()
        self._sizes: Array = np.tile(self._floor, car.steps + 1)
        self._early = min(round(_EARLY * scale / period), car.steps)
        self._memory, self._pool = round(_MEMORY / period), max(round(_POOL * scale / period), 1)
        self._quick, self._rejections = False, 0
        self._gains: GainSchedule | None = None

    def judge(self, task: Task, policy: Policy, thorough: bool = True) -> Certificate | Rejection:
        """Unless `thorough`, no terminal bound is sought, and a wrong guess only mends the next."""
        before, self._gains = self._gains, task.design.gains
        if before is None:  # with no last tube to go by, make one
            self.judge(task, policy)
        elif before is not self._gains:
            self._sizes = _NEW_GAINS * self._sizes
        steps, reaction = len(task.speed_commands), self._car.reaction_steps
        self._sizes = _stretched(self._sizes, steps + 1)
        needed = reaction or steps + thorough
        patient = thorough and self._rejections < _HOPELESS
        for _ in range(_ATTEMPTS):
            verdict = self._attempt(task, policy, needed > steps)
            self._rejections = self._rejections + 1 if isinstance(verdict, Rejection) else 0
            plan = verdict.plan
            if plan is None:
                return verdict
            check, unfit = plan.check, plan.check.within_limits
            # A limit that is broken inside the enclosure is not the guess's fault.
            if check.within_enclosure >= min(unfit + 1, needed):
                last, self._sizes = self._sizes[:, -1], self._after(check.used)
                if needed <= steps:
                    self._sizes[:, -1] = np.maximum(self._sizes[:, -1], last)
                return verdict
            sane = _HEADROOM * check.used[:, :needed] < self._ceiling
            if plan.conditions.valid_steps < needed or not sane.all():
                break
            self._sizes = self._after(check.used, _HEADROOM**2)
            if not patient:
                return verdict
        # A wide guess gives a wide tube, and that a wider guess. Begin again from the centre.
        assert plan is not None
        used = np.zeros_like(plan.check.used)
        centre = plan.prediction.centre - plan.conditions.schedule.origin
        used[:ALONG_TRACK], used[ALONG_TRACK] = np.abs(centre).T[ENCLOSED], self._least_along(plan)
        self._sizes = self._after(used + self._floor, spare=2.0)
        return verdict

    def _attempt(self, task: Task, policy: Policy, terminal: bool) -> Certificate | Rejection:
        def ask(quick: bool) -> Certificate | Rejection:
            steps = task.loop.terminal_steps.item(task.rows.item(-1), int(quick)) if terminal else 1
            proposal = Proposal(
                task.loop.bank, task.speed_commands, policy.first, policy.offsets,
                task.reference.progress, task.reference.state, self._sizes,
                Effort(steps, self._memory, self._pool),
            )  # fmt: skip
            return verify(task.state, task.estimate, proposal)

        if self._car.verifies_stop:  # its terminal set takes no effort
            return ask(True)
        verdict, quick = ask(self._quick), self._quick
        if (
            terminal
            and quick
            and verdict.plan
            and verdict.plan.safe_steps == len(task.speed_commands)
        ):
            verdict = ask(quick := False)
        if terminal and (plan := verdict.plan):
            limits = plan.conditions.upper[-1] - plan.conditions.lower[-1]
            self._quick = bool((2 * plan.check.slack[-1] >= _SPARE[quick] * limits).all())
        return verdict

    def _least_along(self, plan: JudgedPlan) -> Array:
        """The along-track error that the errors of position and speed give by themselves."""
        config = self._car.config
        gained = config.control.period * plan.data.speed_error.cumsum()
        return np.asarray(1.5 * self._car.pose.misplaced + gained)

    def _after(self, used: Array, headroom: float = _HEADROOM, spare: float = _HEADROOM) -> Array:
        """The next tube will be much like this one, a step earlier.

        Steps that are not `spare` times below the ceiling say nothing of it.
        """
        sane = (spare * used < self._ceiling).all(axis=0)
        known = np.maximum.accumulate(np.where(sane, used, 0.0), axis=1)
        if self._car.verifies_stop and sane.all():  # a stop's tube narrows again as it slows
            # One more on each side, so that the shift below keeps the first step in the window.
            known[:ALONG_TRACK] = maximum_filter1d(used[:ALONG_TRACK], 2 * self._early + 3)
        known[:, :-2] = known[:, 1:-1]
        early = min(self._early, used.shape[1] - 2)
        known[:, :early] = known[:, early, None]
        # The along-track error grows with the rest of the enclosure.
        known[ALONG_TRACK] *= headroom
        return np.asarray(headroom * known + self._floor)


def _stretched(sizes: Array, samples: int) -> Array:
    """For a plan of another length. The terminal set stays the last."""
    if sizes.shape[1] == samples:
        return sizes
    places = np.rint(np.linspace(0, sizes.shape[1] - 2, samples - 1)).astype(int)
    return sizes.take(np.append(places, -1), axis=1)
