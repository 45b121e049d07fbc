"""Which declared bounds a drive contradicts, and what would have held.

A log has no truth. So each check finds a combination of signals that is 0 in truth, and reports a
bound only if that combination is larger than all the declared errors together allow.
"""

from dataclasses import replace

import numpy as np

from riap_control.config import Config
from riap_control.replay.bounds.actuator import check_actuator
from riap_control.replay.bounds.finding import Contradiction
from riap_control.replay.bounds.kinematics import check_kinematics
from riap_control.replay.bounds.noise import check_noise, without_spikes
from riap_control.replay.bounds.tyres import check_tyres
from riap_control.replay.steps import Steps

__all__ = ["Contradiction", "contradictions"]


def contradictions(steps: Steps, config: Config) -> list[Contradiction]:
    """Each check assumes the values that the checks before it found, so a cause is named once."""
    found: dict[str, Contradiction] = {}
    steps = without_spikes(steps, config)
    for check in (check_noise, check_kinematics, check_actuator, check_tyres):
        with np.errstate(invalid="ignore", over="ignore"):  # NaN marks what is not known
            items = list(check(steps, config))
        for item in items:
            if earlier := found.get(item.parameter):
                item = replace(item, declared=earlier.declared)
            found[item.parameter] = item
            config = item.applied_to(config)
    return list(found.values())
