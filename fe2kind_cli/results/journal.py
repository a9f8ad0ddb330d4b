"""Keep an experiment's runs on disk as they finish, in few files."""

import time
import uuid

from fe2kind_cli.results.folder import PARTS, Folder
from fe2kind_cli.results.formats import outcomes_bytes
from fe2kind_cli.results.outcome import Outcome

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
