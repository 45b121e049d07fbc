"""The five scenarios of the comparison, and the other drives that the peers are tuned on."""

import numpy as np

from riap_control.config import load_config
from riap_control.sim.roads import load_road
from riap_control.vehicle.lane import fit_lane

DURATION = 35.0

# name: (title, parameters that differ from the defaults)
SCENARIOS = {
    "motorway": ("Motorway", {"sim.road": "motorway:seed={seed}", "sim.start_speed": 25}),
    "winding": ("Winding road", {"sim.road": "winding:seed={seed}", "sim.start_speed": 13}),
    "roadworks": (
        "Roadworks in gusts",
        {"sim.road": "roadworks", "sim.gusts": 1, "speed.target": 20, "sim.start_speed": 20},
    ),
    "wet": (
        "Road that turns wet",
        {
            "sim.road": "winding:radius=120,seed={seed}", "sim.start_speed": 16,
            "sim.front_stiffness": 1.15, "sim.rear_stiffness": 1.25, "sim.faults": "grip=0.6@12",
        },
    ),
    "slow": (
        "Slow steering",
        {
            "sim.road": "winding:radius=50,seed={seed}", "sim.start_speed": 9,
            "steering.max_rate": 0.175, "steering.time_constant": 0.25, "steering.delay": 0.2,
        },
    ),
}  # fmt: skip

TRAINING_SEED = 1000
TRAINING_TYRES = {
    "motorway": (1.15, 1.05), "winding": (0.8, 0.9), "roadworks": (0.9, 1.2), "wet": (1.25, 1.3),
    "slow": (1.15, 1.1),
}  # fmt: skip


def scenario(name, seed=0, **overrides):
    """The configuration. The seed picks the road's bends, the noise and the gusts."""
    given = {**SCENARIOS[name][1], "sim.seed": seed, **overrides}
    return load_config(overrides={**given, "sim.road": given["sim.road"].format(seed=seed)})


def training(name):
    """The scenario on another road, with other noise and other tyres."""
    front, rear = TRAINING_TYRES[name]
    tyres = {"sim.front_stiffness": front, "sim.rear_stiffness": rear}
    return scenario(name, TRAINING_SEED, **tyres)


def plain_speeds(config, duration):
    """Speed commands from the lateral-acceleration limit alone, for drives without our governor."""
    road = load_road(config.sim.road)
    lane = fit_lane(road.centre, config=config)
    limits, period = config.speed, config.control.period
    s, speed, commands = 0.0, config.sim.start_speed, []
    for _ in range(round(duration / period) + 1):
        ahead = np.arange(0.0, 150.0, 2.0)
        bend = np.abs(lane.curvature(s + speed * limits.time_constant + ahead)) + 1e-9
        reachable = limits.max_lateral_acceleration / bend + 2 * limits.deceleration * ahead
        fastest = speed + limits.acceleration * limits.time_constant
        commands.append(min(limits.target, fastest, float(np.sqrt(reachable.min()))))
        s += speed * period
        speed += (commands[-1] - speed) * period / limits.time_constant
    return commands
