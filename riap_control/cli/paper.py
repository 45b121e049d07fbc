"""`riap paper`: the paper's two figures, from real runs."""

import argparse
from typing import Any

from riap_control.cli.common import add_config, add_json, config_from, emit, output_directory
from riap_control.config import Config
from riap_control.errors import InputError, NegativeResult

HELP = "run the paper's two experiments and draw its figures"
_DURATION = 25.0  # s: two waves of the lane


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=output_directory,
        default="out/paper",
        help="where figure1.png and figure2.png go (default: out/paper)",
    )
    parser.add_argument(
        "--search",
        action="store_true",
        help="also search for the widest Θ on which the assumptions can be verified (a minute)",
    )
    add_config(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from riap_control.files.figures import save_figure
    from riap_control.ros.runtime.description import shared_file
    from riap_control.sim import paper_experiment as experiment
    from riap_control.sim.paper_figures import all_predictions, lane_figure, predictor_figure

    args.config = args.config or shared_file("config", "paper.yaml")
    config = config_from(args)
    if config.control.method != "paper":
        raise InputError("control.method: must be paper here, as in config/paper.yaml")
    driven = experiment.lane_run(config, _DURATION)
    low, high = config.tyres.front_stiffness
    spread = (high - low) / (high + low)
    scalar, narrow = (
        experiment.scalar_example(),
        experiment.authors_example(experiment.around_truth(spread)),
    )
    paths = [args.out / "figure1.png", args.out / "figure2.png"]
    save_figure(predictor_figure(scalar, all_predictions(scalar)), paths[0])
    save_figure(lane_figure(driven, all_predictions(narrow), spread), paths[1])

    summary = driven.trace.summary()
    result: dict[str, Any] = {
        "figures": [str(path) for path in paths],
        "authors_theta": experiment.verdict(experiment.authors_example(experiment.AUTHORS_THETA)),
        "narrow_theta": experiment.verdict(narrow),
        "spread": spread,
        "drive": summary,
        "learnt": {name: boxes[-1] for name, boxes in driven.boxes.items()},
    }
    lines = [
        f"The authors' model on their Θ = [1, 15]²: {result['authors_theta']}.",
        f"The same on ±{100 * spread:.2g} % around the truth: {result['narrow_theta']}.",
        f"So the drive uses ±{100 * spread:.2g} %, and the poles and bounds of {args.config}:",
        f"  {summary['distance']:.0f} m, {100 * summary['certified_share']:.1f} % of steps "
        f"certified, {summary['departures']} departures, {summary['tube_escapes']} tube escapes.",
        *(_search(config, result) if args.search else []),
        f"Figures: {paths[0]}, {paths[1]}",
    ]
    emit(args, result, "\n".join(lines))
    if summary["departures"]:
        raise NegativeResult("the car left its lane")
    return 0


def _search(config: Config, result: dict[str, Any]) -> list[str]:
    from riap_control.sim.paper_experiment import widest_for_the_nodes, widest_for_theorem_1

    widest = {"theorem1": widest_for_theorem_1(), "assumption5": widest_for_the_nodes(config)}
    result["widest_spread"] = widest
    shown = ["none" if spread is None else f"±{100 * spread:.3g} %" for spread in widest.values()]
    return [
        f"Widest Θ for Theorem 1 on the authors' model: {shown[0]}.",
        f"Widest Θ for Assumption 5 too, on the model that drives: {shown[1]}.",
    ]
