"""`riap regulate`: the paper's whole loop on a simulated linear plant."""

import argparse
import itertools

from riap_control.cli.common import emit
from riap_control.cli.system_command import add_system, numbers, rows
from riap_control.errors import InputError

HELP = "estimate, predict and control a simulated linear system with the paper's dual-mode MPC"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_system(parser)
    parser.add_argument(
        "--theta",
        metavar="V",
        type=float,
        nargs="+",
        help="the plant's true parameters (default: the centre of theta)",
    )
    parser.add_argument(
        "--estimator",
        choices=("set-membership", "least-squares"),
        default="set-membership",
        help="least-squares is the paper's, with Proposition 1's radius (default: set-membership)",
    )
    parser.add_argument(
        "--solver",
        choices=("convex", "sampling"),
        default="convex",
        help="sampling is the paper's (default: convex, and sampling where that fails)",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the plant's start, ω and noise")


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from riap_control.linear.system_file import load_system

    if args.seed < 0:
        raise InputError("--seed: must not be negative")
    system = load_system(args.system)

    from riap_control.linear.regulation import regulate

    theta = system.theta.mean(axis=1) if args.theta is None else np.array(args.theta)
    done = regulate(system, theta, args.estimator, args.solver, args.seed)
    result = {
        "time": done.time,
        "x": done.x,
        "u": done.u,
        "mode": done.mode,
        "theta_lower": done.theta[..., 0],
        "theta_upper": done.theta[..., 1],
    }
    spans = (f"{mode} for {len(list(steps))} steps" for mode, steps in itertools.groupby(done.mode))
    lines = [
        f"{done.design.verdict}.",
        f"Modes: {', '.join(spans)}.",
        f"x goes from {numbers(done.x[0])} to {numbers(done.x[-1])}.",
        f"u stays within {rows(zip(done.u.min(axis=0), done.u.max(axis=0), strict=True))}.",
        f"Θ̂ goes from {rows(system.theta)} to {rows(done.theta[-1])}.",
    ]
    if args.plot:
        from riap_control.files.figures import save_figure
        from riap_control.linear.plots import run_figure

        save_figure(run_figure(system, done, theta), args.plot)
    emit(args, result, "\n".join(lines))
    return 0
