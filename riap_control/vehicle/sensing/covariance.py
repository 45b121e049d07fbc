"""The localiser's own word on its errors, held against the bounds that a certificate assumes."""

from riap_control.config import Config
from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.sensing.screen import number


class CovarianceCheck:
    """It can only withdraw a certificate: a small covariance never narrows a bound."""

    def __init__(self, config: Config) -> None:
        bounds, self._sigmas = config.bounds, config.odometry.covariance_sigmas
        self._limits = (
            ("position", "m", bounds.position + bounds.position_drift),
            ("heading", "rad", bounds.heading + bounds.heading_drift),
        )
        self.notice = ""

    def check(self, measurement: object) -> list[Fault]:
        if not self._sigmas:
            return []
        faults, unstated = [], []
        for name, unit, limit in self._limits:
            stated = getattr(measurement, f"{name}_sigma", None)
            sigma = number(stated)
            if stated is None or sigma == 0:
                unstated.append(name)
            elif sigma is None or sigma < 0:
                faults.append(Fault(Code.POSE_UNCERTAIN, f"the {name}'s is marked as unknown"))
            elif self._sigmas * sigma > limit:
                detail = f"{self._sigmas:g} σ of the {name} exceed {limit:g} {unit}"
                faults.append(Fault(Code.POSE_UNCERTAIN, detail))
        names = " and ".join(unstated)
        self.notice = names and f"the odometry states no covariance of its {names} to check"
        return faults[:1]
