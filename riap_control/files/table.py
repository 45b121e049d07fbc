"""The one reader of tables of numbers, for roads and logs."""

import csv
import itertools
import math
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TextIO

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.files import cells, units
from riap_control.files.text import open_text

MAX_LINE = 100_000
_HEAD_LINES = 500
_FAR_STEPS = 3  # a row that is this many steps from the next does not belong with it
_CHUNK_CELLS = 200_000
_DELIMITERS = ("\t", ";", "|", ",", " ")
_COMMENTS = ("#", "%", "//", "```")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#+)\s*[,;\t|]")

_Line = tuple[int, str]
_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Column:
    """What to look for: any of `names` (see `units.plain`), best first, in a unit of `kind`."""

    kind: str
    names: tuple[str, ...]
    unit: str = ""
    """Overrides the unit in the heading."""
    heading: str = ""
    """The user's choice, which takes the place of `names`: a heading, or a position from 1."""
    optional: bool = False
    """If it cannot be read, the table is read without it."""

    def factor(self, heading: str, unit: str) -> float:
        """From `unit`, which `heading` gave, to SI."""
        unit = self.unit or unit
        factor = units.scale(unit, self.kind)
        if factor is None:
            known = units.unit_names(self.kind)
            raise InputError(f"{heading}: {unit!r} is not a unit of {self.kind} ({known})")
        return factor


@dataclass(frozen=True)
class Table:
    """The columns that were found, in SI units, with NaN for an empty cell."""

    values: dict[str, Array]
    lines: Array
    """The line number of each row."""
    headings: list[str]
    """Those of the whole file; empty when it has no header."""
    sources: dict[str, str]
    """The heading that each column came from."""
    problems: dict[str, str] = field(default_factory=dict)
    """Why each optional column that the file has could not be read."""


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    headings: list[str]
    width: int
    start: int
    """Lines of the head that come before the data."""
    header: str = ""
    indexed: bool = False
    """The first column numbers the rows."""


def read_table(
    path: str | os.PathLike[str],
    columns: Mapping[str, Column],
    *,
    max_bytes: int,
    max_lines: int,
    unnamed: Mapping[int, Sequence[str]] | None = None,
) -> Table:
    """Read those of `columns` that the file has, or raise an `InputError` that names the line.

    `unnamed` gives, for each number of columns, their keys in a file that has no header.
    """
    with open_text(path, max_bytes) as file:
        try:
            return parse_table(file, columns, max_lines=max_lines, unnamed=unnamed)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def parse_table(
    file: TextIO,
    columns: Mapping[str, Column],
    *,
    max_lines: int,
    unnamed: Mapping[int, Sequence[str]] | None = None,
) -> Table:
    """`read_table` for a file that is open at its start."""
    try:
        _check_length(file, max_lines)
        lines = _lines(file)
        head = list(itertools.islice(lines, _HEAD_LINES))
        layout = _layout([text for _, text in head], columns)
        found, problems = _match(layout, columns, unnamed or {})
        rows = _rows(itertools.chain(head[layout.start :], lines), layout)
        return _collect(rows, layout, columns, found, problems)
    except csv.Error as error:
        raise InputError(str(error)) from None


def _check_length(file: TextIO, limit: int) -> None:
    """Counting lines is far quicker than parsing them."""
    count = 0
    while block := file.read(1 << 20):
        count += block.count("\n")
        if count > limit:
            raise InputError(f"has more than the limit of {limit} lines")
    file.seek(0)


def _lines(file: TextIO) -> Iterator[_Line]:
    """Numbered lines that are not blank. A quoted cell may run over several."""
    number = 0
    while text := file.readline(MAX_LINE):
        number += 1
        first = number
        if len(text) < MAX_LINE or text.endswith("\0"):
            text = text.replace("\0", "")
        while '"' in text and _quote_is_open(text) and len(text) < MAX_LINE:
            if not (more := file.readline(MAX_LINE)):
                raise InputError(f"line {first}: a quotation mark is never closed")
            text, number = f"{text.rstrip()} {more}".replace("\0", ""), number + 1
        if len(text) >= MAX_LINE:
            raise InputError(f"line {first}: longer than the limit of {MAX_LINE} characters")
        if text.strip(' \t\n,;|"\0\x1a\ufeff\u00a0'):
            yield first, text.strip(" \n\ufeff\0\x1a")


def _is_comment(text: str) -> bool:
    return text.startswith(_COMMENTS) and not _SPREADSHEET_ERROR.match(text)


