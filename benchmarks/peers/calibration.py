"""What a peer knows of its car: whatever `riap calibrate` finds in the manual's first drive."""

import sys
import warnings
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "test" / "support"))

import first_drive
from recorded_drives import as_log

from riap_control.calibration.calibrate import calibrate
from riap_control.config import ConfigWarning, load_config

_SLIVER = 1e-3  # half-width of the stiffness range, whose middle is all that a peer uses


def calibrated(config):
    """`config` with the values found, and the least-squares stiffness. The drive has no faults."""
    values = config.flat() | {"sim.faults": "", "sim.start_speed": 0.0}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConfigWarning)  # the stiffness is measured, not typed
        log = first_drive.record(config.sim.seed, values, path=None)
        result = calibrate(as_log(log), config)
        if not result.fits:
            raise SystemExit(f"the peers' calibration drive was refused: {result.reason}")
        tyres = {
            f"tyres.{axle}_stiffness": [best * (1 - _SLIVER), best * (1 + _SLIVER)]
            for axle, best in zip(("front", "rear"), result.verdict.fit.stiffness, strict=True)
        }
        return load_config(overrides=config.flat() | result.parameters | tyres)
