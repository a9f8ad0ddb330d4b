"""Expand one study into its cases: every solver at every point of the sweep."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.config.blocks import (
    Block,
    as_block,
    assign,
    filled_problem,
    filled_solver,
    inquiry_of,
    problem_of,
    solver_of,
    unlabelled,
    validate,
)
from fe2kind_cli.config.choice import choose_solver, compared_solvers
from fe2kind_cli.config.model import Labelled, Study
from fe2kind_cli.config.overrides import assign_solvers
from fe2kind_cli.config.plan import Case
from fe2kind_cli.config.sweeps import Point, Sweep
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.errors import InputError, KeyPath
from fe2kind_cli.questions.draws import check_draws, with_table_held
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.registry import SOLVERS
from fe2kind_cli.settings import fold


class Selection(NamedTuple):
    """The solvers of a comparison. None: those that the config lists, or else all that apply."""

    names: list[str] | None = None


class Expansion:
    def __init__(self, study: Study, name: str | None, folder: Path, selection: Selection | None) -> None:
        if study.problem is None:
            raise InputError("this is required, but missing.", ("problem",))
        if study.solver is not None and study.solvers is not None:
            raise InputError("give 'solver' or 'solvers', not both.", ("solvers",))
        if study.solvers == []:
            raise InputError("the list is empty.", ("solvers",))
        self._study, self._name, self._folder, self._selection = study, name, folder, selection
        self._sweep = Sweep(study.sweep or {})
        self._problems: dict[str, Block] = {}
        self._trial_labels: set[str] = set()
        self.notes: list[str] = []
        self.filled: dict[str, Any] = {}

    @contextmanager
    def _blaming(self, index: int = 0) -> Iterator[None]:
        """Point an error at the sweep's key or the list's entry that the faulty value came from."""
        try:
            yield
        except InputError as error:
            dotted = fold(".".join(map(str, error.key))) + "."
            swept = [key for key in self._sweep.entries if dotted.startswith(fold(key) + ".")]
            if swept:
                error.key = ("sweep", swept[0])
            elif error.key[:1] == ("solver",) and self._study.solvers:
                error.key = ("solvers", index, *error.key[1:])
            raise

    def _edits(self, point: Point, head: str) -> Iterator[tuple[list[str], Any]]:
        return ((key.split(".")[1:], value) for key, value in point.items() if key.startswith(f"{head}."))

    def _problem(self, point: Point) -> Block:
        edits = list(self._edits(point, "problem"))
        if repr(edits) not in self._problems:
            block = as_block(self._study.problem, ("problem",))
            for path, value in edits:
                try:
                    block = assign(block, path, value)
                except InputError as error:
                    raise InputError(str(error), ("sweep", ".".join(["problem", *path]))) from None
            with self._blaming():
                self._problems[repr(edits)] = filled_problem(block, self._folder)
        return self._problems[repr(edits)]

    def _solvers(self, equation: Equation, inquiry: Inquiry | None, point: Point) -> list[Block]:
        blocks, selection = [], self._selection
        for index, given in enumerate(self._study.solvers or [self._study.solver]):
            with self._blaming(index):
                block = as_block(given, ("solver",))
                if fold(str(block.get("name") or "auto")) == "auto":
                    keys = [*(block.keys() - {"name", "label"}), *(path[0] for path, _ in self._edits(point, "solver"))]
                    block["name"] = choose_solver(equation, keys, inquiry)
                    self.notes += [] if selection else [f"No solver was named, so {block['name']} is used."]
                label = (
                    validate(Labelled, {"label": block["label"]}, ("solver",)).label
                    if block.get("label") is not None
                    else None
                )
                blocks.append(block | {"name": SOLVERS.proper(block["name"]), "label": label})
        if selection is None or (self._study.solvers and selection.names is None):
            return blocks
        chosen, trials, left_out = compared_solvers(blocks, selection.names, equation, inquiry)
        self._trial_labels = {block["label"] for block in trials}
        self.notes += left_out
        return chosen

    def cases(self, most_runs: int) -> list[Case]:
        replicates = self._study.replicates or 1
        if (runs := self._sweep.size * replicates * len(self._study.solvers or [None])) > most_runs:
            key: KeyPath = ("replicates",) if replicates > 1 else ("sweep",)
            raise InputError(f"the experiment has {runs:,} runs; the limit is {limits.RUNS:,}.", key)
        points = self._sweep.points()
        with self._blaming(), np.errstate(all="ignore"):
            problem, equation = problem_of(self._problem(points[0]))
        questions = with_table_held(self._study, problem, self._folder).questions()
        with np.errstate(all="ignore"):
            inquiries = [inquiry_of(self._problem(point), questions) for point in (points[0], *points[1:][-1:])]
            for inquiry in filter(None, inquiries):
                inquiry.check()
                check_draws(inquiry)
            solvers = self._solvers(equation, inquiries[0], points[0])
        labels, cases = _labels(solvers), []
        for point in points:
            blocks = [unlabelled(block) for block in solvers]
            for path, value in self._edits(point, "solver"):
                blocks = assign_solvers(blocks, path, value)
            for index, (block, label) in enumerate(zip(blocks, labels, strict=True)):
                with self._blaming(index), np.errstate(all="ignore"):
                    case = Case(
                        self._problem(point),
                        filled_solver(block),
                        label or "",
                        self._name,
                        point,
                        replicates,
                        questions,
                        is_trial=label in self._trial_labels,
                    )
                    if point is points[0] or point is points[-1]:  # where a setting is likeliest to be past a limit
                        solver_of(case.solver).resolve(problem_of(case.problem)[1])
                    if point is points[0] or any(self._edits(point, "solver")):
                        self.notes += filter(None, [solver_of(case.solver).caveat()])
                cases.append(case if label else replace(case, label=case.solver["name"]))
        with np.errstate(all="ignore"):
            traits(equation)  # last, since it takes the longest: it looks for NaN in the domain
        self.filled = {
            "problem": cases[0].problem,
            "solvers": [
                case.solver | ({"label": label} if label else {}) for case, label in zip(cases, labels, strict=False)
            ],
            "sweep": self._sweep.entries,
            "replicates": replicates,
        } | questions
        return cases


def _labels(solvers: list[Block]) -> list[str | None]:
    """The given labels, and for solvers that share a name, that name with the settings in which they differ."""
    names, labels = Counter(block["name"] for block in solvers), []
    for block in solvers:
        peers = [other for other in solvers if other["name"] == block["name"]]
        own = [
            f"{key}={value}"
            for key, value in unlabelled(block).items()
            if any(peer.get(key) != value for peer in peers)
        ]
        labels.append(
            block["label"] or (f"{block['name']} {', '.join(own)}".strip() if names[block["name"]] > 1 else None)
        )
    shown = [label or block["name"] for label, block in zip(labels, solvers, strict=True)]
    for index, label in enumerate(shown):
        if label in shown[:index]:
            raise InputError(f"two solvers are called '{label}'. Give each its own 'label'.", ("solvers", index))
    return labels
