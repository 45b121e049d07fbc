"""The simulator's ordinary car on the drive that docs/test-vehicle.md asks for."""

import math

import numpy as np
from places import ROOT

from riap_control import load_config
from riap_control.sim.plant import Plant

ORDINARY = ROOT / "config" / "ordinary.yaml"
LATENESS = 0.2 + 2 * 0.7 / 18
BACKLASH = 0.00175
SPEED_LATENESS = 0.3 + 0.5
STIFFNESS = (95000.0, 126000.0)
DURATION = 155.0
_STEPS = (0.06, -0.06, 0.0, 0.02, -0.02, 0.0)  # rad, each for a second
_SPEEDS = (10.0, 12.0, 15.0, 17.0, 20.0, 18.0)  # m/s, each for 20 s


def commands(time):
    """The steering angle and the speed: standing, steps at 4 m/s, then bends and a slalom."""
    if time < 5:
        return 0.0, 0.0
    if time < 35:
        return _STEPS[int(time) % len(_STEPS)] * (9 <= time < 33), 4.0 if time < 33 else 7.0
    since = time - 35
    speed = _SPEEDS[min(int(since / 20), len(_SPEEDS) - 1)]
    if since % 20 < 12:
        turn = 2.5 * math.sin(math.tau * (since % 20) / 12)
    else:
        turn = 2.0 * math.sin(math.tau * since / 2)
    return turn * (2.7 / speed**2 + 0.003), speed


def record(seed=0, overrides=None, path=ORDINARY, script=commands, duration=DURATION):
    """The log's columns at 20 Hz."""
    config = load_config(path, {"sim.seed": seed, **(overrides or {})})
    plant, rows = Plant(config), []
    while plant.time < duration:
        m, (angle, speed) = plant.measure(), script(plant.time)
        plant.command(angle, speed)
        rows.append(
            (m.time, m.x, m.y, m.yaw, m.vx, m.yaw_rate, m.ay, m.steering_angle, angle, speed)
        )
        plant.advance(0.05)
    names = ("time", "x", "y", "yaw", "vx", "yaw_rate", "ay", "steering", "command", "speed_cmd")
    return dict(zip(names, np.transpose(rows), strict=True))
