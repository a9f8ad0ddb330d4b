"""A result's folder: locked while it is written, changed all at once, and never at the cost of someone else's file.

New files are written to a staging folder of the writer's own, which is then renamed `.ready`: that rename is the
commit. Its files are moved into place afterwards, by the next writer if this one is killed, and until then readers find
them in `.ready`.
"""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from fe2kind_cli.errors import InputError, StoreError
from fe2kind_cli.results.files import CLOSE_IT, Content, is_held_open, require_usable_name, sync_folder, write_synced
from fe2kind_cli.results.locks import locked

FORMAT_VERSION = 4
SUMMARY = "summary.json"
PARTS = "runs-*.part.npz"  # an experiment's finished runs, until they are merged
_STAGING, _READY, _OBSOLETE = ".fe2kind-staging", ".fe2kind-ready", "obsolete.json"
_DRAFT, _DRAWS = ".fe2kind-draft", ".fe2kind-draws"


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is damaged ({cause}). Restore it from a copy, or solve again with --force.")


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def file(self, name: str) -> Path:
        ready = self.path / _READY / name
        return ready if os.path.exists(ready) else self.path / name  # noqa: PTH110  (Path.exists can raise)

    @property
    def draft(self) -> "Folder":
        """Where an experiment that will replace this folder's result keeps its runs until it has finished."""
        return Folder(self.path / _DRAFT)

    @property
    def draws(self) -> "Folder":
        """Where a single run keeps its draws until it has solved them all."""
        return Folder(self.path / _DRAWS)

    def discard(self, hidden: "Folder") -> None:
        """The draft or the draws. It is renamed first, so that a kill leaves no half of it to be resumed."""
        with contextlib.suppress(OSError):
            shutil.rmtree(hidden.path.rename(self._new_staging()))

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
        require_usable_name(self.path)
        with self._writing():
            is_new = not self.path.exists()
            self.path.mkdir(parents=True, exist_ok=True)
        try:
            with contextlib.ExitStack() as stack:
                with self._writing():
                    stack.enter_context(locked(self.path))
                    self._finish_commit()
                    self._clear_staging()
                yield
        finally:
            if is_new:
                with contextlib.suppress(OSError):
                    self.path.rmdir()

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

    def require_closed(self, names: Iterable[str]) -> None:
        for name in sorted(names):
            if is_held_open(self.path / name):
                raise StoreError(f"cannot replace {self.path / name}, so nothing was changed. {CLOSE_IT}")

    def _new_staging(self) -> Path:
        return self.path / f"{_STAGING}-{uuid.uuid4().hex[:8]}"

    def _clear_staging(self) -> None:
        """What killed writers left. Each is renamed first, so that one that lives after all cannot commit a part."""
        for staging in list(self.path.glob(f"{_STAGING}*")):
            with contextlib.suppress(OSError):
                shutil.rmtree(staging.rename(self._new_staging()))

    def commit(self, files: Mapping[str, Content], obsolete: Iterable[str] = ()) -> None:
        """Write the files and remove the obsolete ones, all or nothing. The folder must be locked."""
        self.require_free(files)
        staging, obsolete = self._new_staging(), sorted(set(obsolete) - set(files))
        with self._writing():
            staging.mkdir(parents=True)
            try:
                for name, content in {**files, _OBSOLETE: json.dumps(obsolete).encode()}.items():
                    write_synced(staging / name, content)
                sync_folder(staging)
                self._finish_commit()
                self.require_closed([*files, *obsolete])
                staging.rename(self.path / _READY)
            finally:
                shutil.rmtree(staging, ignore_errors=True)
            sync_folder(self.path)
            self._finish_commit()
        if missing := [name for name in files if not self.file(name).exists()]:
            raise StoreError(f"another program removed {self.path / missing[0]} as it was written. Run this again.")

    def _finish_commit(self) -> None:
        ready = self.path / _READY
        if not ready.is_dir():
            return
        name = _OBSOLETE
        try:
            if (ready / _OBSOLETE).exists():
                for name in json.loads((ready / _OBSOLETE).read_bytes()):
                    (self.path / Path(name).name).unlink(missing_ok=True)
                (ready / _OBSOLETE).unlink()
            for name in sorted(path.name for path in ready.iterdir()):
                (ready / name).replace(self.path / name)
        except PermissionError:
            raise StoreError(
                f"the new result is stored whole, but {self.path / name} is still the old one. {CLOSE_IT} The next run "
                "into this folder puts it right."
            ) from None
        sync_folder(self.path)
        ready.rmdir()
