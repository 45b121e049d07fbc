"""Matplotlib figures that need no display and no global state."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from riap_control.files.output import atomic_file


def new_figure(width: float = 10.0, height: float = 6.0) -> Figure:
    """An empty figure; the size is in inches."""
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write atomically, in the format that the suffix names."""
    with atomic_file(path) as file:
        figure.savefig(file, format=Path(path).suffix.lstrip(".").lower() or "png")


def literal(text: str) -> str:
    """A user's text, made safe from being read as mathematics."""
    return "".join(c if c.isprintable() else "?" for c in text).replace("$", r"\$")
