"""Writing ROS parameter files."""

import textwrap
from collections.abc import Mapping
from typing import Any

import yaml

from riap_control.files.documents import PARAMETERS_FORMAT, PARAMETERS_MARK


def format_parameters(
    values: Mapping[str, Any], heading: str = "", comments: Mapping[str, str] | None = None
) -> str:
    """A file for every node from dotted keys. The version is a comment, which ROS skips."""
    lines = [
        f"{PARAMETERS_MARK} {PARAMETERS_FORMAT}",
        *_comment(heading, ""),
        "/**:",
        "  ros__parameters:",
    ]
    sections: dict[str, list[str]] = {}
    for key, value in values.items():
        section, name = key.split(".")
        entry = [*_comment((comments or {}).get(key, ""), " " * 6), f"      {name}: {spell(value)}"]
        sections.setdefault(section, []).extend(entry)
    for section, entries in sections.items():
        lines += [f"    {section}:", *entries]
    return "\n".join(lines) + "\n"


def spell(value: Any, reals: bool = True) -> str:
    """`value` as YAML that ROS gives the same type: a real has a point, and text has quotes.

    A list is one of reals, as all of ours are, unless `reals` is false.
    """
    if isinstance(value, list | tuple):
        return f"[{', '.join(spell(float(item) if reals else item, reals) for item in value)}]"
    if isinstance(value, float):
        value = float(value)  # NumPy's floats are a subclass that PyYAML refuses
    style = '"' if isinstance(value, str) else None
    text = yaml.safe_dump(value, default_style=style, allow_unicode=True, width=1 << 30)
    return text.removesuffix("...\n").strip()


def _comment(text: str, indent: str) -> list[str]:
    text = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.wrap(text, 100, initial_indent=indent + "# ", subsequent_indent=indent + "# ")
