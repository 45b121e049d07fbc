"""From a system to verified gains and a terminal set."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError, NegativeResult
from riap_control.linear import sets
from riap_control.linear.feedback import Feedback
from riap_control.linear.forms import ExtendedForm
from riap_control.linear.limits import Limits
from riap_control.linear.lmi import LmiData, certify, find_gains
from riap_control.linear.metzler import enhanced_forms
from riap_control.linear.system import System
from riap_control.linear.terminal import TerminalSet, terminal_set

MAX_SYNTHESIS_STATES = 8
# Values of α to try, in multiples of the rate at which the width decays. It must stay below 2.
# With one mode 1 is best; faster modes ask for more, and coupling for less.
_DECAYS = (1.5, 1.0, 0.3, 0.02)
_MAX_TRANSFORMS = 2


@dataclass(frozen=True)
class Design:
    """Gains that satisfy Theorem 1 for `form`, the enhanced predictor on the whole of Θ."""

    form: ExtendedForm
    feedback: Feedback
    terminal: TerminalSet
    limits: Limits

    @property
    def verdict(self) -> str:
        """Assumption 5, in a sentence."""
        terminal = self.terminal
        if not self.limits.names:
            return "Assumption 5 is not checked, since neither X nor U is given"
        if terminal.admissible == 0:
            return f"Assumption 5 fails: {terminal.binding} leaves no room around the origin"
        return (
            f"Assumption 5 {'holds' if terminal.assumption_holds else 'fails'}: the smallest "
            f"invariant set takes {terminal.share:.3g} times the room in {terminal.binding}"
        )


def synthesize(system: System, limits: Limits | None = None, sharp: bool = False) -> Design:
    """The first design found that meets Assumption 5, or else the one that comes nearest.

    `limits` replaces those of X and U, and `sharp` is as in `enhanced_form`.
    Raises `NegativeResult` if no gains satisfy Theorem 1.
    """
    if not system.inputs:
        raise InputError("B: is missing from the system, and is needed here")
    if system.states > MAX_SYNTHESIS_STATES:
        raise InputError(
            f"A: has {system.states} states; the limit for the LMIs is {MAX_SYNTHESIS_STATES}"
        )
    limits = Limits.of(system) if limits is None else limits
    designs = []
    for form in _stable_forms(system, sharp)[:_MAX_TRANSFORMS]:
        for design in _designs(system, form, limits):
            if design.terminal.assumption_holds or design.terminal.admissible == 0:
                return design
            designs.append(design)
    if not designs:
        raise NegativeResult("infeasible: no gains were found that satisfy Theorem 1; narrow theta")
    return min(designs, key=lambda design: design.terminal.share)


def _stable_forms(system: System, sharp: bool) -> list[ExtendedForm]:
    """Those for which Theorem 1 can hold at all: 𝓑 = [B; B] has no hold on the width."""
    middle = system.closed_loop().matrix(sets.centre(system.theta))
    rate = np.linalg.eigvals(middle).real.max()
    if rate >= -1e-12 * np.abs(middle).max():
        raise NegativeResult(
            f"infeasible: A₀ is not Hurwitz (an eigenvalue has the real part {rate:.3g}), and no "
            "input acts on the width of the interval. Give a stabilising `feedback`"
        )
    forms = enhanced_forms(system, sharp)
    stable = [form for form in forms if form.growth_rate < 1e-9 * rate]
    if not stable:
        raise NegativeResult(
            "infeasible: Theorem 1 cannot hold, because the width of the predictor does not decay "
            f"whatever the input (its rate is {min(f.growth_rate for f in forms):+.3g}/s). "
            "Narrow theta, or give a stronger `feedback`"
        )
    return stable


def _designs(system: System, form: ExtendedForm, limits: Limits) -> Iterator[Design]:
    deltas = form.delta(system.closed_loop().omega.boxes)
    delta: Array = np.column_stack([deltas.min(axis=0), deltas.max(axis=0)])
    data = LmiData(form, limits, delta)
    if np.any(data.room <= 0) or np.any(limits.room <= 0):
        data = replace(data, limits=Limits.of(replace(system, X=None, U=None)))
    best = math.inf
    for decay in _DECAYS:
        shares = []
        # Tying Z₊ = Z₋ = P costs feasibility, so Theorem 1 may hold with K = 0 where that fails.
        for feedback in (find_gains(data, decay, system.step), Feedback.without_gains(form)):
            certificate = feedback and certify(data, feedback, decay)
            if feedback and certificate:
                terminal = terminal_set(form, feedback, certificate, limits, delta)
                shares.append(terminal.share)
                yield Design(form, feedback, terminal, limits)
        if shares and min(shares) > best:
            return
        best = min([best, *shares])
