"""XML, without the parts that let a small file grow or read another."""

import math
from typing import TextIO
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from riap_control.errors import InputError

MAX_ELEMENTS = 2_000_000
MAX_NUMBER = 1e9  # no length, coefficient or angle of a road is larger, and products stay finite
_PADDING = " \t\n\ufeff\0\x1a"
_LOOK_AHEAD = 4096  # characters


def is_xml(file: TextIO) -> bool:
    """Leaves the file at its start."""
    start = file.read(_LOOK_AHEAD).lstrip(_PADDING)
    file.seek(0)
    return start.startswith(("<?xml", "<!", "<gpx", "<osm", "<OpenDRIVE", "<kml", "<html"))


def parse_xml(file: TextIO) -> Element:
    """The elements and their attributes, without text or namespace prefixes."""
    text = file.read().rstrip(_PADDING)
    if text.count("<") - text.count("</") > MAX_ELEMENTS:
        raise InputError(f"has more than the limit of {MAX_ELEMENTS:,} XML elements")
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartDoctypeDeclHandler = _refuse_definitions
    parser.StartElementHandler = lambda tag, values: builder.start(tag.rpartition(":")[2], values)
    parser.EndElementHandler = builder.end
    body = text.lstrip(_PADDING)
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, len(text) - len(body))
        cause = expat.ErrorString(error.code)
        raise InputError(f"line {line}: the XML is damaged or cut short: {cause}") from None
    return builder.close()


def _refuse_definitions(_name: str, system: str | None, _public: str | None, inner: bool) -> None:
    if inner or system:
        raise InputError("XML entities and DTDs are refused; remove the DOCTYPE")


def number(element: Element, name: str, default: float | None = None) -> float:
    """An attribute that is a number, or an `InputError`."""
    text = element.get(name)
    if text is None:
        if default is None:
            raise InputError(f"<{element.tag[:40]}> has no {name}")
        return default
    return to_number(text, f"{name} of <{element.tag[:40]}>")


def to_number(text: str, what: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) <= MAX_NUMBER:
        raise InputError(f"{what} is {text[:40]!r}, which is not a number within ±{MAX_NUMBER:g}")
    return value
