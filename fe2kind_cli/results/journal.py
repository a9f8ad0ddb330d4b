"""Keep an experiment's runs, or a run's draws, on disk as they finish, in few files."""

import time
import uuid
from contextlib import suppress

from fe2kind_cli.errors import InputError
from fe2kind_cli.results.folder import PARTS, Folder
from fe2kind_cli.results.formats import outcomes_bytes, read_outcomes
from fe2kind_cli.results.outcome import Outcome
from fe2kind_cli.version import __version__

_SECONDS = 0.5  # of work at most that a kill can cost, beyond the runs under way
_MERGE_AT = 64


class Journal:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._recent: dict[str, Outcome] = {}  # in the small files, or not yet written
        self._unwritten: list[str] = []
        self._small_files: list[str] = []
        self._written_at = time.monotonic()

    def add(self, key: str, outcome: Outcome) -> None:
        self._recent[key] = outcome
        self._unwritten.append(key)
        if time.monotonic() - self._written_at + (outcome.record["seconds"] or 0) > _SECONDS:
            self.flush()

    def flush(self) -> None:
        if not self._unwritten:
            return
        name = PARTS.replace("*", uuid.uuid4().hex[:12])
        if len(self._small_files) < _MERGE_AT:
            self._folder.commit({name: outcomes_bytes({key: self._recent[key] for key in self._unwritten})})
            self._small_files.append(name)
        else:
            self._folder.commit({name: outcomes_bytes(self._recent)}, self._small_files)
            self._recent, self._small_files = {}, []
        self._unwritten, self._written_at = [], time.monotonic()


class DrawJournal(Journal):
    """The finished shares of one config's draws. Their keys begin with its fingerprint and the seed."""

    def __init__(self, folder: Folder, fingerprint: str) -> None:
        super().__init__(folder.draws)
        self._prefix = f"{__version__} {fingerprint} "
        self.done: dict[str, Outcome] = {}
        for path in sorted(folder.draws.path.glob(PARTS)):
            with suppress(InputError):  # what cannot be read is solved again
                self.done |= {key: one for key, one in read_outcomes(path)[0].items() if key.startswith(self._prefix)}

    def prefix(self, seed: int) -> str:
        return f"{self._prefix}{seed} "

    @property
    def seed(self) -> int | None:
        """That of the run which was interrupted."""
        return next((int(key.removeprefix(self._prefix).split()[0]) for key in self.done), None)
