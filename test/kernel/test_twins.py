"""The compiled parts of a planning step against their Python twins, at each step of drives."""

import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest
from closed_loop import BENDS, Drive, lane_of

from riap_control.compiled import kernel
from riap_control.reach.problem import Prediction
from riap_control.vehicle.certify import verify as certificate
from riap_control.vehicle.certify.conditions import conditions_for
from riap_control.vehicle.certify.constraint_check import examine
from riap_control.vehicle.control import dual_mode as pilot
from riap_control.vehicle.control import velocity_planner as governor
from riap_control.vehicle.control.ancillary import feedback_policy
from riap_control.vehicle.control.feed_forward import FeedForward
from riap_control.vehicle.control.speed_envelope import speed_limits
from riap_control.vehicle.control.velocity_profile import speed_profile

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
PARTS = ("conditions", "reference", "profile", "policy", "findings")


def damaged(tube, random):
    """A copy in which a few numbers are far too wide, infinite or NaN."""
    arrays = astuple(tube)
    for _ in range(random.integers(1, 6)):
        size = random.choice([0.05, 0.5, 5.0, np.inf, np.nan])
        which = random.integers(len(arrays))
        with np.errstate(invalid="ignore"):
            arrays[which].flat[random.integers(arrays[which].size)] += size if which % 2 else -size
    return Prediction(*arrays)


def assert_same(fast, plain):
    for one, other in zip(fast, plain, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("name", DRIVES)
def test_the_twins_agree(name, monkeypatch):
    road, speed, at, settings = DRIVES[name]
    drive, reference, compared = Drive(road, speed, settings, at), FeedForward.reference, []
    random = np.random.default_rng(len(name))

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
        assert_same(astuple(fast), astuple(reference(FeedForward(aim._car, compiled=False), *args)))
        compared.append("reference")
        return fast

    def both_profiles(*args):
        assert_same(fast := speed_profile(*args), speed_profile(*args, compiled=False))
        compared.append("profile")
        return fast

    def both_policies(now):
        assert_same(astuple(fast := feedback_policy(now)), astuple(feedback_policy(now, False)))
        compared.append("policy")
        return fast

    def both_findings(tube, *rest):
        for case in (damaged(tube, random), tube):
            plain = examine(Prediction(*astuple(case)), *rest, compiled=False)
            assert_same(fast := examine(case, *rest), plain)
        compared.append("findings")
        return fast

    def both_limits(*args):
        assert_same(fast := speed_limits(*args), speed_limits(*args, compiled=False))
        compared.append("limits")
        return fast

    monkeypatch.setattr(governor, "speed_limits", both_limits)
    monkeypatch.setattr(pilot, "feedback_policy", both_policies)
    monkeypatch.setattr(certificate, "examine", both_findings)
    monkeypatch.setattr(certificate, "conditions_for", both_conditions)
    monkeypatch.setattr(FeedForward, "reference", both_references)
    monkeypatch.setattr(governor, "speed_profile", both_profiles)
    drive.run(5)  # a failed comparison is an internal error, which this refuses
    assert min(map(compared.count, PARTS)) >= 100 and "limits" in compared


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
