"""What a keeper hands to the verifier, caught on its way, for tests to tamper with."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from held_plan import Held, lane_for

from riap_control import load_config
from riap_control.vehicle.certify.proposal import Proposal
from riap_control.vehicle.certify.verify import Certificate, verify
from riap_control.vehicle.control import enclosure
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.signals import Estimate

SERVO = {"steering.natural_frequency": 18.0, "steering.damping": 0.7}
_SCENES = {
    "bend": ({}, 12.0, 1 / 100),
    "straight": ({}, 12.0, 0.0),
    "crawl": ({"speed.target": 1.2, "lane.width": 5.0}, 1.2, 0.0),
    "external": ({"speed.mode": "external", "speed.target": 15.0}, 12.0, 0.0),
    "late": ({"steering.delay": 0.13, "speed.delay": 0.3, "speed.target": 15.0}, 5.0, 0.0),
    "stop": ({"control.guarantee": "stop", "speed.target": 8.0}, 8.0, 0.0),
    "servo": (SERVO | {"bounds.delay": 0.01, "speed.target": 8.0}, 8.0, 0.0),
}


class Proof(NamedTuple):
    held: Held
    state: BoundedState
    estimate: Estimate
    proposal: Proposal

    def verdict(self, state=None, estimate=None, **proposal):
        """With these fields changed."""
        return verify(
            replace(self.state, **state or {}),
            replace(self.estimate, **estimate or {}),
            replace(self.proposal, **proposal),
        )

    def best_try(self, state=None, estimate=None, **proposal):
        """The verdict once the enclosure fits, so that it is not a poor guess that is rejected."""
        enclosure = proposal.pop("enclosure", self.proposal.enclosure)
        for _ in range(8):
            verdict = self.verdict(state, estimate, enclosure=enclosure, **proposal)
            if isinstance(verdict, Certificate) or verdict.plan is None:
                break
            used = np.nan_to_num(verdict.plan.check.used, posinf=0.0)
            enclosure = np.maximum(enclosure, np.minimum(1.2 * used, 3 * enclosure))
        return verdict

    def later(self, sample, **changes):
        """The state of a car that is on its plan."""
        plan = self.held.plan
        time = self.state.time + sample * self.held.config.control.period
        speed = plan.data.speed[min(max(sample, 0), plan.data.steps)]
        return replace(self.state, **{"time": time, "speed": speed, **changes})


def proof_of(config, lane, speed, **options):
    """The options are those of `Held`."""
    with patch.object(enclosure, "verify", wraps=verify) as spy:
        held = Held(config, lane, speed, **options)
    assert held.output.certified, held.output.reason
    found = Proof(held, *spy.call_args.args)
    assert isinstance(found.verdict(), Certificate)
    return found


def new_proof(scene):
    settings, speed, curvature = _SCENES[scene]
    config = load_config(overrides={**settings, "estimator.enabled": False})
    return proof_of(config, lane_for(config, curvature), speed, settle=30 * (scene == "servo"))


proof = cache(new_proof)
"""The same, for tests that do not step its keeper."""
