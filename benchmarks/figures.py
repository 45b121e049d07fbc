"""Printing a benchmark's figures, and keeping their copy in the docs up to date."""

import argparse
import platform
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from riap_control.files.output import write_text
from riap_control.sim.campaign.workers import local_cores

DOCS = Path(__file__).parents[1] / "docs"
_MISSED = re.compile(r" \(\*\*missed\*\*[^)]*\)")
_STARTED = time.monotonic()


class Figure(NamedTuple):
    """`met` is None for a figure that has no goal."""

    name: str
    measured: str
    goal: str = ""
    met: bool | None = None


def add_docs_option(parser: argparse.ArgumentParser, page: str) -> None:
    parser.add_argument("--docs", action="store_true", help=f"rewrite the table in docs/{page}")


def markdown(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first row is the heading."""
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    lines = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def goals(figures: Sequence[Figure]) -> str:
    rows = [
        [name, measured + (f" (**missed**: {goal})" if met is not None and not met else "")]
        for name, measured, goal, met in figures
    ]
    return markdown([["Figure", "Measured"], *rows])


def status(figures: Sequence[Figure]) -> int:
    """The exit status: 1 if a goal is missed."""
    return int(any(figure.met is not None and not figure.met for figure in figures))


def publish(text: str, page: str, marker: str, docs: bool, timed: bool = True) -> None:
    """Print `text`, and with `docs` put it between the page's two `marker` comments.

    The page gives figures and no goals, so the marks of missed goals are only printed.
    """
    if timed:
        minutes = (time.monotonic() - _STARTED) / 60
        cores = "1 core" if local_cores() == 1 else f"{local_cores()} cores"
        text += f"\n\nThe run took {minutes:.1f} min on {cores} of {_processor()}."
    print(text)
    if docs:
        text = _MISSED.sub("", text)
        opening, closing = f"<!-- {marker} -->", f"<!-- /{marker} -->"
        before, _, rest = (DOCS / page).read_text(encoding="utf-8").partition(opening)
        _, found, after = rest.partition(closing)
        if not found:
            raise SystemExit(f"docs/{page} has no {opening} and {closing}")
        write_text(DOCS / page, f"{before}{opening}\n{text}\n{closing}{after}")


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return named[1] if named else f"an {platform.machine()} machine"
