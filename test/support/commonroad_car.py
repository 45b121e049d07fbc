"""CommonRoad's own drift and multi-body models, driven through bends and braking."""

import copy
from collections import deque

import numpy as np
from open_loop_car import bends, errors
from vehiclemodels.init_mb import init_mb
from vehiclemodels.init_std import init_std
from vehiclemodels.vehicle_dynamics_mb import vehicle_dynamics_mb
from vehiclemodels.vehicle_dynamics_std import vehicle_dynamics_std

from riap_control.sim.chassis import commonroad_parameters
from riap_control.vehicle.signals import Measurement

PERIOD = 0.05


def drive_commonroad(config, number, share, duration, speed, multibody=False):
    """Yield (measurement, previous command, small-slip stiffness) once a period."""
    car = copy.deepcopy(commonroad_parameters(number))
    car.tire.p_ky1 *= share
    truth = [share * sum(config[f"tyres.{axle}_stiffness"]) / 2 for axle in ("front", "rear")]
    start = [0.0, 0.0, 0.0, speed(0.0), 0.0, 0.0, 0.0]
    x = np.array(init_mb(start, car) if multibody else init_std(start, car))
    model = vehicle_dynamics_mb if multibody else vehicle_dynamics_std
    parts = 50 if multibody else 25
    h = PERIOD / parts
    pipe = deque([0.0] * round(config.steering.delay / h))
    noise, wanted, bounds = errors("benign"), bends(), config.bounds
    command, inputs = None, [0.0, 0.0]
    for step in range(round(duration / PERIOD)):
        t = step * PERIOD
        rate = model(list(x), inputs, car)
        if multibody:
            vx, vy, slide = x[3], x[10], rate[10]
        else:
            vx, vy = x[3] * np.cos(x[6]), x[3] * np.sin(x[6])
            slide = rate[3] * np.sin(x[6]) + vx * rate[6]
        e = noise(t, 0.0)
        measurement = Measurement(
            t, x[0], x[1], x[4], vx,
            vy + e[0] * bounds.lateral_velocity,
            x[5] + e[1] * bounds.yaw_rate,
            slide + vx * x[5] + e[3] * bounds.lateral_acceleration,
            None,
            x[2] + e[2] * bounds.steering_angle,
        )  # fmt: skip
        yield measurement, command, truth
        command = config.vehicle.wheelbase * wanted(t) / vx**2
        for _ in range(parts):
            pipe.append(command)
            turning = (pipe.popleft() - x[2]) / config.steering.time_constant
            inputs = [turning, float(np.clip(2 * (speed(t) - x[3]), -2.0, 1.5))]
            x = x + h * np.array(model(list(x), inputs, car))
