"""Keep two runs from writing to one folder.

A lock's file is removed once, by its holder and while it is held. A second removal could take the next holder's file,
and let a third run in. Some releases of filelock remove the file and some do not, so where there is `flock` it is
called directly, and elsewhere the removal is left to filelock.
"""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fe2kind_cli.errors import InputError

_LOCK, _MARKER = ".fe2kind-lock", ".fe2kind-in-use"


def _in_use(path: Path) -> InputError:
    return InputError(
        f"another fe2kind run is writing to {path.parent}. Wait for it, or use --out. If none is, delete {path}."
    )


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _by_flock(path: Path, stack: ExitStack) -> bool:
    """False if the file system has no locks."""
    import fcntl

    while True:
        with ExitStack() as attempt:
            handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            attempt.callback(os.close, handle)
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise _in_use(path) from None
            except OSError:
                _remove(path)
                return False
            with suppress(FileNotFoundError):  # the last holder may have removed it since it was opened
                if os.path.samestat(os.fstat(handle), path.stat()):
                    stack.enter_context(attempt.pop_all())
                    stack.callback(_remove, path)
                    return True


def _by_filelock(path: Path, stack: ExitStack) -> None:
    with warnings.catch_warnings(action="ignore"):  # it warns where there are no locks
        from filelock import FileLock, SoftFileLock, Timeout

        try:
            stack.enter_context((SoftFileLock if path.name == _MARKER else FileLock)(path, timeout=0))
        except Timeout:
            raise _in_use(path) from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """By the system's lock, which ends with its process. Where the file system has none, by a file's presence."""
    with ExitStack() as stack:
        try:
            is_held = _by_flock(folder / _LOCK, stack)
        except ImportError:  # on Windows
            is_held = False
            with suppress(OSError, NotImplementedError):
                _by_filelock(folder / _LOCK, stack)
                is_held = True
        if not is_held:
            _by_filelock(folder / _MARKER, stack)
        yield
