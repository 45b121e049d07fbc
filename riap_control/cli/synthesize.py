"""`riap synthesize`: the feedback gains, verified by Theorem 1, and the terminal set."""

import argparse
from dataclasses import asdict

from riap_control.cli.common import emit
from riap_control.cli.system_command import add_system, rows

HELP = "find gains that Theorem 1 verifies for a linear system, and the terminal set X_f"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_system(parser)


def run(args: argparse.Namespace) -> int:
    from riap_control.linear.system_file import load_system

    system = load_system(args.system)

    from riap_control.linear.synthesis import synthesize

    design = synthesize(system)
    terminal = design.terminal
    gains = {**asdict(design.feedback), "Z": design.form.Z}
    extent = terminal.extent(design.form)
    result = {
        **gains,
        "theorem1": {**asdict(terminal.certificate), "alpha": terminal.certificate.decay},
        "X_f": {"level": terminal.level, "smallest_level": terminal.attracting, "extent": extent},
        "assumption5": terminal.assumption_holds if design.limits.names else None,
        "verdict": design.verdict,
    }
    lines = [
        "Theorem 1 holds for these gains, which act on ξ = (z̲, z̄) with z = Z⁻¹ x:",
        *(f"  {name:<2} = {rows(matrix)}" for name, matrix in gains.items()),
        f"X_f = {{V ≤ {terminal.level:.4g}}}, where x is within {rows(extent)}.",
        f"{design.verdict}.",
    ]
    if args.plot:
        from riap_control.files.figures import save_figure
        from riap_control.linear.plots import design_figure

        save_figure(design_figure(system, design), args.plot)
    emit(args, result, "\n".join(lines))
    return 0