def _quote_is_open(text: str) -> bool:
    if text.count('"') % 2 == 0 or text.startswith(_COMMENTS):
        return False
    return re.search(r'(^|[,;\t|])"([^"]|"")*$', text) is not None


def _split(text: str, delimiter: str) -> list[str]:
    if '"' in text:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    if delimiter == " ":
        return re.split(r"\s+(?![\s(\[])", text.strip())  # a unit stays with its heading
    return text.split(delimiter)


def _filled(row: list[str]) -> list[str]:
    """The row up to its last cell that is not empty."""
    end = len(row)
    while end and not row[end - 1].strip():
        end -= 1
    return row[:end]


def _layout(head: list[str], columns: Mapping[str, Column]) -> _Layout:
    """Find the delimiter, the header and the first row of data."""
    if not head:
        raise InputError("the file is empty")
    data = [text for text in head if not _is_comment(text)][-50:]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [_split(text, delimiter) for text in data]
        counts = [sum(map(cells.is_number, row)) for row in rows]
        clean = [len(_filled(row)) == n > 1 for row, n in zip(rows, counts, strict=True)]
        return sum(count > 1 for count in counts), sum(clean)

    delimiter = max(_DELIMITERS, key=score)
    rows = [_filled(_split(text.lstrip("#%/ "), delimiter)) for text in head]
    numeric = [
        not _is_comment(text) and sum(map(cells.is_number, row[:200])) > 1
        for text, row in zip(head, rows, strict=True)
    ]
    if not any(numeric):
        raise InputError("has no rows of numbers")
    known = [
        0 if is_data else len(_candidates(row, columns))
        for row, is_data in zip(rows, numeric, strict=True)
    ]
    if max(known) >= 2:
        at = known.index(max(known))
    else:
        first = numeric.index(True)
        at = first - 1
        if _numbers_the_columns(rows[first : first + 3]):
            indexed = not rows[first][0].strip()
            return _Layout(delimiter, [], len(rows[first]), first + 1, indexed=indexed)
        if at < 0 or len(rows[at]) != len(rows[first]):
            return _Layout(delimiter, [], len(rows[first]), first)
    headings, start = [cells.tidy(cell) for cell in rows[at]], at + 1
    if start < len(head) and not numeric[start] and any(map(units.is_unit, rows[start])):
        for index, unit in enumerate(rows[start][: len(headings)]):
            if unit := unit.strip(" ()[]-"):
                headings[index] += f" ({unit})"
        start += 1
    return _Layout(delimiter, headings, len(headings), start, head[at])


def _numbers_the_columns(rows: list[list[str]]) -> bool:
    """Whether the first row is `0,1,...`, the header that pandas gives to an array."""
    first = [cell.strip() for cell in rows[0]]
    names = first if first[0] else first[1:]
    if len(rows) < 2 or names != [str(index) for index in range(len(names))]:
        return False
    if not first[0] or all("." in cell or "," in cell for cell in rows[1]):
        return True
    # Among whole numbers it can be a row like any other, unless it is far from the next.
    try:
        one, two, three = ([cells.number(cell, ".") for cell in row] for row in rows)
        is_far = math.dist(one, two) > _FAR_STEPS * math.dist(two, three)
    except ValueError:
        return False
    if is_far:
        warnings.warn(f"the first row, {','.join(first)[:40]}, is taken as a header", stacklevel=2)
    return is_far


def _candidates(
    headings: list[str], columns: Mapping[str, Column]
) -> dict[str, list[tuple[int, str]]]:
    """For each column, the position and unit of the headings that have its best name."""
    found: dict[str, list[tuple[int, str]]] = {}
    spelt = [units.plain(heading) for heading in headings]
    for key, column in columns.items():
        chosen = units.plain(column.heading)
        if chosen not in spelt and _position(column) is not None:
            continue
        if chosen and chosen in spelt:
            same = [index for index, name in enumerate(spelt) if name == chosen]
            same = [index for index in same if headings[index] == column.heading] or same
            found[key] = [(index, units.unit_in(headings[index], column.kind)) for index in same]
            continue
        for name in (chosen,) if chosen else column.names:
            matches = [
                (index, unit)
                for index, heading in enumerate(headings)
                if spelt[index].startswith(name)
                and (unit := units.unit_of(heading, (name,), column.kind)) is not None
            ]
            if matches:
                found[key] = matches
                break
    return found


def _position(column: Column) -> int | None:
    """The index of a column that the user chose by its number."""
    return int(column.heading) - 1 if re.fullmatch(r"[1-9][0-9]{0,5}", column.heading) else None


