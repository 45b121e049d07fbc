"""The options and the output that the subcommands share."""

import argparse
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from riap_control import compiled
from riap_control.config import PARAMETERS, Config, load_config
from riap_control.errors import InputError
from riap_control.files.documents import parse_yaml, read_yaml
from riap_control.files.output import check_writable

PLOT_FORMATS = (".png", ".svg", ".pdf")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object and nothing else"
    )


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", help="ROS parameter file")
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="set one parameter, after --config; may be repeated",
    )


def overrides(args: argparse.Namespace) -> dict[str, Any]:
    """The `--set` options, with their values read as YAML."""
    values = {}
    for setting in args.set:
        key, equals, text = (part.strip() for part in setting.replace(":=", "=", 1).partition("="))
        if not key or not equals:
            raise InputError(f"--set {setting[:80]}: must be KEY=VALUE, as in speed.target=20")
        is_text = key in PARAMETERS and isinstance(PARAMETERS[key].default, str)
        plain = is_text and not text.startswith(("'", '"'))
        values[key] = text if plain else parse_yaml(text, f"--set {key}")
    return values


def config_from(args: argparse.Namespace) -> Config:
    """The defaults, then `--config`, then `--set`."""
    return load_config(args.config, overrides(args))


def warn_without_kernel() -> None:
    """pip says nothing when the optional kernel fails to compile."""
    if compiled.kernel is None:
        warnings.warn(compiled.MISSING, stacklevel=2)


def warn_of_truth_outside_prior(config: Config) -> None:
    """A narrow, calibrated prior leaves out the simulator's default tyres."""
    for key in ("front_stiffness", "rear_stiffness"):
        (low, high), share = getattr(config.tyres, key), getattr(config.sim, key)
        spread = (high - low) / (high + low)
        if abs(share - 1) > spread + 1e-6:
            warnings.warn(
                f"sim.{key} = {share:g} puts the simulated tyres outside the prior of "
                f"±{100 * spread:.3g} %, so certificates can be false; 1 is its middle",
                stacklevel=2,
            )


def given_keys(args: argparse.Namespace) -> set[str]:
    """The keys that `--config` and `--set` name, whatever their values."""

    def paths(tree: Any, prefix: str) -> Iterator[str]:
        for key, value in tree.items() if isinstance(tree, dict) else ():
            yield f"{prefix}.{key}"
            yield from paths(value, f"{prefix}.{key}")

    trees = (overrides(args), read_yaml(args.config) if args.config else None)
    ends = {".".join(path.split(".")[-2:]) for tree in trees for path in paths(tree, "")}
    return ends & PARAMETERS.keys()


def output_file(text: str) -> Path:
    """An argparse `type` that refuses an unwritable path before any long work starts."""
    try:
        return check_writable(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def output_directory(text: str) -> Path:
    """As `output_file`, for a directory. It is made when the first file is written."""
    try:
        return check_writable(text, directory=True)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def plot_file(text: str) -> Path:
    """As `output_file`, for a picture."""
    if Path(text).suffix.lower() not in PLOT_FORMATS:
        raise argparse.ArgumentTypeError(f"{text}: must end in {', '.join(PLOT_FORMATS)}")
    return output_file(text)


def emit(args: argparse.Namespace, result: Mapping[str, Any], text: str = "") -> None:
    """Give the command's result: `result` under `--json`, and otherwise `text`.

    A `NegativeResult` that is raised afterwards adds its message to `result` as `reason`.
    """
    args.result = dict(result)
    if text and not getattr(args, "json", False):
        print(text)
