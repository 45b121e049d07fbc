"""What the commands that read a SYSTEM file share."""

import argparse
from collections.abc import Iterable

from riap_control.cli.common import add_json, plot_file


def add_system(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("system", metavar="SYSTEM", help="YAML file with A, phi, B, D and the sets")
    parser.add_argument(
        "--plot", metavar="FILE", type=plot_file, help="also draw the result (.png, .svg or .pdf)"
    )
    add_json(parser)


def numbers(values: Iterable[float]) -> str:
    return "[" + ", ".join(f"{value + 0.0:.4g}" for value in values) + "]"


def rows(matrix: Iterable[Iterable[float]]) -> str:
    return "[" + ", ".join(numbers(row) for row in matrix) + "]"
