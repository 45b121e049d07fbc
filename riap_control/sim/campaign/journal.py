"""A campaign's results on disk: a header, then one line of JSON for each finished drive."""

import contextlib
import json
import os
import sys
from pathlib import Path
from typing import Any, BinaryIO

from riap_control.errors import InputError
from riap_control.files.output import to_json
from riap_control.sim.campaign.results import FIGURES

FORMAT, VERSION = "riap_control campaign", 1
_LONGEST_LINE = 1 << 20


class Journal:
    """Opens or makes the file, and refuses one that belongs to another campaign.

    Lines are only ever added, so an interruption can spoil the last one at most. The
    same campaign from other source code, such as an older release, is read but never changed.
    """

    def __init__(self, path: Path, identity: dict[str, Any]) -> None:
        self.records: dict[int, dict[str, Any]] = {}
        self.identity = identity
        """That of the campaign in the file."""
        self.frozen = False
        """Whether other source code wrote the file, so that no drive may be added."""
        self._path = path
        self._header = {"format": FORMAT, "version": VERSION, "campaign": identity}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file: BinaryIO = open(path, "a+b", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        try:
            self._lock()
            self._read()
        except BaseException:
            self.close()
            raise

    def add(self, record: dict[str, Any]) -> None:
        self.require_writable()
        self._write(record)
        self.records[record["index"]] = record

    def require_writable(self) -> None:
        if self.frozen:
            raise InputError(
                f"{self._path}: holds a campaign that differs in its code, so no drive can be "
                f"added to its {len(self.records)}; choose another --out"
            )

    def close(self) -> None:
        self._file.close()

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{self._path}: another campaign is writing to it") from None

    def _read(self) -> None:
        whole = 0
        with open(self._path, "rb") as file:
            for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 1):
                torn = not line.endswith(b"\n") and len(line) < _LONGEST_LINE
                if torn and (whole or _line(self._header).startswith(line)):
                    break
                if not whole:
                    self._check_header(_parse(line))
                elif line.strip():
                    self._keep(_parse(line), number)
                whole += len(line)
        if not self.frozen:
            self._file.truncate(whole)
        if not whole:
            self._write(self._header)

    def _check_header(self, header: dict[str, Any]) -> None:
        if header.get("format") != FORMAT or not isinstance(header.get("campaign"), dict):
            raise InputError(f"{self._path}: not the results of a campaign")
        if header.get("version") != VERSION:
            raise InputError(f"{self._path}: not of version {VERSION}, which this release reads")
        ours, theirs = json.loads(_line(self._header))["campaign"], header["campaign"]
        self.frozen = ours.get("code") != theirs.get("code")
        if self.frozen:
            self.identity, ours, theirs = theirs, _settings(ours), _settings(theirs)
        if differing := [key for key in ours if ours[key] != theirs.get(key)]:
            raise InputError(
                f"{self._path}: holds a campaign that differs in its {' and '.join(differing)}; "
                "choose another --out"
            )

    def _keep(self, record: dict[str, Any], number: int) -> None:
        numbers = all(isinstance(record.get(key), int | float) for key in FIGURES)
        texts = all(isinstance(record.get(key), str) for key in ("group", "end", "error"))
        index, compared = record.get("index"), _is_comparison(record.get("compared", []))
        if not (numbers and texts and compared and isinstance(index, int)):
            raise InputError(
                f"{self._path}: line {number} is damaged; delete it, and that drive is run again"
            )
        self.records[record["index"]] = record

    def _write(self, value: dict[str, Any]) -> None:
        line = _line(value)
        try:
            while line:
                line = line[self._file.write(line) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written: {error.strerror}") from None


def _settings(identity: dict[str, Any]) -> dict[str, Any]:
    """What the user chose. Other code may read the same road files into other points."""
    settings = {key: value for key, value in identity.items() if key != "code"}
    with contextlib.suppress(TypeError, LookupError):
        settings["roads"] = [road[0] for road in settings["roads"]]
    return settings


def _is_comparison(value: Any) -> bool:
    return isinstance(value, list) and all(
        isinstance(each, dict)
        and isinstance(each.get("time"), int | float)
        and isinstance(each.get("avoided"), bool)
        for each in value
    )


def _line(value: dict[str, Any]) -> bytes:
    return to_json(value).encode() + b"\n"


def _parse(line: bytes) -> dict[str, Any]:
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}
