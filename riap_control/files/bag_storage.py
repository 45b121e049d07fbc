"""Opening a ROS 2 bag's storage files, also those that a killed recorder left unfinished."""

import contextlib
import os
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path

from rosbags.rosbag2 import Reader

from riap_control.errors import InputError

_MAGIC = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")  # an MCAP record's kind, and the length of its content
_FOOTER, _MESSAGE, _CHUNK, _DATA_END = 0x02, 0x05, 0x06, 0x0F
_ENDING = _RECORD.pack(_DATA_END, 4) + bytes(4) + _RECORD.pack(_FOOTER, 20) + bytes(20) + _MAGIC
"""The end of an MCAP file that has no index."""


def readers(path: Path, notes: list[str]) -> Iterator[Reader]:
    """An open reader for each part of the bag in turn. `notes` is told what was recovered.

    An unfinished file is completed in a temporary copy: the bag itself is never changed.
    """
    for part in _parts(path):
        with tempfile.TemporaryDirectory() as folder:
            whole: Path | None = part
            if _is_unfinished(part):
                whole = _completed(part, Path(folder))
                outcome = "it is read as far as it is whole" if whole else "it holds no message"
                notes.append(f"{part.name} was not closed by its recorder; {outcome}")
            if whole:
                with Reader(whole) as reader:
                    yield reader


def recovery_advice(path: Path) -> str:
    """What to try on a bag that could not be read, or an empty string."""
    if any(file.suffix == ".db3" for file in _storage_files(path)):
        return "`sqlite3 FILE.db3 .recover | sqlite3 NEW.db3` saves what is left of a damaged file"
    return ""


def _storage_files(path: Path) -> list[Path]:
    folder = path.parent if path.name == "metadata.yaml" else path
    files = [*folder.glob("*.mcap"), *folder.glob("*.db3")] if folder.is_dir() else [path]
    return sorted(files, key=lambda file: (len(file.name), file.name))


def _parts(path: Path) -> list[Path]:
    """The directory if its recorder finished it, and else each storage file."""
    folder, files = path.parent if path.name == "metadata.yaml" else path, _storage_files(path)
    metadata = folder / "metadata.yaml"
    if metadata.is_file() and metadata.stat().st_size and not any(map(_is_unfinished, files)):
        return [folder]
    if not files:
        raise InputError("not a ROS 2 bag: it holds no metadata.yaml, .mcap or .db3 file")
    return files


def _write_ahead_log(file: Path) -> Path:
    return file.with_name(file.name + "-wal")


def _is_unfinished(file: Path) -> bool:
    if file.suffix == ".db3":
        return _write_ahead_log(file).is_file() and _write_ahead_log(file).stat().st_size > 0
    if file.suffix != ".mcap" or not file.is_file():
        return False
    with file.open("rb") as source:
        start, size = source.read(len(_MAGIC)), source.seek(0, os.SEEK_END)
        source.seek(max(size - len(_MAGIC), len(_MAGIC)))
        return _MAGIC.startswith(start) and source.read() != _MAGIC


def _completed(file: Path, folder: Path) -> Path | None:
    """A readable copy in `folder`, or None if no message is left."""
    copy = folder / file.name
    if file.suffix == ".db3":
        for each in (file, _write_ahead_log(file)):
            shutil.copyfile(each, folder / each.name)
        with contextlib.closing(sqlite3.connect(copy)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        return copy
    length = _whole_length(file)
    if not length:
        return None
    shutil.copyfile(file, copy)
    os.truncate(copy, length)
    with copy.open("ab") as target:
        target.write(_ENDING)
    return copy


def _whole_length(file: Path) -> int:
    """Where the last whole record with messages ends, or 0."""
    size, place, length = file.stat().st_size, len(_MAGIC), 0
    with file.open("rb") as source:
        while place + _RECORD.size <= size:
            source.seek(place)
            kind, content = _RECORD.unpack(source.read(_RECORD.size))
            place += _RECORD.size + content
            if place > size or kind in (0, _DATA_END):  # a loss of power leaves zeros
                break
            if kind in (_MESSAGE, _CHUNK):
                length = place
    return length
