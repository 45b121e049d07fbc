"""What a user does before the first lap: describe the vehicle, and record a drive."""

import json
import math

import numpy as np
import yaml

from multibody.plant import MODELS, ChronoPlant

PERIOD = 0.05  # s between the log's rows
DURATION = 155.0  # s
STEPS = (0.06, -0.06, 0.0, 0.02, -0.02, 0.0)  # rad, each for a second
SPEEDS = (10.0, 12.0, 15.0, 17.0, 20.0, 18.0)  # m/s, each for 20 s
PRIOR = (3.0, 30.0)  # stiffness per axle load, per radian: wide enough for any road tyre
LEARNING = 1.0  # 1/s at which the driver makes up for understeer
COLUMNS = "time,x,y,yaw,vx,yaw_rate,ay,steering,command,speed_cmd"


def describe(name, survey):
    """The parameter file, with the manual's first guess of the yaw inertia."""
    mass, front, rear = (survey[key] for key in ("mass", "front_axle", "rear_axle"))
    weight = 9.81 * mass / (front + rear)
    body = {key: survey[key] for key in ("mass", "width", "front_axle", "rear_axle")}
    parameters = {
        "vehicle": {**body, "yaw_inertia": mass * front * rear},
        "tyres": {
            "front_stiffness": [share * weight * rear for share in PRIOR],
            "rear_stiffness": [share * weight * front for share in PRIOR],
        },
        "steering": {"max_angle": 0.35},  # rad, within the lock of all three
        "odometry": {"lateral_velocity": False},
        "speed": {"acceleration": min(0.8 * MODELS[name].acceleration, 1.5)},
        "estimator": {"height_ratio": survey["height"] / (front + rear)},
    }
    return yaml.safe_dump({"/**": {"ros__parameters": parameters}})


def wish(time):
    """The speed and the lateral acceleration that the manual asks for, from 35 s on."""
    stage, since = divmod(time - 35, 20)
    size, swing = (2.5, 12) if since < 12 else (2.0, 2)
    return SPEEDS[min(int(stage), len(SPEEDS) - 1)], size * math.sin(math.tau * since / swing)


def true_stiffness(survey, truths):
    """Each axle's, by least squares on the true vy and wheel angle, which the log does not have.

    The yaw acceleration is a regressor of its own, so no inertia is assumed.
    """
    names = ("vx", "vy", "yaw_rate", "ay", "steering_angle")
    vx, vy, yaw_rate, ay, angle = ([getattr(each, name) for each in truths] for name in names)
    front, rear = survey["front_axle"], survey["rear_axle"]
    turning, found = np.gradient(yaw_rate, PERIOD), []
    for wheels, ahead, share in ((angle, front, rear), (0.0, -rear, front)):
        slip = wheels - np.arctan2(vy + ahead * np.array(yaw_rate), vx)
        force = survey["mass"] * share / (front + rear) * np.array(ay)
        causes = np.column_stack([force, turning, np.ones_like(force)])
        found.append(1 / np.linalg.lstsq(causes, slip, rcond=None)[0][0])
    return found


def record(name, folder):
    """Write `car.yaml`, `truth.json` and `log.csv`: standing, steps, then bends and slaloms."""
    rows, bends, trim = [], [], 0.0
    with ChronoPlant(name) as plant:
        (folder / "car.yaml").write_text(describe(name, plant.survey))
        wheelbase = plant.survey["front_axle"] + plant.survey["rear_axle"]
        while (time := plant.time) < DURATION:
            if time < 35:
                angle = STEPS[int(time) % len(STEPS)] * (9 <= time < 33)
                speed = 0.0 if time < 5 else 4.0 if time < 33 else 7.0
            else:
                speed, turn = wish(time)
                trim += LEARNING * PERIOD * (turn - plant.truth.ay)
                angle = (turn + trim) * wheelbase / speed**2
                bends.append(plant.truth)
            m = plant.measure()
            rows.append(
                (time, m.x, m.y, m.yaw, m.vx, m.yaw_rate, m.ay, m.steering_angle, angle, speed)
            )
            plant.command(angle, speed)
            plant.advance(PERIOD)
    (folder / "truth.json").write_text(json.dumps(true_stiffness(plant.survey, bends)))
    np.savetxt(folder / "log.csv", rows, "%.6f", ",", header=COLUMNS, comments="")
