"""Which class of a reducible system has the first eigenvalue, and whether its eigenfunction is ever reached.

A class in which u comes out as 0 is never refined, so its own eigenvalue could be passed over. Each class is
therefore solved by itself first.
"""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.context import Context
from fe2kind_cli.equation.classes import Arrows, part_names
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.system import System
from fe2kind_cli.errors import SolveError
from fe2kind_cli.operators.discrete import solve_on
from fe2kind_cli.solvers.nystrom.bounds.scheme import BoundedScheme
from fe2kind_cli.solvers.nystrom.questions.mode import Asking
from fe2kind_cli.solvers.nystrom.refinement import refine
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding
from fe2kind_cli.work import Work

_FIRST_TOLERANCE = 1e-3  # enough to rule most classes out
_LEAST_SHARE = 0.1  # of the budget, that one class may use however many there are
_UNDECIDED = 100.0  # tolerances: classes whose eigenvalues are known no better than this are not taken to be equal


class _Class(NamedTuple):
    members: Mask
    root: complex
    error: float
    edges: dict[int, Floats]  # by the domain's states


class Dominance(NamedTuple):
    system: System  # without the classes that share the first eigenvalue and were not chosen
    findings: list[Finding]
    chosen: _Class | None = None

    @property
    def edges(self) -> dict[int, Floats]:
        return {} if self.chosen is None else self.chosen.edges

    def findings_on(self, solution: Solution) -> list[Finding]:
        assert solution.errors is not None
        if self.chosen is None or not solution.converged or solution.errors.eigenvalues is None:
            return self.findings
        allowed = 10 * (self.chosen.error + solution.errors.eigenvalues[0])
        if abs(abs(solution.all_eigenvalues[0]) - abs(self.chosen.root)) <= allowed:
            return self.findings
        names = part_names(self.system, self.chosen.members)
        sentence = (
            f"The class of {names} has the eigenvalue {abs(self.chosen.root):.6g} by itself, which this one is not."
        )
        return [*self.findings, Finding(Code.NOT_PERRON, sentence)]


def _solved(equation: Equation, members: Mask, tolerance: float, seconds: float, context: Context) -> _Class:
    system = equation.system.restricted(members)
    try:
        scheme = BoundedScheme(equation, tolerance, Work(seconds), Asking(), system)
        best = refine(scheme, solve_on, context, improve=False).best
    except SolveError:  # it only ever moves one way
        return _Class(members, 0.0, 0.0, {})
    assert best.discrete.eigenvalues is not None and best.eigenvalue_errors is not None
    root = complex(best.discrete.eigenvalues[0])
    edges = {system.unknowns[state].index: panels.edges for state, panels in best.elements.lines.items()}
    return _Class(members, root, max(best.eigenvalue_errors[0], min(best.error, 1) * abs(root)), edges)


def _contenders(classes: list[_Class]) -> list[_Class]:
    least = max(abs(one.root) - one.error for one in classes)
    return [one for one in classes if abs(one.root) + one.error >= least]


def _period_findings(system: System, arrows: Arrows, members: Mask) -> list[Finding]:
    if (period := arrows.period(members)) == 1:
        return []
    first = part_names(system, np.arange(len(members)) == members.argmax())
    sentence = (
        f"The system is periodic: it returns to {first} only in multiples of {period} steps. The eigenvalue is the "
        "growth per step over a cycle, but the stable distribution is never approached from a general start."
    )
    return [Finding(Code.PERIODIC, sentence)]


def _tie_findings(system: System, tied: list[_Class], last: list[_Class], tolerance: float) -> list[Finding]:
    names = " and ".join(f"({part_names(system, one.members)})" for one in tied[:3])
    if max(one.error for one in tied) > _UNDECIDED * tolerance * abs(tied[0].root):
        sentence = f"The eigenvalues of the classes {names} are not known well enough to tell which is the first."
        return [Finding(Code.TOLERANCE_MISSED, sentence)]
    if len(last) == 1:
        sentence = (
            f"The classes {names} have the same eigenvalue, and one feeds the other. The stable distribution is "
            "approached only as one over the number of steps."
        )
        return [Finding(Code.SLOW_APPROACH, sentence)]
    sentence = (
        f"The stable distribution is not unique: the classes {names} have the same eigenvalue, and each keeps its own "
        f"share of the start. The one given is that of ({part_names(system, last[0].members)})."
    )
    return [Finding(Code.NOT_UNIQUE, sentence)]


def dominance(equation: Equation, tolerance: float, seconds: float, context: Context) -> Dominance:
    """Find the communicating class with the first eigenvalue, and say what is unusual about it.

    1. Solve each class roughly, and those that may be the first again to the tolerance.
    2. If several tie, choose one that feeds no other of them, since only its eigenfunction is not negative.
    """
    system = equation.system
    if equation.forcing is not None or not equation.is_system or equation.spectrum != "largest":
        return Dominance(system, [])
    arrows = Arrows.of(system)
    members = arrows.classes()
    if not members:
        raise SolveError("every eigenvalue is zero: nothing that leaves a state ever comes back to it.")
    if len(members) == 1 or equation.modes > 1:
        return Dominance(system, _period_findings(system, arrows, members[0]) if len(members) == 1 else [])
    each = seconds * max(_LEAST_SHARE, 1 / len(members)) / 2
    classes = _contenders([_solved(equation, one, max(tolerance, _FIRST_TOLERANCE), each, context) for one in members])
    if len(classes) > 1:
        classes = _contenders([_solved(equation, one.members, tolerance / 4, each, context) for one in classes])
    first = max(classes, key=lambda one: one.root.real)
    tied = [one for one in classes if abs(one.root - first.root) <= 2 * (one.error + first.error)]
    if len(tied) == 1:
        return Dominance(system, _period_findings(system, arrows, first.members), first)
    all_tied = np.any([one.members for one in tied], axis=0)
    last = [one for one in tied if not (arrows.downstream(one.members) & all_tied & ~one.members).any()]
    findings = _tie_findings(system, tied, last, tolerance) + _period_findings(system, arrows, last[0].members)
    return Dominance(system.coupling_only(arrows.downstream(last[0].members)), findings, last[0])
