"""The car at constant speed, as a system of the paper.

The state is (lateral error, heading error, vy, yaw rate, wheel angle), less that of steady
cornering on the lane's curvature κ. The ideal command is F x̃ + (steady angle) κ + v. All that
the real, sampled and delayed loop does otherwise is bounded here, and enters as ω.

The keeper sends the ideal command's mean over the period in which it will act. What the ideal
command does about that mean has an integral σ, the ripple, which is 0 at every sample and at most
rate · period² / 8 in between. The system describes x̃ − B σ, so it feels only A B σ.
"""

import math
from dataclasses import replace

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.errors import InputError
from riap_control.linear import sets
from riap_control.linear.integrator import hold
from riap_control.linear.limits import Limits
from riap_control.linear.system import System

_QUADRATURE = 64
_QUADRATURE_MARGIN = 1.02
# Share of the half-width of the lane that is left to the error of fitting it.
_FIT_MARGIN = 0.02


def tyre_terms(config: Config) -> Array:
    """(2, 2, 3): for each axle, (ay, ṙ) per unit of stiffness and of (vy / vx, r / vx, δ)."""
    car = config.vehicle
    a, b = car.front_axle, car.rear_axle
    return np.array(
        [
            np.outer([1 / car.mass, a / car.yaw_inertia], [-1, -a, 1]),
            np.outer([1 / car.mass, -b / car.yaw_inertia], [-1, b, 0]),
        ]
    )


def place_poles(a: Array, b: Array, poles: list[float]) -> Array:
    """The F that gives A + B F these poles, for one input (Ackermann's formula)."""
    reach = np.hstack([np.linalg.matrix_power(a, k) @ b for k in range(len(a))])
    target = np.eye(len(a))
    for pole in poles:
        target = target @ (a - pole * np.eye(len(a)))
    return -np.linalg.solve(reach, target)[-1:].astype(float)


