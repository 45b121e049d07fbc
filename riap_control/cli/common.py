"""The options and the output that the subcommands share."""

import argparse
import inspect
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from riap_control import compiled
from riap_control.config import PARAMETERS, Config, ConfigWarning, load_config
from riap_control.config.loading import read_values
from riap_control.config.sections import leaves
from riap_control.errors import InputError
from riap_control.files.documents import parse_yaml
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


def add_road_options(parser: argparse.ArgumentParser, column: str = "--column") -> None:
    """How a road file is read. `column` is another flag for a command whose --column is taken."""
    group = parser.add_argument_group("reading the road")
    for flag, key, metavar, about in (
        ("--from", "from", "X,Y", "where a route on a map starts; write --from=-5,2 with a minus"),
        ("--to", "to", "X,Y", "where it ends; the same point gives a lap (default: straight on)"),
        ("--origin", "origin", "LAT,LON", "the place that is x = y = 0 (default: the first point)"),
        ("--crs", "crs", "CRS", "or project latitude and longitude to this, such as EPSG:32632"),
    ):
        group.add_argument(flag, dest=f"road_{key}", metavar=metavar, help=about)
    group.add_argument(
        column,
        dest="road_columns",
        metavar="NAME=COLUMN",
        action="append",
        default=[],
        help="take x, y, lat, lon, width, left, right or speed from this column: a heading, a "
        "number from 1, or none; may be repeated",
    )


def road_source(args: argparse.Namespace, source: str) -> str:
    """`source` with the options of `add_road_options`, as `sim.road` and `load_road` take it."""
    from riap_control.files.roads.options import COLUMN_KEYS, join_source, split_source

    given = {key: getattr(args, f"road_{key}") for key in ("from", "to", "origin", "crs")}
    options = {key: value for key, value in given.items() if value is not None}
    for text in args.road_columns:
        key, _, column = (part.strip() for part in text.partition("="))
        key = {"latitude": "lat", "longitude": "lon"}.get(key, key)
        if key not in COLUMN_KEYS or not column:
            names = ", ".join(COLUMN_KEYS)
            raise InputError(f"--column {text[:80]}: must be NAME=COLUMN, with one of {names}")
        options[key] = column
    if options and not os.path.exists(os.path.expanduser(split_source(source)[0])):
        raise InputError(f"{source or '--road'}: needs to be a file, for {', '.join(options)}")
    return join_source(source, options)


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


def progress_bar(delay: float, **options: Any) -> Any:
    """A `tqdm` that shows only after `delay` seconds.

    Ubuntu 22.04's version cannot wait, so it shows at once, and only on a terminal.
    """
    from tqdm import tqdm

    can_wait = "delay" in inspect.signature(tqdm.__init__).parameters
    return tqdm(**options | ({"delay": delay} if can_wait else {"disable": None}))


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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConfigWarning)  # `config_from` gives them
        # A pipe cannot be read a second time.
        in_file = read_values(args.config) if args.config and os.path.isfile(args.config) else {}
    given = {".".join(keys) for keys, _ in leaves(overrides(args))}
    return (given | in_file.keys()) & PARAMETERS.keys()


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
