"""Refine to a tolerance with the scheme that suits the equation, and answer what is asked of the result.

Schemes other than that of the line are imported when they are needed, so that a small solve starts quickly.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.context import Context
from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.errors import SolveError
from fe2kind_cli.quadrature.layout import first_panels
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.solvers.nystrom import sensitivity
from fe2kind_cli.solvers.nystrom.explained import solve_for_share
from fe2kind_cli.solvers.nystrom.line.scheme import LineScheme
from fe2kind_cli.solvers.nystrom.reading import Asking, Left
from fe2kind_cli.solvers.nystrom.refinement import Scheme, refine
from fe2kind_cli.solvers.nystrom.report import report
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding, judge
from fe2kind_cli.work import Work

# Of counted work. The clock shows up to half as much again.
_LINE_SECONDS, _GRID_SECONDS, _WAVE_SECONDS = 18.0, 24.0, 10.0
_LEVEL_SECONDS, _USUAL_MODES = 24.0, 100  # more modes than that have a budget in proportion
_MANY_WAVES = 30  # along the interval: with fewer, panels are quick too, and bound their error more closely
_WAVE_SAMPLES = 4001
_LEFT_MARGIN = 5.0  # the left eigenfunction is solved this much more tightly, since its error is only one part


class Solved(NamedTuple):
    solution: Solution
    scheme: Scheme[Any]
    best: Any  # the scheme's assessment


def default_tolerance(equation: Equation) -> float:
    """What nodes of an affordable number can be expected to reach."""
    if isinstance(equation.domain, Shape):
        from fe2kind_cli.solvers.nystrom.levels.choice import shape_tolerance

        return shape_tolerance(equation)
    if equation.continuous_dimension <= 1:
        return 1e-9
    if traits(equation).rough:
        return 1e-3
    if equation.continuous_dimension == 2:
        return 1e-8
    return 1e-6 if equation.continuous_dimension == 3 and equation.domain.bounded else 1e-3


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


def _suits_galerkin(equation: Equation, inquiry: Inquiry | None) -> bool:
    """A grid follows an integrand's breaks and a wall that moves, which polynomials over the whole box cannot."""
    from fe2kind_cli.solvers.nystrom.levels.choice import suits_galerkin
    from fe2kind_cli.solvers.nystrom.levels.reading import has_breaks

    needs_a_grid = inquiry is not None and (inquiry.sensitivity or any(map(has_breaks, inquiry.quantities.integrands)))
    return not needs_a_grid and suits_galerkin(equation)


def run(
    equation: Equation,
    tolerance: float,
    context: Context,
    effort: float = 1.0,
    asking: Asking | None = None,
    pursue: bool = True,
) -> Solved:
    """`effort` is the share of the usual budget that may be spent. `pursue` goes on for slowly converging moments."""
    asking = asking or Asking()
    if equation.is_system:
        return _run_system(equation, tolerance, context, effort * _GRID_SECONDS, asking, pursue)
    if isinstance(equation.domain, Shape) or (equation.dimension > 1 and _suits_galerkin(equation, context.inquiry)):
        seconds = effort * _LEVEL_SECONDS * max(1, equation.modes / _USUAL_MODES)
        return _run_levels(equation, tolerance, context, seconds, asking, pursue)
    if equation.dimension > 1:
        return _run_grid(equation, tolerance, context, effort * _GRID_SECONDS, asking, pursue)
    if _is_all_waves(equation):
        found = _run_grid(equation, tolerance, context, effort * _WAVE_SECONDS, asking, pursue)
        if found.solution.converged:
            return found
    return _run(LineScheme(equation, tolerance, Work(effort * _LINE_SECONDS), asking), context, pursue)


def _run(scheme: Scheme[Any], context: Context, pursue: bool) -> Solved:
    refined = refine(scheme, context, pursue)
    solution = report(scheme.equation, refined, scheme.extras(refined.best), scheme.tolerance)
    return Solved(scheme.completed(solution, refined.best), scheme, refined.best)


