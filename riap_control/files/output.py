"""Writing files so that a failure leaves the old one whole."""

import contextlib
import json
import math
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from riap_control.errors import InputError


def check_writable(path: str | os.PathLike[str], directory: bool = False) -> Path:
    """Return `path`, or raise an `InputError` if it could not be written. Creates nothing."""
    if not os.fspath(path):
        raise InputError("the output path is empty")
    target = Path(os.path.expanduser(path))
    try:
        nearest = next(place for place in (target, *target.absolute().parents) if place.exists())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    wants_directory = directory or nearest != target
    if nearest.is_dir() != wants_directory:
        kind = "is not a directory" if wants_directory else "is a directory"
        raise InputError(f"{path}: cannot be written, because {nearest} {kind}")
    needed = [nearest, nearest.resolve().parent] if nearest.is_file() else [nearest]
    if not all(os.access(place, os.W_OK) for place in needed):
        raise InputError(f"{path}: cannot be written: permission denied")
    return target


@contextlib.contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only if the block ends without an error."""
    try:
        if Path(path).exists() and not Path(path).is_file():
            with open(path, "wb") as device:  # a pipe or a device must not be replaced
                yield device
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with open(temporary, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 atomically, and make the directory if need be."""
    with atomic_file(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def write_json(path: str | os.PathLike[str], value: Any) -> None:
    write_text(path, to_json(value, indent=2) + "\n")


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON: arrays become lists, and NaN and infinities become null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
