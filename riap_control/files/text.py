"""Opening a text file in whichever encoding it was saved."""

import codecs
import contextlib
import io
import os
import re
from collections.abc import Iterator
from typing import TextIO

from riap_control.errors import InputError

_SAMPLE = 1 << 16
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTAINERS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save or unpack it as text",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as text",
    b"\x1f\x8b": "compressed; unpack it first",
    b"#ROSBAG": "a ROS 1 bag; convert it with rosbags-convert",
}


@contextlib.contextmanager
def open_text(path: str | os.PathLike[str], limit: int) -> Iterator[TextIO]:
    """The file as text with `\\n` line ends. One of more than `limit` bytes is refused unread."""
    too_large = InputError(f"{path}: larger than the limit of {limit / 1e6:g} MB")
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > limit:
                raise too_large
            sample = file.read(_SAMPLE)
            encoding = _encoding(sample, path)
            source: io.BufferedReader | io.BytesIO = file
            if not file.seekable():
                source = io.BytesIO(sample + file.read(limit))
                if source.getbuffer().nbytes > limit:
                    raise too_large
            source.seek(0)
            with io.TextIOWrapper(source, encoding, errors="replace") as text:
                yield text
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def _encoding(sample: bytes, path: str | os.PathLike[str]) -> str:
    for mark, name in _MARKS:
        if sample.startswith(mark):
            return name
    for magic, what in _CONTAINERS.items():
        if sample.startswith(magic):
            raise InputError(f"{path}: is {what}")
    # A logger that loses power leaves zeros at the end of a file that is otherwise good.
    body = sample.rstrip(b"\0")
    if b"\0" in body or (sample and not body):
        even, odd = body[0::2].count(0), body[1::2].count(0)
        if max(even, odd) > len(body) / 4 > 10 * min(even, odd):
            return "utf-16-be" if even > odd else "utf-16-le"
        # Zeros alone are padding, as `rostopic echo -p` writes it in a text of fixed length.
        if b"\n" not in body or _CONTROL.search(body):
            raise InputError(f"{path}: not a text file")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        # Names and numbers are ASCII, which all the legacy code pages share.
        return "cp1252"
    return "utf-8"