def _match(
    layout: _Layout, columns: Mapping[str, Column], unnamed: Mapping[int, Sequence[str]]
) -> tuple[dict[str, tuple[int, str]], dict[str, str]]:
    """The position and unit of each column, and what is wrong with optional ones."""
    headings = layout.headings
    if headings:
        found = _candidates(headings, columns)
    else:
        keys = enumerate(unnamed.get(layout.width - layout.indexed, ()), layout.indexed)
        found = {key: [(at, "")] for at, key in keys if key in columns and not columns[key].heading}
    for key, column in columns.items():
        if key not in found and (at := _position(column)) is not None and at < layout.width:
            found[key] = [(at, units.unit_in(headings[at], column.kind) if headings else "")]
    claimed = {found[key][0][0] for key in found if columns[key].heading}
    found = {k: v for k, v in found.items() if columns[k].heading or v[0][0] not in claimed}
    problems = {}
    for key, matches in found.items():
        if len(matches) > 1:
            one, other = (headings[index] for index, _ in matches[:2])
            problems[key] = f"the columns {one!r} and {other!r} could both be {key}"
            if not columns[key].optional:
                raise InputError(problems[key])
    return {key: matches[0] for key, matches in found.items() if key not in problems}, problems


def _rows(lines: Iterable[_Line], layout: _Layout) -> Iterator[_Row]:
    for number, text in lines:
        if text == layout.header or _is_comment(text):
            continue
        row = _split(text, layout.delimiter)
        # Between spaces, a missing cell would move the others to the wrong columns.
        short = len(row) < layout.width and layout.delimiter == " "
        if short or (len(row) > layout.width and len(_filled(row)) > layout.width):
            raise InputError(
                f"line {number}: has {len(_filled(row))} cells, where the table has "
                f"{layout.width} columns"
            )
        if len(row) < layout.width:
            row += [""] * (layout.width - len(row))
        yield number, row


def _collect(
    rows: Iterator[_Row],
    layout: _Layout,
    columns: Mapping[str, Column],
    found: dict[str, tuple[int, str]],
    problems: dict[str, str],
) -> Table:
    names = layout.headings or [f"column {index + 1}" for index in range(layout.width)]
    sources = {key: names[index] for key, (index, _) in found.items()}
    parts: dict[str, list[Array]] = {key: [] for key in found}
    numbers, mark = [], None
    while parts and (chunk := list(itertools.islice(rows, _CHUNK_CELLS // layout.width + 1))):
        lines = [number for number, _ in chunk]
        texts = {key: [row[found[key][0]] for _, row in chunk] for key in parts}
        mark = mark or cells.decimal_mark([cell for text in texts.values() for cell in text])
        for key, text in texts.items():
            column, source = columns[key], sources[key]
            try:
                scale = column.factor(source, found[key][1])
                own = mark or _only_mark(text, layout.delimiter, source)
                parts[key].append(_convert(text, lines, own, source, column.kind) * scale)
            except InputError as error:
                if not column.optional:
                    raise
                problems[key] = str(error)
                del parts[key], sources[key]
        numbers.append(np.array(lines, dtype=np.float64))
    if found and not numbers:
        raise InputError("has no rows of numbers")
    values = {key: np.concatenate(part) for key, part in parts.items()}
    all_lines = np.concatenate(numbers or [np.empty(0)])
    return Table(values, all_lines, layout.headings, sources, problems)


def _only_mark(text: list[str], delimiter: str, heading: str) -> str:
    """The decimal mark of a column in which every mark could also group thousands."""
    mark = "," if any("," in cell for cell in text) else "."
    marked = next((cell for cell in text if mark in cell), None)
    whole = any(re.fullmatch(r"\s*[-+]?\d{3}\s*", cell) for cell in text)
    if marked and whole and (mark == "," or delimiter == ";"):
        raise InputError(
            f"{heading}: {marked.strip()!r} may have decimals or a thousands separator; "
            "save the file without thousands separators"
        )
    return mark


def _convert(text: list[str], lines: list[int], mark: str, heading: str, kind: str) -> Array:
    values = cells.plain_numbers(text, mark)
    if values is not None:
        return values
    values = np.empty(len(text))
    for index, cell in enumerate(text):
        try:
            is_clock = kind == "time" and ":" in cell
            values[index] = cells.seconds(cell) if is_clock else cells.number(cell, mark)
        except ValueError:
            raise InputError(
                f"line {lines[index]}: {heading} is {cell.strip()[:40]!r}, which is not a number"
            ) from None
    return values