class PaperModel:
    """`system` and `limits` are what the paper's design needs; the rest serves the keeper."""

    def __init__(self, config: Config) -> None:
        _check(config)
        self._config, paper, lag = config, config.paper, config.steering.time_constant
        self.speed, self.period = config.speed.target, config.control.period
        self.delay_steps = round(config.steering.delay / self.period)
        self.plan_steps = round(paper.step / self.period)
        self._car = _open_loop(config)
        self.nominal = self._car.matrix(sets.centre(self._car.theta))
        self.input = self._car.B[:, 0]
        self.steady = self._steady_state()
        """The state per unit of curvature, for the centre of Θ. Its wheel angle is the command."""
        self.gain = place_poles(self.nominal, self._car.B, [*paper.poles, -1 / lag])[0]
        self.bounds = np.array([*paper.state_limits, config.steering.max_angle])
        """𝕏, as half-widths."""
        self.room = (1 - _FIT_MARGIN) * config.lane.width / 2
        self._size = self.bounds + np.abs(self.steady) * paper.max_curvature
        self.progress_error = self._progress_error()
        """Largest distance of the speed along the lane from `speed`."""
        self.noise = self._noise()
        self._command_rate = paper.feedback_rate + abs(self.steady[4]) * self._curvature_rate()
        self._ripple = self._command_rate * self.period**2 / 8
        self.slack = np.abs(self.steady) * paper.max_curvature + np.abs(self.input) * self._ripple
        """Largest distance of the true state from the system's, at any time."""
        self.system = self._closed_loop()
        self.limits = self._limits()
        seconds = config.steering.delay + self.system.count("horizon") * paper.step
        self.distance = (self.speed + self.progress_error) * seconds
        """Furthest that the car can get within the tube."""

    def curvature_error(self, ahead: float) -> float:
        """Of κ looked up `ahead` seconds after a measurement, at the nominal speed."""
        along = math.sqrt(2) * self._config.bounds.position * self._stretch()
        return self._config.paper.max_curvature_slope * (along + self.progress_error * ahead)

    def prediction_error(self, rows: Array, ahead: float) -> Array:
        """Of rows · x̃, predicted by the nominal model with κ held over each period."""
        channels, sizes = self._model_errors()
        turning = self.curvature_error(ahead) + self._curvature_rate() * self.period / 2
        channels = np.column_stack([channels, np.eye(5)[1], self.input, *self._car.phi])
        tyres = np.outer(sets.radius(self._car.theta), self._size).ravel()
        sizes = np.concatenate([sizes, [self.speed * turning, self._config.bounds.actuator], tyres])
        transition = hold(self.nominal, ahead / _QUADRATURE)[0]
        carried, gains = rows, [np.abs(rows @ channels) @ sizes]
        for _ in range(_QUADRATURE):
            carried = carried @ transition
            gains.append(np.abs(carried @ channels) @ sizes)
        forced = np.maximum(gains[:-1], gains[1:]).mean(axis=0) * ahead * _QUADRATURE_MARGIN
        bend = np.abs(rows @ self.steady) * self.curvature_error(ahead)
        return np.abs(carried) @ self.noise + forced + bend

    def overhang(self, heading_error: Array) -> Array:
        """How much further to the side than the centre of gravity a wheel can be."""
        car = self._config.vehicle
        arm = max(car.front_axle, car.rear_axle)
        bend = self._config.paper.max_curvature * (arm + car.width / 2) ** 2 * self._stretch()
        return car.width / 2 + bend / 2 + arm * heading_error

    def _steady_state(self) -> Array:
        bend = self.speed * np.eye(5)[1]
        rest = np.linalg.solve(self.nominal[:4, 1:], bend[:4])
        return np.concatenate([[0.0], rest])

    def _stretch(self) -> float:
        """The largest 1 / (1 − κ e), anywhere in the lane."""
        return 1 / (1 - self._config.paper.max_curvature * self._config.lane.width / 2)

    def _progress_error(self) -> float:
        lateral, heading, vy = self._size[:3]
        bent, doubt = self._config.paper.max_curvature * lateral, self._config.bounds.speed
        fastest = math.hypot(self.speed + doubt, vy) / (1 - bent)
        slowest = ((self.speed - doubt) * math.cos(heading) - vy * math.sin(heading)) / (1 + bent)
        return max(fastest - self.speed, self.speed - slowest)

    def _curvature_rate(self) -> float:
        return self._config.paper.max_curvature_slope * (self.speed + self.progress_error)

    def _noise(self) -> Array:
        bounds = self._config.bounds
        position = math.sqrt(2) * bounds.position
        heading = bounds.heading + self._config.paper.max_curvature * position * self._stretch()
        return np.array(
            [position, heading, bounds.lateral_velocity, bounds.yaw_rate, bounds.steering_angle]
        )

    def _model_errors(self) -> tuple[Array, Array]:
        """Directions and sizes of what the small-angle, constant-speed model leaves out in 𝕏."""
        config, (_, heading, vy, yaw_rate, _) = self._config, self._size
        doubt = config.bounds.speed
        kinematic = [
            self.speed * heading**3 / 6 + vy * heading**2 / 2 + doubt * heading,
            config.paper.max_curvature * self.progress_error,
            config.bounds.lateral_disturbance + doubt * yaw_rate,
            config.bounds.yaw_disturbance,
        ]
        # A wrong speed scales the part of each slip angle that comes from vy and the yaw rate.
        arms = np.array([config.vehicle.front_axle, config.vehicle.rear_axle])
        forces = self._car.theta[:, 1] * (vy + arms * yaw_rate) * doubt / (self.speed - doubt)
        return np.column_stack([np.eye(5)[:, :4], *self._car.phi[:, :, 2]]), np.append(
            kinematic, forces
        )

    def _command_error(self) -> float:
        """Largest distance of the actuator's aim from the ideal command's mean over the period."""
        times = self.period * (self.delay_steps + np.linspace(0, 1, 5))
        predicted = max(self.prediction_error(self.gain[None], time)[0] for time in times)
        bend = abs(self.steady[4]) * self.curvature_error(times[-1])
        return float(_QUADRATURE_MARGIN * predicted + bend + self._config.bounds.actuator)

    def _closed_loop(self) -> System:
        config, car = self._config, self._car
        a = car.A + np.outer(self.input, self.gain)
        tyres = sets.radius(car.theta)
        channels, sizes = self._model_errors()
        more = [
            # Steady cornering moves with κ, and was worked out for the centre of Θ.
            (self.steady, self._curvature_rate()),
            *zip(car.phi @ self.steady, tyres * config.paper.max_curvature, strict=True),
            ((self.nominal + np.outer(self.input, self.gain)) @ self.input, self._ripple),
            *zip(car.phi @ self.input, tyres * self._ripple, strict=True),
            (self.input, self._command_error()),
        ]
        sizes = np.append(sizes, [size for _, size in more])
        return replace(
            car,
            A=a,
            D=np.column_stack([channels, *(direction for direction, _ in more)]),
            omega=sets.SignalBounds.constant(sets.around(0 * sizes, sizes)),
            X=sets.around(np.zeros(5), self.bounds),
            U=np.array([[-1.0, 1.0]]) * config.steering.max_angle,
            horizon=config.control.horizon,
            step=config.paper.step,
            application_time=config.paper.application_time,
        )

    def _limits(self) -> Limits:
        """𝕏, the lane, both steering limits, and the rate that the ripple's bound rests on."""
        config, system, steering = self._config, self.system, self._config.steering
        sizes = system.omega.at(0.0)[:, 1]
        error = sizes[-1] + self._command_rate * self.period / 2
        heading, angle = np.abs(self.steady[[1, 4]]) * config.paper.max_curvature
        arm = max(config.vehicle.front_axle, config.vehicle.rear_axle)
        wheels = np.array([[1, arm, 0, 0, 0], [1, -arm, 0, 0, 0]])
        through = self.gain @ self.input
        pushed = np.abs(self.gain @ system.D) @ sizes + abs(through) * (error - sizes[-1])
        slew = self.gain @ system.matrix(sets.vertices(system.theta))
        gap = steering.max_rate * steering.time_constant
        rows = [
            ("paper.state_limits", np.eye(5), 0.0, self.bounds),
            ("lane.width", wheels, 0.0, self.room - self.overhang(heading)),
            ("steering.max_angle", self.gain[None], 1.0, steering.max_angle - angle - error),
            ("steering.max_rate", self.gain[None] - np.eye(5)[4], 1.0, gap - error),
            ("paper.feedback_rate", slew, through, config.paper.feedback_rate - pushed),
        ]
        limits = []
        for name, on_state, on_input, room in rows:
            box = sets.around(
                np.zeros(len(on_state)), room - np.abs(on_state @ self.input) * self._ripple
            )
            limits.append(Limits.between(name, on_state, np.full((len(box), 1), on_input), box))
        return sum(limits[1:], limits[0])


