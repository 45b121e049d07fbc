"""A controller with a bug, alone and then guarded by the lane keeper.

python examples/guard.py [PICTURE]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from riap_control import LaneKeeper, Output, load_config
from riap_control.sim.drive import drive

SETTINGS = {"sim.road": "straight:length=600", "speed.target": 15, "sim.start_speed": 15}
CONFIG = load_config(overrides={**SETTINGS, "control.guarantee": "stop"})


def my_steering(m):
    """Follows the x axis, but from 3 s to 9 s aims 1.5 m to the left of it."""
    aim = np.interp(m.time, [3, 4.5, 9, 10.5], [0, 1.5, 1.5, 0])
    wanted = 0.015 * (aim - m.y) - 0.3 * m.yaw
    return float(np.clip(wanted, m.steering_angle - 0.01, m.steering_angle + 0.01))


class Guarded:
    def __init__(self):
        self.keeper = LaneKeeper(CONFIG)
        self.set_lane = self.keeper.set_lane

    def step(self, m):
        return self.keeper.step(m, proposed=my_steering(m))


class Alone:
    def set_lane(self, centre, left, right):
        pass

    def step(self, m):
        return Output(my_steering(m), 15.0, 0.0, False, "fallback", "unguarded", np.ones((2, 2)))


def record(controller):
    """The time, the car's y, its steering command and whether the keeper intervened."""
    rows = []

    def on_step(truth, out, _):
        rows.append((truth.time, truth.y, out.steering_angle, out.intervened))

    summary = drive(CONFIG, controller=controller, duration=15, on_step=on_step).summary()
    print(f"{type(controller).__name__}: least room for a wheel {summary['min_clearance']:.2f} m")
    return np.array(rows).T


def plot(alone, guarded, path):
    figure = Figure(figsize=(9, 5), dpi=110, layout="constrained")
    place, steering = panels = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    room = (CONFIG.lane.width - CONFIG.vehicle.width) / 2
    place.axhspan(-room, room, color="0.92", label="all wheels in the lane")
    for row, panel in enumerate(panels, 1):
        panel.plot(alone[0], alone[row], "--", color="tab:red", label="alone")
        panel.plot(guarded[0], guarded[row], color="tab:blue", label="guarded")
        panel.plot(*guarded[[0, row]][:, guarded[3] > 0], "k.", ms=4, label="the keeper steers")
    place.set(ylabel="left of the centre (m)", title="A controller that aims outside its lane")
    steering.set(xlabel="time (s)", ylabel="command (rad)", xlim=(0, 15))
    place.legend(loc="upper right")
    figure.savefig(path)


if __name__ == "__main__":
    plot(record(Alone()), record(Guarded()), sys.argv[1] if sys.argv[1:] else "guard.png")
