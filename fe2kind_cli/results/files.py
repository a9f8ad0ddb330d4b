"""Writing files so that they last, and are never seen half written, on any system."""

import os
import re
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from fe2kind_cli import host
from fe2kind_cli.errors import InputError, StoreError

Content = bytes | Iterable[bytes]  # a large file comes in parts

CLOSE_IT = "Close it if another program, such as a spreadsheet, has it open."
_DEVICE = re.compile(r"(con|prn|aux|nul|com[1-9¹²³]|lpt[1-9¹²³]|conin\$|conout\$) *(\..*)?", re.IGNORECASE)
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]|[^.][. ]+$')


def require_usable_name(path: Path) -> None:
    """Windows would write to a device, or drop a name's last dot, without saying so."""
    if not host.is_windows():
        return
    for name in path.parts[bool(path.anchor) :]:
        if _DEVICE.fullmatch(name) or _FORBIDDEN.search(name):
            raise InputError(f"Windows allows no file or folder named '{name}'. Choose another with --out.")


def write_synced(path: Path, content: Content) -> None:
    with path.open("wb") as file:
        file.writelines([content] if isinstance(content, bytes) else content)
        file.flush()
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    """Make its list of names outlast a power cut. Windows and some network file systems have no such call."""
    with suppress(OSError):
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def is_held_open(path: Path) -> bool:
    """Windows renames no file that a program holds, not even to its own name. Elsewhere that does nothing."""
    if not path.is_file():
        return False
    try:
        path.replace(path)
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def write_whole(path: Path, content: Content) -> None:
    """One file outside any result. It appears, or replaces another, only once it is complete."""
    require_usable_name(path)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            write_synced(partial, content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error.strerror}." + f" {CLOSE_IT}" * is_held_open(path)) from None
    sync_folder(path.parent)
