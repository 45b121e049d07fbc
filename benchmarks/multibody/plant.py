"""A Chrono vehicle with a by-wire system and sensors, which are ours.

Chrono takes a rack position, a throttle and a brake. From those to the motion, all is its own.
The wheel angle is read at the rack, as in a real car, so the linkage's errors are hidden from it.
"""

import json
import math
import os
import subprocess
from collections import deque
from pathlib import Path
from typing import NamedTuple

from riap_control import load_config
from riap_control.sim.chassis import GRAVITY
from riap_control.sim.sensors import Sensors
from riap_control.sim.steering import Steering
from riap_control.sim.truth import Truth

PYTHON = "CHRONO_PYTHON"
"""The environment variable that names a Python with pychrono 7."""
TICK = 0.01  # s between the by-wire system's updates
BY_WIRE = {"steering.delay": 0.12, "steering.natural_frequency": 18.0, "steering.damping": 0.7}
SPEED_DELAY, SPEED_LAG = 0.1, 0.6  # s; these and BY_WIRE are not the defaults, so must be found
MOST_BRAKING = 4.5  # m/s², a little over `speed.emergency_deceleration`
SPEED_GAINS = (8.0, 12.0)  # 1/s and 1/s², on the speed's error and on its integral
STANDING = 0.05  # m/s of reference speed, below which the brakes hold the vehicle


class Model(NamedTuple):
    chrono: str
    acceleration: float
    """m/s² that the engine still gives at 20 m/s, and so the most that is asked of it."""
    throttle: float
    brake: float
    """Roughly, the m/s² of a whole pedal."""


MODELS = {
    "sedan": Model("Sedan", 2.0, 5.0, 15.0),
    "van": Model("UAZBUS", 1.2, 2.5, 5.5),
    "bus": Model("CityBus", 0.8, 2.0, 5.0),
}


def python():
    """The Python that has pychrono, or None."""
    path = os.environ.get(PYTHON, "")
    return path if os.path.isfile(path) else None


class Pedals:
    """Makes the speed follow its commands with a delay and a lag, as far as the vehicle lets it."""

    def __init__(self, model):
        self._model, self._reference, self._integral = model, 0.0, 0.0
        self.aim = 0.0
        self._queue = deque([0.0] * round(SPEED_DELAY / TICK))

    def tick(self, speed):
        """The throttle and the brake."""
        self._queue.append(self.aim)
        aim, model = self._queue.popleft(), self._model
        wanted = min(max((aim - self._reference) / SPEED_LAG, -MOST_BRAKING), model.acceleration)
        error = self._reference - speed
        self._reference += wanted * TICK
        if max(aim, self._reference) < STANDING:
            self._integral = 0.0
            return 0.0, 1.0
        push = wanted + SPEED_GAINS[0] * error + self._integral
        pedal = push / (model.throttle if push > 0 else model.brake)
        if abs(pedal) < 1:
            self._integral += SPEED_GAINS[1] * error * TICK
        return min(max(pedal, 0.0), 1.0), min(max(-pedal, 0.0), 1.0)


class ChronoPlant:
    """A context manager, much like the simulator's `Plant`. It starts at rest at the given pose."""

    def __init__(self, name, x=0.0, y=0.0, yaw=0.0, seed=0):
        model, script = MODELS[name], Path(__file__).with_name("child.py")
        self._child = subprocess.Popen(
            [python(), "-I", script, model.chrono],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1,
        )  # fmt: skip
        self.survey = self._answer()
        """What a scale and a tape measure show: see `child.Vehicle.survey`."""
        fitted = load_config(overrides=BY_WIRE | {"sim.lateral_velocity": False, "sim.seed": seed})
        self._sensors, self._steering = Sensors(fitted), Steering(fitted)
        self._pedals, self._ticks = Pedals(model), 0
        self._state = self._ask(0.0, 0.0, 1.0)
        self._turn = yaw - self._state["yaw"]
        self._shift = complex(x, y) - complex(*self._state["position"]) * _unit(self._turn)
        self._observe(self._state)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._child.communicate()

    @property
    def time(self):
        return round(self._ticks * TICK, 9)

    @property
    def servo_angle(self):
        return self._steering.angle

    def command(self, steering, speed):
        self._steering.command(steering, self.time, 0.0, self.time)
        self._pedals.aim = speed

    def advance(self, duration):
        for _ in range(round(duration / TICK)):
            self._steering.deliver(self.time + TICK / 2, 0.0)
            self._steering.advance(TICK)
            self._ticks += 1
            rack = self._steering.angle / self.survey["lock"]
            self._observe(self._ask(rack, *self._pedals.tick(self.truth.vx)))

    def measure(self):
        return self._sensors.read(self.truth, self._felt, self._steering.angle, {})

    def _observe(self, state):
        """Set `truth`, and what an accelerometer on the rolling body felt in the last tick."""
        before, self._state = self._state, state
        change = [
            (a - b) / TICK for a, b in zip(state["velocity"], before["velocity"], strict=True)
        ]
        force = [*change[:2], change[2] + GRAVITY]
        self._felt = sum(a * b for a, b in zip(force, state["left"], strict=True))
        place = complex(*state["position"]) * _unit(self._turn) + self._shift
        back = _unit(-state["yaw"])
        velocity, wheels = complex(*state["velocity"][:2]) * back, state["wheel_angle"]
        self.truth = Truth(
            self.time, place.real, place.imag, state["yaw"] + self._turn,
            velocity.real, velocity.imag, state["yaw_rate"], (complex(*change[:2]) * back).imag,
            steering_angle=wheels, steering_error=wheels - self._steering.angle,
        )  # fmt: skip

    def _ask(self, rack, throttle, brake):
        print(json.dumps([rack, throttle, brake, TICK]), file=self._child.stdin)
        return self._answer()

    def _answer(self):
        line = self._child.stdout.readline()
        if not line:
            raise RuntimeError(f"Chrono ended with status {self._child.wait()}; is it pychrono 7?")
        return json.loads(line)


def _unit(angle):
    return complex(math.cos(angle), math.sin(angle))
