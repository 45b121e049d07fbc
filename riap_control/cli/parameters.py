"""`riap parameters`: the reference page and the default file, from the declarations."""

import argparse
import inspect
import math

from riap_control.cli import common
from riap_control.config import PARAMETERS, Config, Parameter
from riap_control.files.output import write_text
from riap_control.files.parameters import format_parameters, spell

HELP = "print every parameter, as a parameter file or as a reference page"

_INTRODUCTION = """\
# Parameters

One ROS parameter file serves the nodes, the `riap` command (`--config FILE`, `--set KEY=VALUE`)
and the library (`load_config`). Every key has a default, so a file holds only what differs.
[Files and limits](files.md#parameter-files) describes the format.

`riap parameters --markdown` generates this page from the declarations in `riap_control/config/`.
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--markdown", action="store_true", help="print the reference page")
    parser.add_argument("--out", metavar="FILE", type=common.output_file, help="write to FILE")
    common.add_config(parser)
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    config = common.config_from(args)
    text = reference() if args.markdown else parameter_file(config)
    if args.out:
        write_text(args.out, text)
    common.emit(args, config.flat(), "" if args.out else text.rstrip("\n"))
    return 0


def parameter_file(config: Config, heading: str = "") -> str:
    """Every value of `config`, each under its unit and its meaning."""
    comments = {
        key: f"{each.help} [{each.unit}]" if each.unit else each.help
        for key, each in PARAMETERS.items()
    }
    return format_parameters(config.flat(), heading, comments)


def reference() -> str:
    """The reference page, in Markdown."""
    lines, current = [_INTRODUCTION.rstrip()], ""
    for key, each in PARAMETERS.items():
        section = key.split(".")[0]
        if section != current:
            current = section
            about = inspect.getdoc(getattr(Config, section)) or ""
            lines += ["", f"## {section}", "", about, ""]
            lines += ["| Key | Default | Unit | Range | Meaning |", "|---|---|---|---|---|"]
        cells = (f"`{key}`", f"`{spell(each.default)}`", each.unit, _range(each), each.help)
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


def _range(parameter: Parameter) -> str:
    if parameter.choices:
        return ", ".join(f"`{choice}`" for choice in parameter.choices)
    if math.isinf(parameter.low) and math.isinf(parameter.high):
        return ""
    return f"{parameter.low:g} to {parameter.high:g}"
