"""The one place where input bytes become text."""

import codecs
from pathlib import Path

from fe2kind_cli.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(start: bytes) -> str | None:
    """The encoding that the first bytes declare with a byte-order mark, or betray as UTF-16 by their zeros."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:200:2].count(0), start[1:200:2].count(0)
    return None if max(even, odd) <= len(start[:200]) // 8 else "utf-16-le" if odd > even else "utf-16-be"


def decode_narrow(data: bytes) -> str:
    """UTF-8 where it is valid, and else Windows-1252."""
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def decode(data: bytes, name: str) -> str:
    """Text with "\\n" for every line end."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF", b"{\\rtf")):
        raise InputError(f"{name} is a workbook, an archive or a document, not plain text. Save it as text (CSV or YAML).")
    encoding = wide_encoding(data)
    try:
        text = data.decode(encoding) if encoding else "\n".join(map(decode_narrow, data.split(b"\n")))
    except UnicodeDecodeError:
        raise InputError(f"{name} starts as {encoding} but does not go on so. Save it as UTF-8.") from None
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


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
