"""The compiled remainders and limits against their NumPy reference, at each step of drives."""

import copy
import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest
from closed_loop import BENDS, Drive, lane_of
from held_plan import lane_for
from proofs import SERVO, proof_of

from riap_control import load_config
from riap_control.compiled import kernel
from riap_control.reach import table
from riap_control.reach.table import Table
from riap_control.vehicle.certify import verify
from riap_control.vehicle.certify.conditions import conditions_for, reference_conditions

pytestmark = pytest.mark.skipif(kernel is None, reason="the C kernel is not built")
ODD = {"steering.delay": 0.13, "bounds.actuator": 0.001, "vehicle.front_axle": 1.6}
ORDINARY = {"bounds.lane": 0.001, "bounds.speed_scale": 0.01, "speed.mode": "external"}
STOP = {
    "control.guarantee": "stop", "speed.target": 8.0, "bounds.position_drift": 0.1,
    "bounds.position_drift_rate": 0.02, "bounds.position_jump": 0.05, "bounds.heading_drift": 0.003,
}  # fmt: skip
DRIVES = {
    "bends": (BENDS, 12.0, 10.0, None),
    "from rest": (BENDS, 0.0, 0.0, None),
    "narrowing": ("roadworks", 15.0, 380.0, ODD),
    "over the start of a lap": (
        "circle:radius=30",
        8.0,
        lane_of("circle:radius=30").length - 20,
        ODD,
    ),
    "hairpin": ("circle:radius=9", 3.0, 0.0, None),
    "somebody else's speed": (BENDS, 12.0, 10.0, ORDINARY),
    "stops with a drifting localiser": (BENDS, 8.0, 40.0, STOP),
    "to the end": ("straight:length=60", 8.0, 20.0, None),
}


def numbers(c):
    return (
        *astuple(c.schedule),
        c.lower,
        c.upper,
        c.wiggle,
        c.along_track,
        c.valid_steps,
        c.ending,
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", DRIVES)
def test_the_twins_agree(name, monkeypatch):
    road, speed, at, settings = DRIVES[name]
    drive, compared = Drive(road, speed, settings, at), []

    def both(data, enclosure):
        estimate = replace(data.estimate, steering_offset=0.004, bank=0.2, bank_error=0.1)
        unsure = replace(
            data,
            estimate=estimate,
            wheel_error=data.wheel_error + 0.002,
            bank_error=data.bank_error + 0.1,
        )
        for case in ((unsure, 3 * enclosure), (data, enclosure)):
            fast, plain = conditions_for(*case), reference_conditions(*case)
            compared.append(all(map(same, numbers(fast), numbers(plain))))
        return fast

    def same(one, other):
        return np.allclose(one, other, rtol=1e-9, atol=1e-11, equal_nan=True)

    monkeypatch.setattr(verify, "conditions_for", both)
    drive.run(5)
    assert len(compared) >= 200 and all(compared)


@pytest.mark.slow
@pytest.mark.parametrize("guarantee", ["horizon", "stop"])
def test_the_kernels_tube_for_a_servo_holds_that_of_numpy(guarantee, monkeypatch):
    """The servo's two states are no delay line, and a stop goes through speeds and loads."""
    given = {"control.guarantee": guarantee, "speed.target": 14.0, "control.cells": 3}
    config = load_config(
        overrides=SERVO | given | {"bounds.delay": 0.005, "estimator.enabled": False}
    )
    found = proof_of(config, lane_for(config, 0.0, 1e-4, after=5.0), 14.0, settle=30)
    fast = found.verdict().plan.prediction
    bank = copy.copy(found.proposal.bank)
    bank.models, bank._built = Table(len(bank.models.rows), compiled=False), 0 * bank._built > 0
    bank._loops = {}
    monkeypatch.setattr(table, "VECTOR_BITS", 0)
    plain = found.verdict(bank=bank).plan.prediction
    for name, side in (("lower", -1), ("upper", 1), ("sweep_lower", -1), ("sweep_upper", 1)):
        rows = slice(None, -1 if guarantee == "horizon" else None)  # each seeks its own terminal
        assert (side * (getattr(fast, name) - getattr(plain, name))[rows] >= 0).all()


@pytest.mark.slow
def test_the_car_drives_without_the_kernel():
    program = """
import sys
sys.modules["riap_control._kernel"] = None
from riap_control import load_config
from riap_control.reach.predictor import COMPILED
from riap_control.sim.drive import drive
given = {"sim.road": "circle", "sim.start_speed": 8, "speed.target": 8, "control.cells": 3}
summary = drive(load_config(overrides=given), duration=0.5).summary()
print(COMPILED, summary["certified_share"], summary["tube_escapes"])
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == ["False", "1.0", "0"], done.stderr
