"""What a keeper hands to the verifier, caught on its way, for tests to tamper with."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple
from unittest.mock import patch

from held_plan import Held, lane_for

from riap_control import load_config
from riap_control.vehicle.certify.proposal import Proposal
from riap_control.vehicle.certify.verify import Certificate, verify
from riap_control.vehicle.control import enclosure
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.signals import Estimate

_SCENES = {
    "bend": ({}, 12.0, 1 / 100),
    "straight": ({}, 12.0, 0.0),
    "crawl": ({"speed.target": 1.2, "lane.width": 5.0}, 1.2, 0.0),
    "external": ({"speed.mode": "external", "speed.target": 15.0}, 12.0, 0.0),
    "late": ({"steering.delay": 0.13, "speed.delay": 0.3, "speed.target": 15.0}, 5.0, 0.0),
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

    def later(self, sample, **changes):
        """The state of a car that is on its plan."""
        plan = self.held.plan
        time = self.state.time + sample * self.held.config.control.period
        speed = plan.data.speed[min(max(sample, 0), self.held.steps)]
        return replace(self.state, **{"time": time, "speed": speed, **changes})


def new_proof(scene):
    settings, speed, curvature = _SCENES[scene]
    config = load_config(overrides={**settings, "estimator.enabled": False})
    with patch.object(enclosure, "verify", wraps=verify) as spy:
        held = Held(config, lane_for(config, curvature), speed)
    found = Proof(held, *spy.call_args.args)
    assert held.output.certified and isinstance(found.verdict(), Certificate)
    return found


proof = cache(new_proof)
"""The same, for tests that do not step its keeper."""
