"""What the control stage hands to the verifier. None of it is taken on trust."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from riap_control.arrays import Array
from riap_control.vehicle.certify.model_bank import ModelBank
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.speed_loop import SpeedCommand

ENCLOSED = [*range(b.PHYSICAL), b.FRONT_SLIP, b.REAR_SLIP]
ALONG_TRACK, STEERING_RATE, ENCLOSURE_ROWS = range(len(ENCLOSED), len(ENCLOSED) + 3)
"""An enclosure has a row for each output in `ENCLOSED`, one for the progress, and one for the rate
of the modelled wheels."""


class Effort(NamedTuple):
    """How hard the predictor works. Every value is sound; see `reach.predictor.predict`."""

    terminal: int
    memory: int
    pool: int


@dataclass(frozen=True)
class Proposal:
    """A plan, and the guesses that its proof starts from. Angles of the wheels are tangents."""

    bank: ModelBank
    """Its gains are the plan's feedback."""
    speed_commands: Sequence[SpeedCommand]
    """One for each step."""
    first: float
    """The steering command now."""
    offsets: Array
    """The command at sample k + 1 is the gains times the measured state, plus `offsets[k]`."""
    progress: Array
    reference: Array
    """The place and the (samples, states) around which the model is linearised."""
    enclosure: Array
    """A guess at the tube's distance from that reference."""
    effort: Effort
