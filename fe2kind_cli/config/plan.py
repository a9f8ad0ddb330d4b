"""The runs that a config asks for, each with an identity that does not depend on the others."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from fe2kind_cli.config.blocks import Block
from fe2kind_cli.config.sweeps import Point
from fe2kind_cli.registry import PROBLEMS, SOLVERS, Registry


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Case:
    """One solver at one point of a sweep. The blocks are validated, and have their defaults filled in."""

    problem: Block
    solver: Block
    label: str
    study: str | None = None
    point: Point = field(default_factory=dict)
    replicates: int = 1
    questions: Block = field(default_factory=dict)  # `report`, `sensitivity` and `find`, where they are given
    is_trial: bool = False  # `compare` added it, and leaves out its runs that do not converge

    @cached_property
    def identity(self) -> str:
        """Only what differs from a default counts, so a setting that a later release adds changes no seed."""
        solver = SOLVERS[self.solver["name"]].identified_as(_departures(self.solver, SOLVERS))
        blocks = [_departures(self.problem, PROBLEMS), solver]
        return digest(*blocks, *([self.questions] if self.questions else []))


def _departures(block: Block, registry: Registry[Any]) -> Block:
    defaults = registry[block["name"]].defaults()
    return {key: value for key, value in block.items() if key not in defaults or defaults[key] != value}


class Run(NamedTuple):
    case: Case
    replicate: int
    seed: int
    key: str  # runs with the same key have the same result, and are solved once


@dataclass(frozen=True)
class Plan:
    cases: list[Case]
    config: dict[str, Any]  # as it is stored: every default filled in, but no seed yet
    seed: int | None
    output: Path
    single: bool
    notes: list[str] = field(default_factory=list)  # solvers that were chosen or left out, and why

    @property
    def fingerprint(self) -> str:
        """What must match for stored results to be this config's. The seed is compared apart."""
        return digest(sorted({case.identity for case in self.cases}))

    def runs(self, root_seed: int) -> list[Run]:
        """A single run uses the root seed itself, so the seed of any run of an experiment repeats it alone."""
        runs = []
        for case in self.cases:
            random = SOLVERS[case.solver["name"]].random
            for replicate in range(case.replicates):
                key = hashlib.sha256(f"{root_seed} {case.identity} {replicate * random}".encode()).hexdigest()[:24]
                runs.append(Run(case, replicate, root_seed if self.single else int(key[:12], 16), key))
        return runs
