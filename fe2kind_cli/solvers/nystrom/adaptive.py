"""Refine to a tolerance with the scheme that suits the equation, and answer what is asked of the result.

The schemes for grids and shapes are imported when they are needed, so that a small solve starts quickly.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fe2kind_cli.context import Context
from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.errors import SolveError
from fe2kind_cli.operators.discrete import Driver, solve_on
from fe2kind_cli.quadrature.breaks import MOST_BREAKS
from fe2kind_cli.quadrature.following import axis_breaks, curves_of
from fe2kind_cli.quadrature.layout import first_panels
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.solvers.nystrom import trust
from fe2kind_cli.solvers.nystrom.bounds.dominance import dominance
from fe2kind_cli.solvers.nystrom.bounds.scheme import BoundedScheme
from fe2kind_cli.solvers.nystrom.explained import solve_for_share
from fe2kind_cli.solvers.nystrom.questions import sensitivity
from fe2kind_cli.solvers.nystrom.questions.mode import Asking, FirstMode, Left
from fe2kind_cli.solvers.nystrom.refinement import Assessment, NodeErrors, Scheme, refine
from fe2kind_cli.solvers.nystrom.report import report
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding, judge
from fe2kind_cli.work import Work

# Of counted work. The clock shows up to half as much again.
_LINE_SECONDS, _GRID_SECONDS, _WAVE_SECONDS = 18.0, 24.0, 10.0
_LEVEL_SECONDS, _USUAL_MODES = 24.0, 100  # more modes than that have a budget in proportion
_MANY_WAVES = 30  # along the interval: with fewer, panels are quick too, and bound their error more closely
_CONFIRMING_NODES = {False: 80, True: 1000}  # by whether there are several dimensions; a line gets twice as many
_FEW_BREAKS = 24  # with more, panels take over a second
_WAVE_SAMPLES = 4001  # at which the waves are counted
_LEFT_MARGIN = 5.0  # the left eigenfunction is solved this much more tightly, since its error is only one part


@dataclass(eq=False)
class Solved:
    """A refined solution, with what it takes to ask more of it."""

    solution: Solution
    scheme: Scheme[Any]
    best: Assessment

    @cached_property
    def node_errors(self) -> NodeErrors:
        return trust.with_cut(self.best.discrete, self.scheme.node_errors(self.best))

    def as_left(self) -> Left:
        """This solution, of a transposed equation, as the left eigenfunction of the equation itself."""
        scale = FirstMode.of(self.best.discrete, self.best.moments).scale
        error_at = trust.error_at(self.best.discrete, self.node_errors)
        return Left(lambda points: self.solution.values(points)[:, 0], lambda points: scale * error_at(points))

    def linearised(self) -> sensitivity.Linearised:
        return sensitivity.Linearised(self.best.discrete, self.best.moments)


def default_tolerance(equation: Equation) -> float:
    """What nodes of an affordable number can be expected to reach."""
    if isinstance(equation.domain, Shape):
        from fe2kind_cli.solvers.nystrom.levels.choice import shape_tolerance

        return shape_tolerance(equation)
    if equation.is_line and _count_breaks(equation) > MOST_BREAKS and traits(equation).rough:
        return 1e-5  # neither panels nor a grid follow both kinds of break
    if equation.is_line and first_panels(equation).corners:  # floats cannot come near enough to one for more
        return 5e-7
    if equation.continuous_dimension <= 1:
        return 1e-9
    if traits(equation).rough or (equation.nonlinear is not None and equation.nonlinear.has_kinks):
        return 1e-3
    has_curves = any(curves_of(equation.by_states))
    if equation.continuous_dimension == 2:
        return 1e-6 if has_curves else 1e-8
    return 1e-6 if equation.continuous_dimension == 3 and equation.domain.bounded and not has_curves else 1e-3


def _is_all_waves(equation: Equation) -> bool:
    """Whether a kernel on an interval is smooth and oscillates fast.

    Panels need about twenty nodes for each wave of u. One Gauss rule over the whole interval needs about three.
    """
    if not equation.domain.bounded or traits(equation).positive_kernel or traits(equation).rough:
        return False
    panels = first_panels(equation)
    if panels.count > 2 or panels.poles or equation.kernel.opaque:
        return False
    x = np.linspace(equation.domain.low, equation.domain.high, _WAVE_SAMPLES, axis=1)
    signs = np.sign(equation.kernel.matrix(x, x[:, [0, _WAVE_SAMPLES // 3, -1]]).real)
    return bool((signs[1:] * signs[:-1] < 0).sum(axis=0).max() > 2 * _MANY_WAVES)


@per_equation
def _count_breaks(equation: Equation) -> int:
    """The places on a line at which the formulas kink or jump."""
    return len(axis_breaks(equation.system, 0, equation.landmarks[0], [])[0]) if equation.system.has_breaks else 0


def _suits_a_grid(equation: Equation) -> bool:
    """Whether a line is better served by a grid than by panels.

    Between the knots of a long table two or three nodes do, where a panel has sixteen. But panels follow a break that
    moves with x better, so such a kernel gets a grid only if the forcing has more knots than they could follow.
    """
    if not traits(equation).rough:
        return _count_breaks(equation) > _FEW_BREAKS or _is_all_waves(equation)
    return _count_breaks(equation) > MOST_BREAKS >= _count_breaks(replace(equation, forcing=None))


def _suits_galerkin(equation: Equation, inquiry: Inquiry | None) -> bool:
    """A grid follows a wall that moves, which polynomials over the whole box cannot."""
    from fe2kind_cli.solvers.nystrom.levels.choice import suits_galerkin

    return not (inquiry is not None and inquiry.sensitivity) and suits_galerkin(equation)


def _refined(scheme: Scheme[Any], context: Context, improve: bool, driver: Driver = solve_on) -> Solved:
    refined = refine(scheme, driver, context, improve)
    best, solution = refined.best, report(scheme.equation, refined, scheme.extras(refined.best), scheme.tolerance)
    found = Solved(scheme.completed(solution, best), scheme, best)
    if not scheme.equation.domain.bounded:
        boxes = trust.trusted_boxes(best.discrete, found.node_errors, best.error)
        found.solution.details |= trust.as_details(best.discrete.operator, boxes)
    return found


def _successive_scheme(
    equation: Equation, tolerance: float, effort: float, asking: Asking, inquiry: Inquiry | None
) -> Scheme[Any] | None:
    """The scheme that compares successive solutions, if the equation is one for that."""
    if equation.is_system or (equation.is_line and not _suits_a_grid(equation)):
        return None
    from fe2kind_cli.solvers.nystrom.grid.scheme import GridScheme
    from fe2kind_cli.solvers.nystrom.levels.scheme import LevelScheme

    if isinstance(equation.domain, Shape) or _suits_galerkin(equation, inquiry):
        seconds = _LEVEL_SECONDS * max(1, equation.modes / _USUAL_MODES)
        return LevelScheme(equation, tolerance, Work(effort * seconds), asking)
    seconds = _WAVE_SECONDS if equation.is_line else _GRID_SECONDS
    return GridScheme(equation, tolerance, Work(effort * seconds), asking)


def _run_nonlinear(equation: Equation, tolerance: float, context: Context, work: Work, asking: Asking) -> Solved:
    """Too few nodes can make a sound equation look as if it had no solution, so that is confirmed on more."""
    from fe2kind_cli.operators.nonlinear.settled import Settled
    from fe2kind_cli.solvers.nystrom.levels.scheme import LevelScheme
    from fe2kind_cli.solvers.nystrom.nonlinear import homotopy, verdict
    from fe2kind_cli.solvers.nystrom.nonlinear.driver import NewtonDriver
    from fe2kind_cli.solvers.nystrom.nonlinear.scheme import NonlinearScheme

    def with_nodes(fewest: int) -> Solved:
        kind = LevelScheme if isinstance(equation.domain, Shape) else NonlinearScheme
        scheme = kind(equation.by_states, tolerance, work, asking)
        scheme.fewest = fewest
        if isinstance(scheme, NonlinearScheme):  # at once, since a first try that fails takes the whole budget
            scheme.take_sticky_walls_as_corners()
        return _refined(scheme, context, True, NewtonDriver())

    try:
        found = with_nodes(0)
    except homotopy.NoSolutionError as failure:
        try:
            found = with_nodes(_CONFIRMING_NODES[equation.continuous_dimension > 1])
        except SolveError as again:
            raise again if isinstance(again, homotopy.NoSolutionError) else failure from None
    assert isinstance(found.best.discrete, Settled)
    homotopy.require_full_strength(found.best.discrete)
    found.solution = verdict.described(replace(found.solution, equation=equation), found.best.discrete)
    return found


def _with_branch(solution: Solution, inquiry: Inquiry, tolerance: float, context: Context) -> Solution:
    from fe2kind_cli.solvers.nystrom.nonlinear.follow import DRAWN, Tracer, with_branch

    assert inquiry.asked.follow is not None
    name, first = inquiry.followed, inquiry.asked.follow.between[0]
    inquiry = inquiry.mapped(lambda equation: equation.in_nonlinear_form).at(name, first)
    try:
        start = run(inquiry.equation, max(DRAWN, tolerance), context, asking=Asking(inquiry.quantities.points))
    except SolveError as failure:
        raise SolveError(f"the branch has no start at {name} = {first:.10g}: {failure}") from None
    return with_branch(solution, Tracer(inquiry, start.scheme, start.best, tolerance, context), name)


def run(
    equation: Equation,
    tolerance: float,
    context: Context,
    effort: float = 1.0,
    asking: Asking | None = None,
    improve: bool = True,
) -> Solved:
    """Refine with the scheme that suits the equation. `effort` is the share of the usual budget that may be spent."""
    asking = asking or Asking()
    if equation.nonlinear is not None:
        return _run_nonlinear(equation, tolerance, context, Work(effort * _GRID_SECONDS), asking)
    if (scheme := _successive_scheme(equation, tolerance, effort, asking, context.inquiry)) is not None:
        found = _refined(scheme, context, improve)
        may_try_panels = equation.is_line and _count_breaks(equation) <= MOST_BREAKS
        if found.solution.converged or not may_try_panels:
            return found
    seconds = effort * (_GRID_SECONDS if equation.is_system else _LINE_SECONDS)
    first = dominance(equation.by_states, tolerance, seconds, context)

    def on_panels() -> BoundedScheme:
        return BoundedScheme(equation.by_states, tolerance, Work(seconds), asking, first.system, first.edges)

    found = _refined(on_panels(), context, improve)
    if not found.solution.converged and (second := on_panels()).take_sticky_walls_as_corners():
        again = _refined(second, context, improve)
        found = again if again.best.error < found.best.error else found
    found.solution = judge(replace(found.solution, equation=equation), first.findings_on(found.solution))
    return found


def refuse_repeated(solution: Solution, what: str) -> None:
    if not {Code.NOT_UNIQUE, Code.SLOW_APPROACH}.isdisjoint(solution.warning_codes):
        raise SolveError(f"the first eigenvalue is repeated, so it has no {what}. {solution.warnings[-1]}")


def _with_sensitivity(inquiry: Inquiry, found: Solved, left: Solved | None) -> Solution:
    solution = found.solution
    refuse_repeated(solution, "derivative")
    values = {"eigenvalue": 1 / solution.factor} if solution.eigenvalues else {}
    values |= {name: found.best.answers[name].value for name in inquiry.asked.report or {}}
    differentiator = sensitivity.Differentiator(
        inquiry, found.linearised(), found.best.evaluator, left.linearised() if left else None
    )
    derivatives, elasticities, findings = sensitivity.tabulate(inquiry, differentiator, values)
    return judge(replace(solution, sensitivity=derivatives, elasticity=elasticities), findings)


def solve(equation: Equation, tolerance: float, context: Context, effort: float = 1.0) -> Solution:
    """Solve, and answer what the context asks. The left eigenfunction, if that needs it, is solved for first."""
    if equation.explained is not None:

        def roughly(one: Equation, loose: float) -> Solution:
            return run(one, loose, context, effort, improve=False).solution

        return solve_for_share(equation, tolerance, roughly, lambda one: solve(one, tolerance, context, effort))
    inquiry = context.inquiry
    if inquiry is None:
        return run(equation, tolerance, context, effort).solution
    quantities, left, findings = inquiry.quantities, None, []
    if quantities.uses_left:
        left = run(equation.transposed, tolerance / _LEFT_MARGIN, context, effort, Asking(quantities.points), False)
        refuse_repeated(left.solution, "one left eigenfunction")
        if not left.best.error <= tolerance:
            sentence = (
                f"The left eigenfunction has an estimated error of {left.solution.error:.1e}, above the tolerance."
            )
            findings.append(Finding(Code.TOLERANCE_MISSED, sentence))
    asking = Asking(quantities.points, quantities or None, left.as_left() if left else None)
    found = run(equation, tolerance, context, effort, asking)
    solution = judge(_with_sensitivity(inquiry, found, left) if inquiry.sensitivity else found.solution, findings)
    return solution if inquiry.asked.follow is None else _with_branch(solution, inquiry, tolerance, context)
