"""The `Solution` that users hold: a solver's, which can also show, draw and store itself."""

import html
from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.config.plan import Case, Plan
from fe2kind_cli.equation.kernel import as_points
from fe2kind_cli.errors import Fe2kindError, InputError
from fe2kind_cli.experiment.options import Options
from fe2kind_cli.experiment.runner import store_solved
from fe2kind_cli.experiment.worker import errors_of
from fe2kind_cli.inputs import shapes
from fe2kind_cli.results.lines import run_tables
from fe2kind_cli.results.outcome import Outcome, Row
from fe2kind_cli.sampling.walks import WalkSum
from fe2kind_cli.solvers import solution as solvers_solution
from fe2kind_cli.solvers.clouds import values_with_errors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_IN_A_REPR = 4  # lines of the table


class Origin(NamedTuple):
    """What a solution was solved from."""

    case: Case
    seed: int
    is_seed_given: bool
    record: dict[str, Any]  # its `seconds` and `settings`


@dataclass(kw_only=True, repr=False)
class Solution(solvers_solution.Solution):
    """A solution u that can be called at any point, with its estimates and how far to trust them."""

    origin: Origin | None = None
    """What it was solved from, which `save` needs."""

    @classmethod
    def of(cls, solved: solvers_solution.Solution, origin: Origin | None = None) -> "Solution":
        return cls(
            **{field.name: getattr(solved, field.name) for field in fields(solvers_solution.Solution)}, origin=origin
        )

    def __repr__(self) -> str:
        return _as_text(self)

    def _repr_html_(self) -> str:
        return _as_html(self)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """As it would be stored, so that it can come back from a pool of processes."""
        if self.origin is None:
            return super().__reduce_ex__(protocol)
        problem = self.origin.case.problem
        return _unpacked, (
            Outcome.of(problem, self, {}),
            self.origin,
            shapes.named_in([problem | self.origin.case.questions]),
        )

    def plot(self) -> "Figure":
        """The figure that `fe2kind run` draws. It belongs to no window: use its `savefig`, or show it in a notebook."""
        return _plot(self)

    def save(self, folder: str | PathLike[str], force: bool = False, figure: bool = True) -> None:
        """Store it as `fe2kind run` would, for `load` and the commands. `force` replaces another equation's result."""
        _save(self, Path(folder).expanduser(), force, figure)

    def left(self, x: ArrayLike | None = None, state: str | None = None, mode: int = 1) -> Floats:
        """The first left eigenfunction v, with ∫v u = 1; or with `spectrum: singular` any mode's function of y.

        It is solved for on first use, and again for points far out.
        """
        return self.left_reaching(self.points_of(x, state))(x, mode, state)

    def left_reaching(self, points: Floats) -> "Solution":
        """The left eigenfunction on nodes that serve these points (d, n) of the domain, if such can be afforded."""
        from fe2kind_cli.solvers.nystrom.left import left_solution

        usual = self.left_solution
        points = points[:, np.isfinite(points).all(axis=0)]
        if usual.is_resolved_at(points).all():
            return usual
        try:
            wider = Solution.of(left_solution(self, points=points))
        except Fe2kindError:
            return usual
        return wider if wider.converged else usual

    def trusts(self, x: ArrayLike | None = None, state: str | None = None) -> Mask:
        """For each point, whether the stated error holds there. Far out it may not, if u does not decay."""
        return self.is_resolved_at(self.points_of(x, state))

    @cached_property
    def left_solution(self) -> "Solution":
        from fe2kind_cli.solvers.nystrom.left import left_solution

        return Solution.of(left_solution(self))

    def with_errors(self, x: ArrayLike) -> tuple[Floats, Floats | None]:
        """u at points, as a call gives it, and for a Monte Carlo solution its standard errors."""
        if isinstance(self.function, WalkSum):
            values, errors = self.function.with_errors(self.equation, as_points(x, self.equation.dimension))
        elif self.stderr is not None and "batch" in self.arrays:
            values, errors = values_with_errors(self, self.points_of(x, None))
        else:
            return self(x), None
        shape = np.shape(x) if self.equation.dimension == 1 else np.shape(x)[:-1]
        return values.reshape(shape), errors.reshape(shape)


def _row(solution: Solution) -> Row:
    origin = solution.origin
    solver = origin.case.solver["name"] if origin else solution.details.get("solver", "solution")
    label = origin.case.label if origin else solver
    return Row(
        {"label": label, "solver": solver},
        Outcome.of({}, solution, {"settings": {}} | (origin.record if origin else {})),
    )


def _as_text(solution: Solution) -> str:
    estimates = run_tables(_row(solution))[0]
    cells = {name: value.partition("  ")[0] for name, value in estimates if name}
    shown = [f"{name} {value}" for name, value in cells.items() if "±" in value][:_IN_A_REPR]
    shown = shown or [f"{name} {cells[name]}" for name in ("eigenvalue", "mass") if name in cells]
    codes = f"; warnings: {', '.join(solution.warning_codes)}" * bool(solution.warnings)
    return f"<Solution, {cells['status']}{': ' * bool(shown)}{', '.join(shown)}{codes}>"


def _as_html(solution: Solution) -> str:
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
    return Solution.of(outcome.solution(), origin)


def _plot(solution: Solution) -> "Figure":
    from fe2kind_cli.figures import layout, single, style

    exact = None
    if solution.origin is not None:
        exact = single.exact_for(Outcome(solution.origin.case.problem, {"found": solution.found}, {}), solution)
    with style.applied():
        return layout.arranged(single.painters(solution, _row(solution).title, exact, style.Palette()))


def _save(solution: Solution, folder: Path, force: bool, figure: bool) -> None:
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
