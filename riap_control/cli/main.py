"""Finds the subcommand, runs it, and turns its outcome into output and an exit status.

A subcommand is a module with `HELP`, `add_arguments(parser)` and `run(args) -> int`.
"""

import argparse
import contextlib
import ctypes
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any, NoReturn

from riap_control import __version__
from riap_control.errors import InputError, NegativeResult
from riap_control.files.output import to_json

COMMANDS = (
    "simulate",
    "campaign",
    "check",
    "calibrate",
    "replay",
    "road",
    "predict",
    "synthesize",
    "regulate",
    "paper",
    "parameters",
)
_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_INTERRUPTED = 130
_BROKEN_PIPE = 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def main(argv: Sequence[str] | None = None) -> int:
    """Run `riap`. The status is 0 for success, 1 for a negative result and 2 for bad input."""
    words = list(sys.argv[1:] if argv is None else argv)
    for name in _THREAD_LIMITS:
        # The matrices are small, so threads only cost time. NumPy reads this when it loads.
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        status, result = _run(words)
        if "--json" in words:
            print(to_json(result))
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except OSError as error:  # Files are read and written with errors of their own.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _say(f"{error.filename or 'input or output failed'}: {error.strerror or error}")
        return 2
    return status


def _run(words: list[str]) -> tuple[int, dict[str, Any]]:
    args = argparse.Namespace(result={})
    try:
        _parser(words).parse_args(words, args)
        with warnings.catch_warnings(), _diverted_stdout("--json" in words):
            warnings.showwarning = _warn
            return args.run(args), args.result
    except NegativeResult as error:
        return 1, {**args.result, "reason": _say(str(error))}
    except InputError as error:
        return 2, {"error": _say(str(error))}
    except KeyboardInterrupt:
        return _INTERRUPTED, {"error": _say("interrupted")}


def _parser(words: list[str]) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="riap", description="Lane keeping with a certificate at each step.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"riap {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in words[:1] if words and words[0] in COMMANDS else COMMANDS:
        module = import_module(f"riap_control.cli.{name}")
        command = commands.add_parser(
            name, help=module.HELP, description=module.HELP, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _warn(message: Warning | str, *_: Any, **__: Any) -> None:
    _say(f"warning: {message}")


def _say(message: str) -> str:
    """Print `message` as one line on standard error, and return that line."""
    line = "".join(c if c.isprintable() else "?" for c in " ".join(message.split()))
    print(f"riap: {line}", file=sys.stderr)
    return line


@contextlib.contextmanager
def _diverted_stdout(divert: bool) -> Iterator[None]:
    """Send standard output to standard error, that of compiled solvers and children included."""
    if not divert:
        yield
        return
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
