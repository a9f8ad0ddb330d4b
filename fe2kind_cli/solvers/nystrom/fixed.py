"""A fixed number of nodes, as in the paper. The error is measured against a refined solution."""

from dataclasses import replace

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.context import Context
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.domains.points import Rule, composite_gauss, tensor_rule
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.errors import Fe2kindError, InputError, SolveError
from fe2kind_cli.operators.discrete import Discrete, singular, solve_on
from fe2kind_cli.operators.sampled import RuleOperator
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.questions.quantities import Answer
from fe2kind_cli.solvers.nystrom import adaptive, conventions
from fe2kind_cli.solvers.nystrom.moments import NAMES, Moments, weighted_median
from fe2kind_cli.solvers.nystrom.questions.evaluator import findings_on
from fe2kind_cli.solvers.nystrom.refinement import LARGEST_ERROR, Assessment, Extras, Refined, missed
from fe2kind_cli.solvers.nystrom.report import report
from fe2kind_cli.solvers.nystrom.settings import NystromSettings
from fe2kind_cli.solvers.nystrom.successive.comparison import Sampled, distance, sample_nodes
from fe2kind_cli.solvers.plain import plain_answers, with_answers
from fe2kind_cli.solvers.solution import Estimates, Solution
from fe2kind_cli.solvers.verdict import Code, Finding, judge
from fe2kind_cli.work import Work

_USABLE = 0.02  # the tolerance when none is given: past it, the nodes are plainly too few
_MATRICES = 5  # that are held at once
_SINGULAR = 1e14  # a matrix with a larger condition number leaves two digits at most, so 1/λ is an eigenvalue
_MARGIN = 1.25  # on a distance that is measured at some points only
_COARSE_MARGIN = 5.0  # on the distance from two thirds of the nodes, which may be a poor guide to a slow convergence
_FADED = 0.03  # of the mass, on the nodes nearest to an infinite end
_SHOWN = 0.4  # of the solution's window, added at each infinite end
_MARKOV = 1e-3  # a kernel whose masses are this near to 1 is taken for a Markov kernel


def _other_count(nodes: int) -> int:
    """Of the second solve, which measures the first one's error. No rule has fewer than two."""
    return 3 if nodes == 2 else nodes * 2 // 3


def check_size(equation: Equation, nodes: int) -> None:
    most = max(nodes, _other_count(nodes))  # the refined reference keeps within the memory by itself
    limits.require_memory(_MATRICES * 8 * float(min(most ** (2 * equation.dimension), 10**24)), "nodes")
    if nodes**equation.dimension < equation.modes:
        raise InputError(f"{equation.modes} modes need at least as many nodes.", ("solver", "nodes"))


def _axes(name: str, box: Box, count: int) -> list[Rule]:
    axes = []
    for low, high in zip(box.low, box.high, strict=True):
        if name == "gauss":
            axes.append(composite_gauss(np.array([low, high]), count))
        else:
            weights = np.full(count, (high - low) / (count - 1))
            weights[[0, -1]] /= 2
            axes.append((np.linspace(low, high, count), weights))
    return axes


def _least_squares(operator: RuleOperator) -> Discrete:
    """Minimise |u - Ku| subject to ∫u = 1 and u ≥ 0."""
    from scipy.linalg import null_space
    from scipy.optimize import nnls

    weights = operator.weights
    defect = np.eye(len(weights)) - operator.matrix
    start, free = weights / (weights @ weights), null_space(weights[None])
    values = start - free @ np.linalg.lstsq(defect @ free, defect @ start)[0]
    if values.min() < -1e-9 * values.max():
        heavy = 1e4 / np.linalg.norm(weights)  # the constraint, as a row that outweighs the others
        values = nnls(np.vstack([defect, heavy * weights]), np.append(0 * weights, heavy), maxiter=50 * len(weights))[0]
    eigenvalue = np.array([1 - weights @ (defect @ values) / (weights @ values)])
    return Discrete(operator, values[:, None], 1 / eigenvalue, eigenvalue)


