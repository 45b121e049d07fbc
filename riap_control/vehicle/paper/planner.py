"""The paper's dual-mode controller on a lane: when it may run, and the tube that it promises."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.errors import NegativeResult
from riap_control.linear import sets
from riap_control.linear.dual_mode import DualMode
from riap_control.linear.forms import as_box, as_vector
from riap_control.linear.synthesis import Design, synthesize
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.paper.loop import Outlook
from riap_control.vehicle.paper.model import PaperModel
from riap_control.vehicle.signals import Tube

# No plan covers the delay before the first one. It is checked at the samples, with this in hand.
_OPENING_SHARE = 0.95
# The lane's curvature is linear over twelfths of the wheelbase, so this finds every slope.
_SAMPLES_PER_WHEELBASE = 50


def paper_design(config: Config) -> tuple[PaperModel, Design]:
    """Raises `NegativeResult` where Theorem 1 or Assumption 5 cannot be verified."""
    return _design(replace(config, sim=Config.sim))  # The simulated car has no part in it.


@lru_cache(maxsize=4)
def _design(config: Config) -> tuple[PaperModel, Design]:
    model = PaperModel(config)
    design = synthesize(model.system, model.limits)
    if not design.terminal.assumption_holds:
        raise NegativeResult(f"control.method paper: {design.verdict}; narrow tyres.* or bounds.*")
    return model, design


class PaperPlanner:
    """Call `advance` once a period. The plan moves on every `paper.step`."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.model, design = paper_design(config)
        model, self._form = self.model, design.form
        self._controller = DualMode(model.system, design)
        self._inverse = np.linalg.inv(design.form.Z).astype(float)
        self._spread = model.prediction_error(self._inverse, config.steering.delay)
        ahead = model.period * np.arange(model.delay_steps + 1)
        self._errors = np.array([model.prediction_error(np.eye(5), time) for time in ahead])
        self._terminal = design.terminal.extent(design.form) + sets.around(np.zeros(5), model.slack)
        self._pause = 0
        self.drop()

    def drop(self) -> None:
        """Give up the plan. v is 0 until there is another."""
        self._controller.reset()
        self._forecast: Array | None = None
        self._age = 0
        self.v, self.mode = 0.0, "fallback"

    def advance(self, lane: Lane, outlook: Outlook, theta: Array, replan: bool) -> Tube:
        """Set `v` and `mode` for this period, or raise `NegativeResult` with the reason."""
        self._pause -= 1
        self._age += 1
        if self._forecast is None or self._age == self.model.plan_steps:
            self._check_lane(lane, outlook.progress)
            self._forecast, self._age = self._decide(outlook, theta, replan), 0
        return self._tube(lane, outlook, self._forecast)

    def _decide(self, outlook: Outlook, theta: Array, replan: bool) -> Array:
        """ξ at each step of the horizon, which starts when the next command acts."""
        offsets = outlook.states - np.outer(outlook.curvatures, self.model.steady)
        xi = as_vector(sets.around(self._inverse @ offsets[-1], self._spread))
        if self._forecast is None:
            self._check_opening(offsets)
            if self._pause > 0 and not self._controller.design.terminal.covers(xi):
                raise NegativeResult("the state is outside X_f, and the MPC has no plan yet")
        elif not replan:
            if sets.is_empty(sets.intersect(as_box(xi), as_box(self._forecast[1]))):
                raise NegativeResult("the measurement is outside the interval predicted for it")
            xi = self._forecast[1]
        if not self._controller.design.terminal.covers(xi):
            # A search for a first plan is slow, so one that fails is not repeated at once.
            self._pause = round(self._config.paper.application_time / self.model.period)
        decision = self._controller.step(0.0, xi, theta, replan)
        forecast = self._controller.forecast(0.0, decision)
        if len(forecast) <= self.model.system.count("horizon"):
            raise NegativeResult("the feedback cannot be verified when it is held over paper.step")
        self.v, self.mode = float(decision.v[0]), decision.mode
        return forecast

    def _check_opening(self, offsets: Array) -> None:
        limits = self.model.limits
        used = offsets @ limits.on_state.T + self._errors @ np.abs(limits.on_state).T
        shares = np.where(limits.on_input.any(axis=1), 0.0, used / limits.room).max(axis=0)
        if shares.max() > _OPENING_SHARE:
            raise NegativeResult(f"the state is outside {limits.names[shares.argmax()]}")

    def _check_lane(self, lane: Lane, progress: float) -> None:
        config, model = self._config, self.model
        wheelbase, paper = config.vehicle.wheelbase, config.paper
        start = progress - 2 * math.sqrt(2) * config.bounds.position
        end = progress + model.distance + wheelbase
        if not lane.closed and not 0 <= start < end <= lane.length:
            raise NegativeResult("the lane does not cover the car and its horizon")
        low, high, left, right = lane.bounds(np.array([start - wheelbase]), np.array([end]))
        if min(left[0], right[0]) < model.room:
            raise NegativeResult("the lane ahead is narrower than lane.width")
        if max(high[0], -low[0]) > paper.max_curvature:
            raise NegativeResult("the lane ahead bends more than paper.max_curvature")
        spacing = wheelbase / _SAMPLES_PER_WHEELBASE
        curvatures = lane.curvature(np.arange(start, end, spacing, dtype=float))
        if np.abs(np.diff(curvatures)).max() > paper.max_curvature_slope * spacing:
            raise NegativeResult(
                "the lane's curvature changes faster than paper.max_curvature_slope"
            )

    def _tube(self, lane: Lane, outlook: Outlook, forecast: Array) -> Tube:
        model = self.model
        later = model.plan_steps * np.arange(1, len(forecast)) + model.delay_steps - self._age
        ahead = model.period * np.concatenate([np.arange(model.delay_steps + 1.0), later])
        progress = outlook.progress + model.speed * ahead
        opening = model.delay_steps + 1
        doubt = [model.curvature_error(time) for time in ahead[opening:]]
        curvatures = sets.around(lane.curvature(progress[opening:]), np.array(doubt))
        steady = sets.image(model.steady[:, None], curvatures[:, None])
        boxes = np.concatenate(
            [sets.around(outlook.states, self._errors), self._form.box(forecast[1:]) + steady]
        )
        speed = np.full(len(ahead), model.speed)
        time = outlook.time + ahead
        return Tube(time, boxes[..., 0], boxes[..., 1], progress, speed, self._terminal.copy())
