"""The scenarios of the comparison, and the other drives that the peers are tuned on."""

from pathlib import Path

from riap_control.config import load_config

DURATION = 35.0

# name: (title, parameters that differ from the defaults)
SCENARIOS = {
    "motorway": ("Motorway", {"sim.road": "motorway:seed={seed}", "sim.start_speed": 25}),
    "winding": ("Winding road", {"sim.road": "winding:seed={seed}", "sim.start_speed": 13}),
    "roadworks": (
        "Roadworks",
        {"sim.road": "roadworks", "sim.gusts": 1, "speed.target": 20, "sim.start_speed": 20},
    ),
    "wet": (
        "Turning wet",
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

ORDINARY = Path(__file__).parents[2] / "config" / "ordinary.yaml"
# name: (its parameter file, its scenarios). `wet` leaves the ordinary car's narrow prior, and
# `slow` is another car's steering.
CARS = {
    "default": (None, tuple(SCENARIOS)),
    "ordinary": (ORDINARY, ("motorway", "winding", "roadworks")),
}
TRAINING_SEED = 1000


def scenario(car, name, seed=0, **overrides):
    """The configuration. The seed picks the road's bends, the noise and the gusts."""
    given = {**SCENARIOS[name][1], "sim.seed": seed, **overrides}
    return load_config(CARS[car][0], {**given, "sim.road": given["sim.road"].format(seed=seed)})
