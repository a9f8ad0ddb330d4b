"""Keep two runs from writing to one folder."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fe2kind_cli.errors import InputError

_LOCK, _MARKER = ".fe2kind-lock", ".fe2kind-in-use"


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _acquire(folder: Path, stack: ExitStack) -> None:
    from filelock import FileLock, SoftFileLock, Timeout

    for kind, path in ((FileLock, folder / _LOCK), (SoftFileLock, folder / _MARKER)):
        try:
            stack.enter_context(kind(path, timeout=0))
        except Timeout:
            raise InputError(
                f"another fe2kind run is writing to {folder}. Wait for it, or use --out. If none is, delete {path}."
            ) from None
        except (OSError, NotImplementedError):
            _remove(path)
            if path.name == _MARKER:
                raise
        else:
            # While it is still held, or the next holder's would go. On Windows, filelock removes it afterwards.
            stack.callback(_remove, path)
            return


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """By the system's lock, which ends with its process. Where the file system has none, by a file's presence."""
    with ExitStack() as stack:
        with warnings.catch_warnings(action="ignore"):  # filelock warns where there are no locks
            _acquire(folder, stack)
        yield
