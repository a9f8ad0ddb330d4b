"""The one place where input bytes become text."""

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from fe2kind_cli import limits
from fe2kind_cli.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _wide_encoding(start: bytes) -> str | None:
    """The encoding that the first bytes declare with a byte-order mark, or betray as UTF-16 by their zeros."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:200:2].count(0), start[1:200:2].count(0)
    return None if max(even, odd) <= len(start[:200]) // 8 else "utf-16-le" if odd > even else "utf-16-be"


def _decode_narrow(data: bytes) -> str:
    """UTF-8 where a line is valid as that, and else Windows-1252."""
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return "\n".join(map(_decode_narrow, data.split(b"\n"))) if b"\n" in data else data.decode("cp1252", "replace")


def stream_lines(chunks: Iterable[bytes], name: str) -> Iterator[list[str]]:
    """The complete lines in each chunk, as soon as it arrives, whatever the encoding and the line ends."""
    source = iter(chunks)
    start = next(source, b"")
    while len(start) < 4 and not start.endswith(b"\n") and (more := next(source, b"")):
        start += more
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF", b"{\\rtf")):
        raise InputError(
            f"{name} is a workbook, an archive or a document, not plain text. Save it as text (CSV or YAML)."
        )
    encoding = _wide_encoding(start)
    decoder, rest = codecs.getincrementaldecoder(encoding or "latin-1")(), ""
    for chunk in itertools.chain([start], source, [None]):
        try:
            rest += decoder.decode(chunk or b"", final=chunk is None)
        except UnicodeError:
            raise InputError(f"{name} starts as {encoding} but does not go on so. Save it as UTF-8.") from None
        end = len(rest) if chunk is None else max(rest.rfind("\n"), rest.rstrip("\r").rfind("\r")) + 1
        ready, rest = rest[:end], rest[end:]
        if len(rest) > limits.TABLE_BYTES:
            raise InputError(f"{name} has a line longer than the limit of {limits.TABLE_BYTES // 1024:,} KiB.")
        ready = ready if encoding else _decode_narrow(ready.encode("latin-1"))
        lines = re.split(r"\r{0,2}\n|\r", ready.lstrip("\ufeff").rstrip("\x1a"))
        yield lines if lines[-1] else lines[:-1]


def decode(data: bytes, name: str) -> str:
    """Text with "\\n" for every line end."""
    return "".join(line + "\n" for lines in stream_lines([data], name) for line in lines)


def decode_whole(data: bytes) -> str:
    """For large files in which only numbers and keywords matter. The last line keeps its end, or its lack of one."""
    text = data.decode(_wide_encoding(data) or "utf-8-sig", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def guesses_letters(data: bytes) -> bool:
    """Whether `decode` has to guess at a code page for text outside the comments."""
    kept = re.sub(rb"#[^\r\n]*", b"", data)
    return _wide_encoding(data) is None and _decode_narrow(kept).encode() != kept


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    return within_limit(data, limit, str(path))


def within_limit(data: bytes, limit: int, name: str) -> bytes:
    if len(data) > limit:
        raise InputError(f"{name} is larger than the limit of {limit // 1024:,} KiB.")
    return data
