"""The compiled parts of a planning step against their Python twins, at each step of drives."""

import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest
from closed_loop import BENDS, Drive, lane_of

from riap_control.compiled import kernel
from riap_control.vehicle import certificate, governor
from riap_control.vehicle.conditions import conditions_for
from riap_control.vehicle.profile import speed_profile
from riap_control.vehicle.reference import Aim

pytestmark = pytest.mark.skipif(kernel is None, reason="the C kernel is not built")
ODD = {"steering.delay": 0.13, "bounds.actuator": 0.001, "vehicle.front_axle": 1.6}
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
    "to the end": ("straight:length=60", 8.0, 20.0, None),
}


def assert_same(fast, plain):
    for one, other in zip(fast, plain, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("name", DRIVES)
def test_the_twins_agree(name, monkeypatch):
    road, speed, at, settings = DRIVES[name]
    drive, reference, compared = Drive(road, speed, settings, at), Aim.reference, []

    def both_conditions(now, allowance):
        unsure = {"steering_offset": 0.004, "steering_offset_error": 0.002, "bank": 0.2}
        estimate = replace(now.estimate, bank_error=0.1, **unsure)
        for case in ((replace(now, estimate=estimate), 3 * allowance), (now, allowance)):
            fast, plain = conditions_for(*case), conditions_for(*case, compiled=False)
            parts = [
                (*astuple(c.schedule), c.lower, c.upper, c.wiggle, c.stray) for c in (fast, plain)
            ]
            assert_same(*parts)
            assert fast.valid == plain.valid
        compared.append("conditions")
        return fast

    def both_references(aim, *args):
        fast = reference(aim, *args)
        assert_same(astuple(fast), astuple(reference(Aim(aim._car, compiled=False), *args)))
        compared.append("reference")
        return fast

    def both_profiles(*args):
        assert_same(fast := speed_profile(*args), speed_profile(*args, compiled=False))
        compared.append("profile")
        return fast

    monkeypatch.setattr(certificate, "conditions_for", both_conditions)
    monkeypatch.setattr(Aim, "reference", both_references)
    monkeypatch.setattr(governor, "speed_profile", both_profiles)
    drive.run(5)  # a failed comparison is an internal error, which this refuses
    assert min(map(compared.count, ("conditions", "reference", "profile"))) >= 100


def test_the_car_drives_without_the_kernel():
    program = """
import sys
sys.modules["riap_control._kernel"] = None
from riap_control import load_config
from riap_control.linear.tight import COMPILED
from riap_control.sim.drive import drive
given = {"sim.road": "circle", "sim.start_speed": 8, "speed.target": 8, "control.cells": 3}
summary = drive(load_config(overrides=given), duration=0.5).summary()
print(COMPILED, summary["certified_share"], summary["tube_escapes"])
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == ["False", "1.0", "0"], done.stderr