def _run_grid(
    equation: Equation, tolerance: float, context: Context, seconds: float, asking: Asking, pursue: bool
) -> Solved:
    from fe2kind_cli.solvers.nystrom.grid.scheme import GridScheme

    return _run(GridScheme(equation, tolerance, Work(seconds), asking), context, pursue)


def _run_levels(
    equation: Equation, tolerance: float, context: Context, seconds: float, asking: Asking, pursue: bool
) -> Solved:
    from fe2kind_cli.solvers.nystrom.levels.scheme import LevelScheme

    return _run(LevelScheme(equation, tolerance, Work(seconds), asking), context, pursue)


def _run_system(
    equation: Equation, tolerance: float, context: Context, seconds: float, asking: Asking, pursue: bool
) -> Solved:
    from fe2kind_cli.solvers.nystrom.system.dominance import dominance
    from fe2kind_cli.solvers.nystrom.system.scheme import SystemScheme

    first = dominance(equation.by_states, tolerance, seconds, context)
    scheme = SystemScheme(equation.by_states, first.system, tolerance, Work(seconds), asking, first.edges)
    found = _run(scheme, context, pursue)
    return found._replace(solution=judge(replace(found.solution, equation=equation), first.findings_on(found.solution)))


def refuse_repeated(solution: Solution, what: str) -> None:
    if not {Code.NOT_UNIQUE, Code.SLOW_APPROACH}.isdisjoint(solution.warning_codes):
        raise SolveError(f"the first eigenvalue is repeated, so it has no {what}. {solution.warnings[-1]}")


def _as_left(found: Solved) -> Left:
    solution, profile = found.solution, found.scheme.error_profile(found.best)
    top = abs(solution.values(found.best.discrete.operator.nodes[:, [abs(found.best.discrete.first).argmax()]])[0, 0])
    return Left(lambda x: solution.values(x)[:, 0], lambda x: top * profile(x))


def _with_sensitivity(inquiry: Inquiry, found: Solved, left: Solved | None) -> Solution:
    solution = found.solution
    refuse_repeated(solution, "derivative")
    values = {"eigenvalue": 1 / solution.factor} if solution.eigenvalues else {}
    values |= {name: found.best.answers[name].value for name in inquiry.asked.report or {}}
    movable, left_movable = found.scheme.movable(found.best), left.scheme.movable(left.best) if left else None
    differentiator = sensitivity.Differentiator(inquiry, movable, left_movable)
    derivatives, elasticities, findings = sensitivity.tabulate(inquiry, differentiator, values)
    return judge(replace(solution, sensitivity=derivatives, elasticity=elasticities), findings)


def solve(equation: Equation, tolerance: float, context: Context, effort: float = 1.0) -> Solution:
    if equation.explained is not None:

        def roughly(one: Equation, loose: float) -> Solution:
            return run(one, loose, context, effort, pursue=False).solution

        return solve_for_share(equation, tolerance, roughly, lambda one: solve(one, tolerance, context, effort))
    inquiry = context.inquiry
    if inquiry is None:
        return run(equation, tolerance, context, effort).solution
    quantities, left, findings = inquiry.quantities, None, []
    if quantities.uses_left:
        left = run(
            equation.transposed, tolerance / _LEFT_MARGIN, context, effort, Asking(quantities.points), pursue=False
        )
        refuse_repeated(left.solution, "one left eigenfunction")
        if not left.best.error <= tolerance:
            sentence = (
                f"The left eigenfunction has an estimated error of {left.solution.error:.1e}, above the tolerance."
            )
            findings.append(Finding(Code.TOLERANCE_MISSED, sentence))
    found = run(
        equation, tolerance, context, effort, Asking(quantities.points, quantities or None, left and _as_left(left))
    )
    return judge(_with_sensitivity(inquiry, found, left) if inquiry.sensitivity else found.solution, findings)
