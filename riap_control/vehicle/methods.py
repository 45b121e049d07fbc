"""The keeper and the estimator that `control.method` asks for."""

from typing import TYPE_CHECKING

from riap_control.config import Config

if TYPE_CHECKING:
    from riap_control.vehicle.estimator import StiffnessEstimator
    from riap_control.vehicle.keeper import LaneKeeper
    from riap_control.vehicle.paper.estimator import PaperEstimator
    from riap_control.vehicle.paper.keeper import PaperKeeper

# The imports wait for the call, so that a node loads only the method that it runs.


def make_keeper(config: Config, learn: bool = True) -> "LaneKeeper | PaperKeeper":
    """With `learn` false, Θ̂ comes from `set_estimate`."""
    if config.control.method == "paper":
        from riap_control.vehicle.paper.keeper import PaperKeeper

        return PaperKeeper(config, learn)
    from riap_control.vehicle.keeper import LaneKeeper

    return LaneKeeper(config, learn)


def make_estimator(config: Config) -> "StiffnessEstimator | PaperEstimator":
    if config.control.method == "paper":
        from riap_control.vehicle.paper.estimator import PaperEstimator

        return PaperEstimator(config)
    from riap_control.vehicle.estimator import StiffnessEstimator

    return StiffnessEstimator(config)