def _open_loop(config: Config) -> System:
    """The paper's A, φ and B, with the wheel angle as a state so that B is known."""
    speed, lag = config.speed.target, config.steering.time_constant
    a = np.zeros((5, 5))
    a[0, 1], a[0, 2], a[1, 3], a[2, 3], a[4, 4] = speed, 1.0, 1.0, -speed, -1 / lag
    phi = np.zeros((2, 5, 5))
    phi[:, 2:4, 2:] = tyre_terms(config) / [speed, speed, 1.0]
    theta = np.array([config.tyres.front_stiffness, config.tyres.rear_stiffness])
    nothing, exact = (sets.SignalBounds.constant(np.zeros((n, 2))) for n in (0, 10))
    return System(a, phi, np.eye(5)[:, 4:] / lag, np.zeros((5, 0)), theta, nothing, exact)


def _is_broken(number: float) -> bool:
    return not math.isclose(number, round(number), rel_tol=1e-6)


def _check(config: Config) -> None:
    paper, period = config.paper, config.control.period
    problems = {
        "speed.target: must be over twice bounds.speed": config.speed.target
        <= 2 * config.bounds.speed,
        "steering.delay: must be a whole number of periods": _is_broken(
            config.steering.delay / period
        ),
        "paper.step: must be a whole number of periods": _is_broken(paper.step / period),
        "paper.state_limits: the heading error must be below 1 rad": paper.state_limits[1] >= 1,
        "paper.max_curvature: is too sharp for the lane's width and paper.state_limits": (
            paper.max_curvature * max(config.lane.width / 2, paper.state_limits[0]) > 0.5
        ),
    }
    for problem, found in problems.items():
        if found:
            raise InputError(f"{problem} for control.method paper")