def _solve(equation: Equation, settings: NystromSettings, box: Box, count: int) -> Discrete:
    operator = RuleOperator(equation, tensor_rule(_axes(settings.rule, box, count)), Work())
    least_squares = settings.least_squares
    wants_a_density = equation.forcing is None and equation.modes == 1 and equation.spectrum == "largest"
    if least_squares is None and settings.rule == "trapezoid" and wants_a_density:
        masses = operator.apply_transposed(operator.weights) / operator.weights
        least_squares = bool(abs(np.median(masses) - 1) < _MARKOV and masses.max() < 1 + 10 * _MARKOV)
    if least_squares:
        return _least_squares(operator)
    operator.wants_lu = equation.forcing is not None  # for its condition number
    found = solve_on(operator)
    if found.resolvent is not None and not found.resolvent.condition < _SINGULAR:
        raise singular(equation)
    return found


@per_equation
def _reference(equation: Equation) -> Solution | None:
    """A refined solution, with half of the usual budget."""
    try:
        return adaptive.solve(
            equation, adaptive.default_tolerance(equation), Context(np.random.default_rng(0)), effort=0.5
        )
    except Fe2kindError:
        return None


def _box(equation: Equation, settings: NystromSettings) -> Box:
    """Where the nodes lie: the given interval, or the domain with its infinite ends cut where u has faded."""
    domain, box = equation.domain, equation.region(conventions.CENTRE)
    if settings.interval is not None:
        low, high = settings.interval
    elif not domain.bounded and equation.dimension == 1 and (reference := _reference(equation)) is not None:
        low, high = reference.window + _SHOWN * np.ptp(reference.window) * np.array([[-1], [1]])
    else:
        return box
    box = Box(np.maximum(domain.low, low), np.minimum(domain.high, high))
    if (box.low >= box.high).any():
        raise InputError("the interval lies outside the domain.", ("solver", "interval"))
    return box


def _fades(equation: Equation, nodes: Floats, masses: Floats) -> bool:
    outermost = (nodes == nodes.min(axis=1)[:, None]) & np.isinf(equation.domain.low)[:, None]
    outermost |= (nodes == nodes.max(axis=1)[:, None]) & np.isinf(equation.domain.high)[:, None]
    return bool((outermost @ masses).max() <= _FADED * masses.sum())


def _unassessed(equation: Equation, found: Discrete) -> Solution:
    """The solution on the nodes, as yet with no error."""
    nodes, weights = found.operator.nodes, found.operator.weights
    masses = weights * np.abs(found.values[:, 0])
    count = len(NAMES) if _fades(equation, nodes, masses) else 0
    errors = [np.zeros(()), np.zeros(len(nodes)), np.zeros(len(nodes))]
    moments = Moments(weighted_median(nodes, masses), [weights] * count, errors[:count], diverges=True)
    error = 1.0 if found.defies_perron() else 0.0
    refined = Refined(Assessment(discrete=found, error=error, floor=0.0, moments=moments), [(len(weights), 0.0)], [])
    return report(equation, refined, Extras(found.function), tolerance=1.0)


