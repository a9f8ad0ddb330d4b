"""What a `Solution` shows and stores of itself."""

import html
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fe2kind_cli.config.plan import Case, Plan
from fe2kind_cli.errors import InputError
from fe2kind_cli.experiment.runner import Options, store_solved
from fe2kind_cli.experiment.worker import errors_of
from fe2kind_cli.inputs import shapes
from fe2kind_cli.results.lines import run_tables
from fe2kind_cli.results.outcome import Outcome, Row
from fe2kind_cli.solvers.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_IN_A_REPR = 4  # lines of the table


class Origin(NamedTuple):
    """What a solution was solved from."""

    case: Case
    seed: int
    is_seed_given: bool
    record: dict[str, Any]  # its `seconds` and `settings`


def _row(solution: Solution) -> Row:
    origin = solution.origin
    label = origin.case.label if origin else solution.details.get("solver", "solution")
    return Row({"label": label}, Outcome.of({}, solution, {"settings": {}} | (origin.record if origin else {})))


def as_text(solution: Solution) -> str:
    estimates = run_tables(_row(solution))[0]
    cells = {name: value.partition("  ")[0] for name, value in estimates if name}
    shown = [f"{name} {value}" for name, value in cells.items() if "±" in value][:_IN_A_REPR]
    shown = shown or [f"{name} {cells[name]}" for name in ("eigenvalue", "mass") if name in cells]
    codes = f"; warnings: {', '.join(solution.warning_codes)}" * bool(solution.warnings)
    return f"<Solution, {cells['status']}{': ' * bool(shown)}{', '.join(shown)}{codes}>"


def as_html(solution: Solution) -> str:
    tables = run_tables(_row(solution))
    tables[0] += [["warning", warning] for warning in solution.warnings]
    cell = '<td style="text-align: left">{}</td>'
    return "\n".join(
        "<table>"
        + "".join("<tr>" + "".join(cell.format(html.escape(text)) for text in line) + "</tr>" for line in table)
        + "</table>"
        for table in tables
    )


def _unpacked(outcome: Outcome, origin: Origin, held: dict[str, shapes.Arrays]) -> Solution:
    shapes.hold_all(held)
    return replace(outcome.solution(), origin=origin)


def packed(solution: Solution, origin: Origin) -> tuple[Any, ...]:
    """For pickle: a function, and plain data for it."""
    problem = origin.case.problem
    return _unpacked, (Outcome.of(problem, solution, {}), origin, shapes.named_in([problem]))


def plot(solution: Solution) -> "Figure":
    from fe2kind_cli.figures import layout, single, style

    exact = None
    if solution.origin is not None:
        exact = single.exact_for(Outcome(solution.origin.case.problem, {"found": solution.found}, {}), solution)
    with style.applied():
        return layout.arranged(single.painters(solution, _row(solution)["label"], exact, style.Palette()))


def save(solution: Solution, folder: Path, force: bool, figure: bool) -> None:
    origin = solution.origin
    if origin is None:
        raise InputError(
            "only a solution of formulas or of a registered problem can be stored, as `solve`, `solve_problem` and "
            "`load` give it. A Python callable cannot be written to a file."
        )
    case = origin.case
    outcome = Outcome.of(case.problem, solution, origin.record)
    with np.errstate(all="ignore"):
        outcome.record |= errors_of(solution, outcome.solved_problem()[0], with_reference=False)
    config = {"problem": case.problem, "solver": case.solver} | case.questions
    plan = Plan([case], config, origin.seed if origin.is_seed_given else None, folder, single=True)
    store_solved(plan, origin.seed, outcome, Options(force=force, figure=figure))
