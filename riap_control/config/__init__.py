"""Every parameter, declared once.

The sections are frozen dataclasses (`config.vehicle.mass`). The ROS declarations and the
reference page are generated from `PARAMETERS`.
"""

from riap_control.config.loading import ConfigWarning, load_config
from riap_control.config.root import PARAMETERS, Config
from riap_control.config.schema import Parameter

__all__ = ["PARAMETERS", "Config", "ConfigWarning", "Parameter", "load_config"]