class _Gaps:
    """How far a solution on fixed nodes is from another, overall and in each estimate."""

    def __init__(self, found: Discrete, ours: Solution, theirs: Solution) -> None:
        equation, nodes = ours.equation, found.operator.nodes
        is_allowed = Box(*theirs.window).contains(nodes) | (ours.mass is not None)
        x = nodes[:, sample_nodes(np.abs(found.values[:, 0]), is_allowed)]
        x = np.hstack([x, Box(*theirs.window).scatter(x.shape[1] // 2 + 64)])  # between the nodes it can be far worse
        sampled = [Sampled(one.values(x), one.all_eigenvalues if one.eigenvalues else None) for one in (ours, theirs)]
        self.estimates, self.overall = Estimates(), distance(sampled[1], sampled[0], equation.modes)
        for name in (*NAMES, "eigenvalues"):
            if getattr(ours, name) is not None and getattr(theirs, name) is not None:
                setattr(self.estimates, name, np.abs(np.subtract(getattr(ours, name), getattr(theirs, name))))
        if equation.forcing is None and equation.modes == 1:  # the scale counts too
            gaps = np.abs(sampled[0].values - sampled[1].values)
            self.overall = max(self.overall, float(gaps.max() / np.abs(sampled[1].values).max()))
        if self.estimates.mass is not None:
            size = found.operator.weights @ np.abs(found.values[:, 0])
            cancellation = abs(found.operator.weights @ found.values[:, 0]) / size
            self.overall = max(self.overall, float(self.estimates.mass * cancellation / (abs(ours.mass or 0) + TINY)))


def _errors(ours: Solution, gaps: _Gaps, theirs: Solution, margin: float, overall: float) -> Estimates:
    """Each estimate's absolute error: `margin` times its gap from the other solution's, with that one's own."""
    errors = Estimates()
    for name in (*NAMES, "eigenvalues"):
        value, gap = getattr(ours, name), getattr(gaps.estimates, name)
        if value is None:
            continue
        scale = np.sqrt(np.abs(ours.variance or 1.0)) if name == "mean" else np.abs(value).max()
        known = getattr(theirs.errors, name)
        # Where the other solution has no such estimate, it is infinite or unknown, and ours is an artefact of the cut.
        error = scale * np.ones(np.shape(value)) if gap is None else margin * gap + np.add(known, 1e-14 * scale)
        setattr(errors, name, np.maximum(error, 0 if theirs.error else overall * scale).tolist())
    return errors


def _measured(
    equation: Equation, settings: NystromSettings, box: Box, found: Discrete, ours: Solution
) -> tuple[float, Estimates]:
    """The error against the refined solution. If that is no better than this one, against fewer nodes too."""
    assert settings.nodes is not None
    reference, lower_bound = _reference(equation), 0.0
    if reference is not None and reference.error is not None:
        gaps = _Gaps(found, ours, reference)
        error = _MARGIN * gaps.overall + reference.error
        if reference.converged or reference.error < gaps.overall:
            return error, _errors(ours, gaps, reference, _MARGIN, error)
        lower_bound = gaps.overall - reference.error
    # The second solve also moves any cut of the domain, so that the gap shows what the cut costs.
    margin = 0.1 * (box.high - box.low)
    wider = Box(np.maximum(equation.domain.low, box.low - margin), np.minimum(equation.domain.high, box.high + margin))
    try:
        coarse = _unassessed(equation, _solve(equation, settings, wider, _other_count(settings.nodes)))
    except Fe2kindError:
        return np.inf, Estimates()
    gaps = _Gaps(found, ours, coarse)
    error = max(_COARSE_MARGIN * gaps.overall, lower_bound) + 1e-14
    if reference is not None and {Code.UNSEEN_MASS, Code.SEPARATE_WELLS} & set(reference.warning_codes):
        error = max(error, reference.error or 0)
    return error, _errors(ours, gaps, coarse, _COARSE_MARGIN, min(error, LARGEST_ERROR))


def _answers(solution: Solution, inquiry: Inquiry) -> dict[str, Answer]:
    """Each quantity on the fixed nodes, with its distance from that of a refined solution as its error."""
    equation, answers = solution.equation, plain_answers(solution, inquiry.quantities)
    context = Context(np.random.default_rng(0), inquiry=inquiry)
    try:
        refined = adaptive.solve(equation, adaptive.default_tolerance(equation), context, effort=0.5).report or {}
    except SolveError:
        return answers
    for name, theirs in refined.items():
        if theirs["value"] is not None and theirs["error"] is not None:
            gap = abs(answers[name].value - complex(theirs["value"], theirs.get("imag", 0)))
            answers[name] = answers[name]._replace(error=_MARGIN * gap + theirs["error"])
    return answers


def solve(equation: Equation, settings: NystromSettings, inquiry: Inquiry | None) -> Solution:
    assert settings.nodes is not None
    box, tolerance = _box(equation, settings), settings.tolerance or _USABLE
    found = _solve(equation, settings, box, settings.nodes)
    solution = _unassessed(equation, found)
    error, errors = _measured(equation, settings, box, found, solution)
    error = min(LARGEST_ERROR, max(error, solution.error or 0))
    weights = np.array([weights for _, weights in _axes(settings.rule, box, settings.nodes)])
    arrays = solution.arrays | {"axis_weights": weights, "trace_error": np.array([error])}
    cause = Finding(Code.TOLERANCE_MISSED, "raise 'nodes', or leave it out to refine automatically")
    findings = [missed(error, tolerance, cause)] if error > tolerance else []
    solution = judge(replace(solution, error=error, errors=errors, arrays=arrays), findings)
    if inquiry is None or not inquiry.quantities:
        return solution
    answers = _answers(solution, inquiry)
    return judge(with_answers(solution, answers), findings_on(answers, tolerance))
