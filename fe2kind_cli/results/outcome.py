"""A finished run as plain data: a JSON record and named arrays. It is what workers send and the store keeps."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.config.blocks import Block, problem_at
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import InputError
from fe2kind_cli.problems.base import Problem
from fe2kind_cli.solvers.solution import ALL_FORMS, Estimates, Solution
from fe2kind_cli.solvers.verdict import Code

Record = dict[str, Any]

_COPIED = (
    "warnings",
    "mass",
    "mean",
    "variance",
    "eigenvalues",
    "covariance",
    "explained",
    "residual",
    "error",
    "details",
)
_AFTER_FORMAT_1 = ("eigenvalues_imag", "found", "found_error", "report", "sensitivity", "elasticity", "states")
_IF_PRESENT = ("singular_values", "character", "critical", "critical_errors", "critical_kinds", "uncertainty")
ERRORS = ("ise", "w1", "mass_error", "mean_error", "variance_error", "eigenvalue_error")
_POINT_LISTS = ("u_nodes", "particles")  # stored as (n, d), as users expect


@dataclass
class Outcome:
    problem: Block
    record: Record
    arrays: dict[str, Floats]

    @classmethod
    def of(cls, problem: Block, solution: Solution, more: Record) -> "Outcome":
        function = solution.function
        record = {"status": "ok" if solution.converged else "not-converged"} | {
            key: getattr(solution, key) for key in _COPIED + _AFTER_FORMAT_1
        }
        record |= {name: (errors := getattr(solution, name)) and errors.as_record() for name in ("stderr", "errors")}
        record |= {key: value for key in _IF_PRESENT if (value := getattr(solution, key)) is not None}
        record |= {"warning_codes": solution.warning_codes, **more}
        record["form"] = next((name for name, form in ALL_FORMS.items() if isinstance(function, form)), None)
        arrays = {f"u_{name}": value for name, value in getattr(function, "__dict__", {}).items() if value is not None}
        arrays |= {"window": solution.window, **solution.arrays}
        return cls(
            problem, record, {name: value.T if name in _POINT_LISTS else value for name, value in arrays.items()}
        )

    @classmethod
    def failure(cls, problem: Block, message: str) -> "Outcome":
        blank = dict.fromkeys((*_COPIED, *_AFTER_FORMAT_1, *ERRORS, "reference", "stderr", "errors", "seconds"))
        cause = {"warnings": [message[:1].upper() + message[1:]], "warning_codes": [Code.FAILED.value]}
        return cls(problem, {"status": "failed"} | blank | cause | {"details": {}}, {})

    @property
    def failed(self) -> bool:
        return bool(self.record["status"] == "failed")

    def solved_problem(self) -> tuple[Problem, Equation]:
        return problem_at(self.problem, self.record.get("found"))

    def solution(self) -> Solution:
        if self.failed:
            raise InputError(f"this run failed, so it has no solution. {self.record['warnings'][0]}")
        record, form = self.record, ALL_FORMS[self.record["form"]]
        arrays = {
            name: np.ascontiguousarray(value.T) if name in _POINT_LISTS else value
            for name, value in self.arrays.items()
        }
        # x and u, also after a state's name and a dot, are a table for other tools.
        arrays = {name: value for name, value in arrays.items() if name.rpartition(".")[2] not in ("x", "u")}
        parts = {field.name: arrays.pop(f"u_{field.name}") for field in fields(form) if f"u_{field.name}" in arrays}
        return Solution(
            equation=self.solved_problem()[1],
            function=form(**parts),
            window=arrays.pop("window"),
            stderr=record["stderr"] and Estimates(**record["stderr"]),
            errors=Estimates(**record["errors"]) if record.get("errors") else None,  # format 1 has none, and no codes
            codes=dict(zip(record["warnings"], record.get("warning_codes", ()), strict=False)),
            converged=record["status"] == "ok",
            arrays=arrays,
            **{key: record[key] for key in (*_COPIED, *record.keys() & (_AFTER_FORMAT_1 + _IF_PRESENT))},
        )


@dataclass
class Row:
    """An outcome in its place: who ran it, at which point of which study. Runs that coincide share one outcome."""

    identity: Record  # problem, solver, label, replicate, seed, output, study, sweep, key
    outcome: Outcome

    def __getitem__(self, name: str) -> Any:
        return self.identity[name] if name in self.identity else self.outcome.record.get(name)

    @property
    def scheme(self) -> str | None:
        """Which of a particle solver's schemes ran."""
        scheme: str | None = ((self["settings"] or {}) | (self["details"] or {})).get("scheme")
        return scheme

    @property
    def title(self) -> str:
        """The label for tables and legends. That of `wgf` names its scheme, since not every one is a flow."""
        label = str(self["label"])
        if self["solver"] != "wgf" or self.scheme is None or self.scheme in label:
            return label
        return f"{label} ({'linear, smc' if self.scheme == 'linear' else self.scheme})"

    def summary(self) -> Record:
        """The run as `--json` prints it."""
        return {
            key: value for key, value in (self.identity | self.outcome.record).items() if key not in ("key", "form")
        }
