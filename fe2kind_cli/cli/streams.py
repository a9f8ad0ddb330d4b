"""The standard streams and the signals, alike on every system."""

import codecs
import errno
import io
import os
import signal
import sys
from contextlib import suppress
from types import FrameType

from fe2kind_cli import host

_SPELLED = {
    **{"λ": "lambda", "φ": "phi", "μ": "mu", "α": "alpha", "γ": "gamma", "η": "eta", "ν": "nu", "π": "pi"},
    **{"∫": "integral ", "Σ": "sum ", "±": "+/-", "≥": ">=", "≤": "<=", "∞": "inf", "²": "^2", "·": "*", "×": "x"},
    **{"–": "-", "−": "-", "ö": "o", "è": "e", "é": "e"},
}


def _spelled(error: UnicodeError) -> tuple[str, int]:
    """For a console whose code page lacks a symbol."""
    assert isinstance(error, UnicodeEncodeError)
    symbol = error.object[error.start]
    return _SPELLED.get(symbol) or symbol.encode("ascii", "backslashreplace").decode(), error.start + 1


def prepare() -> None:
    codecs.register_error("fe2kind-spelled", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="fe2kind-spelled")
    if host.is_windows() and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        # Results that go to a file are the same bytes as those that are stored.
        sys.stdout.reconfigure(
            encoding=None if "PYTHONIOENCODING" in os.environ else "utf-8", errors="fe2kind-spelled", newline="\n"
        )


def _end(number: int, frame: FrameType | None) -> None:
    sys.exit(128 + number)


def end_tidily_on_signals() -> None:
    """A container's or a batch job's end, and Ctrl-Break on Windows, store the finished runs as Ctrl-C does."""
    for name in ("SIGTERM", "SIGBREAK"):
        with suppress(AttributeError, ValueError):  # the system has no such signal, or this is not the main thread
            signal.signal(getattr(signal, name), _end)


def is_closed_pipe(error: OSError) -> bool:
    """Windows calls it an invalid argument."""
    return isinstance(error, BrokenPipeError) or (error.errno == errno.EINVAL and error.filename is None)


def abandon_stdout() -> None:
    """Point stdout at nothing, so that the interpreter's last flush cannot fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
