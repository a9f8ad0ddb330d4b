"""A result's folder: locked while it is written, changed all at once, and never at the cost of someone else's file.

New files are written to `.staging`, which is then renamed `.ready`: that rename is the commit. Its files are moved
into place afterwards, by the next writer if this one is killed, and until then readers find them in `.ready`.
"""

import contextlib
import fcntl
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from fe2kind_cli.errors import InputError, StoreError

Content = bytes | Iterable[bytes]  # a large file comes in parts

FORMAT_VERSION = 3
SUMMARY = "summary.json"
PARTS = "runs-*.part.npz"  # an experiment's finished runs, until they are merged
_STAGING, _READY, _OBSOLETE = ".fe2kind-staging", ".fe2kind-ready", "obsolete.json"


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is damaged ({cause}). Restore it from a copy, or solve again with --force.")


def write_whole(path: Path, parts: Iterable[bytes]) -> None:
    """One file outside any result. It appears, or replaces another, only once it is complete."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.writelines(parts)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error.strerror}.") from None


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def file(self, name: str) -> Path:
        ready = self.path / _READY / name
        return ready if os.path.exists(ready) else self.path / name  # noqa: PTH110  (Path.exists can raise)

    def summary(self) -> dict[str, Any] | None:
        """The folder's summary, or None if it holds no result of ours."""
        path = self.file(SUMMARY)
        try:
            summary = json.loads(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}.") from None
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path} is damaged or not fe2kind's ({error}). Move it away, or use another folder."
            ) from None
        if not isinstance(summary, dict) or summary.get("written_by") != "fe2kind":
            return None
        version = summary.get("format_version")
        if not isinstance(version, int) or version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, newer than the {FORMAT_VERSION} that this fe2kind reads. "
                "Upgrade fe2kind; the folder is left as it is."
            )
        if not {"kind", "fingerprint", "seed", "files", "config"} <= summary.keys():
            raise InputError(f"{path} is damaged: some of its keys are missing. Move it away, or use another folder.")
        return summary

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder against other runs. One that is made here and stays empty is removed again."""
        with self._writing():
            is_new = not self.path.exists()
            self.path.mkdir(parents=True, exist_ok=True)
            handle = os.open(self.path, os.O_RDONLY)
        try:
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                is_new = False
                raise InputError(f"another fe2kind run is writing to {self.path}. Wait for it, or use --out.") from None
            except OSError:
                pass  # some network file systems cannot lock; commits are still atomic there
            with self._writing():
                self._finish_commit()
                self._fresh_staging().rmdir()  # fail now, not after the solve, if nothing can be written
            yield
        finally:
            if is_new:
                with contextlib.suppress(OSError):
                    self.path.rmdir()
            os.close(handle)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror or error
            raise StoreError(
                f"cannot write to {self.path}: {cause}. Nothing stored before is lost; make room or use --out."
            ) from None

    def own_files(self) -> set[str]:
        summary = self.summary()
        if summary is None:
            return set()
        listed = {name for name in summary["files"] if isinstance(name, str) and name == Path(name).name}
        return listed | {path.name for path in self.path.glob(PARTS)}

    def require_free(self, names: Iterable[str]) -> None:
        for name in sorted(set(names) - self.own_files()):
            if os.path.lexists(self.path / name):
                raise InputError(
                    f"{self.path / name} was not written by fe2kind, so it is never replaced. Use another --out."
                )

    def _fresh_staging(self) -> Path:
        staging = self.path / _STAGING
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        return staging

    def commit(self, files: Mapping[str, Content], obsolete: Iterable[str] = ()) -> None:
        """Write the files and remove the obsolete ones, all or nothing. The folder must be locked."""
        self.require_free(files)
        with self._writing():
            self._finish_commit()
            staging = self._fresh_staging()
            try:
                for name, content in (
                    {**files, _OBSOLETE: json.dumps(sorted(set(obsolete) - set(files))).encode()}
                ).items():
                    with (staging / name).open("wb") as file:
                        file.writelines([content] if isinstance(content, bytes) else content)
                        file.flush()
                        os.fsync(file.fileno())
                staging.rename(self.path / _READY)
            finally:
                shutil.rmtree(staging, ignore_errors=True)
            self._finish_commit()

    def _finish_commit(self) -> None:
        ready = self.path / _READY
        if not ready.is_dir():
            return
        if (ready / _OBSOLETE).exists():
            for name in json.loads((ready / _OBSOLETE).read_bytes()):
                (self.path / Path(name).name).unlink(missing_ok=True)
            (ready / _OBSOLETE).unlink()
        for path in list(ready.iterdir()):
            path.replace(self.path / path.name)
        ready.rmdir()
