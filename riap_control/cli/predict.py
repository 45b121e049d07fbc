"""`riap predict`: interval prediction for a linear system."""

import argparse
import warnings
from typing import TYPE_CHECKING

from riap_control.cli.common import emit
from riap_control.cli.system_command import add_system, numbers
from riap_control.errors import InputError

if TYPE_CHECKING:
    from riap_control.linear.prediction import Intervals

HELP = "bound every trajectory of an uncertain linear system, under a given input signal"
_AIM = 1.3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_system(parser)
    parser.add_argument(
        "--method",
        choices=("simple", "enhanced", "tight"),
        default="tight",
        help="one of the paper's two predictors, or the tight one (default)",
    )
    parser.add_argument(
        "--budget",
        metavar="S",
        type=float,
        help="most processor time that the tight predictor spends on refining (default: 15)",
    )


def run(args: argparse.Namespace) -> int:
    from riap_control.linear.system_file import load_system

    if args.budget is not None and not 0 <= args.budget <= 3600:
        raise InputError("--budget: must be from 0 to 3600 s")
    system = load_system(args.system)

    from riap_control.linear.prediction import BUDGET, predict

    bounds = predict(system, args.method, BUDGET if args.budget is None else args.budget)
    if bounds.unbounded_from is not None:
        warnings.warn(
            f"the {args.method} predictor has no finite bound from t = {bounds.unbounded_from:g}; "
            "±1e300 stands for infinity",
            stacklevel=1,
        )
    elif bounds.looseness is not None and bounds.looseness > _AIM:
        warnings.warn(
            f"the bounds hold, but may be {bounds.looseness:.3g} times wider than the truth; "
            "a larger --budget or a shorter horizon may tighten them",
            stacklevel=1,
        )
    if args.plot:
        from riap_control.files.figures import save_figure
        from riap_control.linear.plots import prediction_figure

        save_figure(prediction_figure(args.method, bounds), args.plot)
    result = {"time": bounds.time, "lower": bounds.lower, "upper": bounds.upper}
    extra = {"unbounded_from": bounds.unbounded_from, "looseness": bounds.looseness}
    emit(args, result | extra, _table(bounds))
    return 0


def _table(bounds: "Intervals") -> str:
    last = len(bounds.time) - 1
    lines = [f"{'time':>8}" + "".join(f"{f'x{i + 1}':>26}" for i in range(bounds.lower.shape[1]))]
    for k in sorted({round(last * tenth / 10) for tenth in range(11)}):
        boxes = zip(bounds.lower[k], bounds.upper[k], strict=True)
        lines.append(f"{bounds.time[k]:8.4g}" + "".join(f"{numbers(box):>26}" for box in boxes))
    if bounds.looseness is not None:
        lines.append(f"At most {bounds.looseness:.3g} times as wide as what is really reached.")
    return "\n".join(lines)
