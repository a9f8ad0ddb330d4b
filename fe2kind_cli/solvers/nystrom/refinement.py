"""The one loop of `nystrom`: solve, assess, refine, and stop for a reason."""

import math
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.context import Context
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import Fe2kindError, SolveError
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.costs import TooLargeError
from fe2kind_cli.operators.discrete import Discrete, Driver, OutOfRangeError, singular
from fe2kind_cli.operators.functions import Function
from fe2kind_cli.questions.quantities import Answer
from fe2kind_cli.solvers.nystrom.moments import Moments
from fe2kind_cli.solvers.nystrom.questions.evaluator import Evaluator
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding

_OPTIONAL_SHARE = 0.2  # the share of the budget that slowly converging moments may use once the tolerance is met
_ROUNDS = 80  # enough to grade panels down to rounding at a singularity
_PATIENCE = 10  # rounds in which the error must halve
_SMALL = 600  # nodes: below this a round is too cheap to give up on
_SWAMPED = 0.01  # an equation whose rounding error reaches this, with an ill-conditioned matrix, is singular
_SINGULAR_CONDITION = 1e10  # from here on a matrix counts as ill-conditioned in that sense
_SINGULAR_ROUNDS = 3  # too few nodes can make a sound equation look singular, but not so many times in a row
_ILL_CONDITIONED = 1e4  # from here on the nearness of an eigenvalue is given as the cause of rounding errors
_USELESS = 0.03  # a tolerance is not suggested above this
LARGEST_ERROR = 1e3  # a larger estimate says no more, and JSON has no infinity


@dataclass(frozen=True, kw_only=True, eq=False)
class Assessment:
    """How good a discrete solution is. Errors are relative, as `tolerance` is."""

    discrete: Discrete
    error: float
    floor: float  # the part of it that is rounding, which no refinement removes
    moments: Moments
    eigenvalue_errors: list[float] | None = None  # absolute
    from_formula: bool = False  # the floor comes mostly from the formulas' own rounding
    unresolved: bool = False  # or from row integrals that were given up
    truncated: bool = False  # the error comes mostly from cutting off an infinite end
    optional_error: float = 0.0  # the error of slowly converging moments, which is reduced while that is cheap
    evaluator: Evaluator | None = None
    answers: dict[str, Answer] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)  # what was seen that explains a large error


A = TypeVar("A", bound=Assessment)


class Step(NamedTuple):
    """A finer layout, and how many times the last round's work it is expected to take."""

    layout: Any
    growth: float


class Extras(NamedTuple):
    """What only the scheme knows of its result."""

    function: Function
    residual: float | None = None
    details: dict[str, Any] | None = None
    window: Floats | None = None


class NodeErrors(NamedTuple):
    """The first mode's errors around each node. Each is (n,)."""

    errors: Floats
    scale: Floats  # what they are relative to
    core: Mask  # the nodes at which the stated error holds in any case


class Scheme(Protocol[A]):
    """A family of operators, with its own way to estimate an error and to choose the next of them."""

    equation: Equation
    tolerance: float

    def first(self) -> Operator: ...

    def assess(self, discrete: Discrete) -> A: ...

    def next_step(self, assessment: A) -> Step | str:
        """A finer layout, or the reason why there is none."""

    def limit_advice(self) -> str:
        """What else to try when the budget runs out, as a clause."""

    def extras(self, best: A) -> Extras: ...

    def completed(self, solution: Solution, best: A) -> Solution:
        """With whatever can only be measured on the finished solution."""

    def node_errors(self, best: A) -> NodeErrors: ...


class Refined(NamedTuple, Generic[A]):
    best: A
    history: list[tuple[int, float]]  # nodes and error, up to the best round
    findings: list[Finding]


def _is_better(new: Assessment, old: Assessment, tolerance: float) -> bool:
    if old.error <= tolerance:
        return new.error <= tolerance and new.optional_error <= old.optional_error
    return new.error <= old.error or not old.error < 1  # an estimate above 1 orders nothing


def _looks_singular(assessment: Assessment) -> bool:
    resolvent = assessment.discrete.resolvent
    swamped = not assessment.floor < _SWAMPED and not (assessment.truncated or assessment.unresolved)
    is_linear = assessment.discrete.operator.equation.nonlinear is None
    return is_linear and resolvent is not None and swamped and resolvent.condition > _SINGULAR_CONDITION


def _has_stalled(history: list[tuple[int, float]]) -> bool:
    errors = [error for _, error in history]
    if len(errors) <= _PATIENCE or history[-1][0] <= _SMALL:
        return False
    best_before = min(errors[:-_PATIENCE])
    return best_before < 1 and min(errors[-_PATIENCE:]) > best_before / 2


def _rounding_cause(equation: Equation, assessment: Assessment) -> Finding:
    resolvent = assessment.discrete.resolvent
    if len(equation.wells) > 1 and resolvent is None and equation.modes == 1:
        return Finding(Code.SEPARATE_WELLS, "rounding decides how the wells share the solution")
    if assessment.from_formula:
        return Finding(
            Code.ROUNDING,
            "rounding in the formulas allows no better. They subtract nearly equal numbers, or x is far from 0 for "
            "its scale: rewrite them, or shift x",
        )
    if resolvent is not None and resolvent.condition > _ILL_CONDITIONED:
        cause = "1/λ is near an eigenvalue" if equation.nonlinear is None else "the Jacobian is nearly singular"
        return Finding(Code.ROUNDING, f"{cause}, so rounding errors allow no better")
    if resolvent is None and not assessment.floor < _SWAMPED:
        return Finding(
            Code.ROUNDING,
            "another eigenvalue equals the first, or nearly, so rounding decides between their eigenfunctions",
        )
    return Finding(Code.ROUNDING, "rounding errors allow no better")


def _limit_cause(scheme: Scheme[Any], assessment: Assessment) -> Finding:
    if assessment.truncated:
        cause = "the solution does not settle as the infinite domain is cut further out. Try a finite domain"
    else:
        cause = f"the refinement ran into its limits of nodes and work{scheme.limit_advice()}"
    return Finding(Code.TOLERANCE_MISSED, cause)


def _round_up(error: float) -> float:
    unit = 10.0 ** math.floor(math.log10(error))
    return unit * math.ceil(1.5 * error / unit)


def missed(error: float, tolerance: float, cause: Finding) -> Finding:
    """The finding of a result that is short of its tolerance, with a tolerance that it would meet if one is of use."""
    size = f"{error:.1e}" if error < 1 else "as large as the solution"
    advice = f" 'tolerance: {_round_up(error):.0e}' accepts it." if error < _USELESS else ""
    sentence = f"The estimated error is {size}, above the tolerance of {tolerance:.1e}: {cause.sentence}.{advice}"
    return Finding(cause.code, sentence)


class _Loop(Generic[A]):
    def __init__(self, scheme: Scheme[A], solve: Driver, context: Context) -> None:
        self._scheme, self._solve, self._context = scheme, solve, context
        self.history: list[tuple[int, float]] = []
        self._singular_rounds, self._floor_before = 0, math.inf
        self._operator = scheme.first()
        self._round_cost = self._operator.work.spent
        try:
            self.best = self._current = self._assess(None)
        except TooLargeError:
            raise SolveError("even the first nodes need more work than is allowed. Ask for fewer 'modes'.") from None
        self.best_round = 1
        self._round_cost = self._operator.work.spent

    def _assess(self, before: Discrete | None) -> A:
        self._context.progress(f"{self._operator.size:,} nodes", None)
        assessment = self._scheme.assess(self._solve(self._operator, before))
        self.history.append((self._operator.size, min(LARGEST_ERROR, assessment.error)))
        self._singular_rounds = self._singular_rounds + 1 if _looks_singular(assessment) else 0
        return assessment

    @property
    def _is_rounding(self) -> bool:
        current = self._current
        return current.error < 2 * current.floor and current.floor > self._scheme.tolerance / 2

    def _why_stop(self) -> Finding | None:
        """Why the tolerance is out of reach, if that is plain by now."""
        if self._singular_rounds == _SINGULAR_ROUNDS or (self._singular_rounds and self._is_rounding):
            raise singular(self._scheme.equation)
        # Coarse nodes can overstate what rounding does, so it is believed once refining has not halved it.
        is_confirmed = self._current.floor > self._floor_before / 2
        if (self._is_rounding and is_confirmed) or _has_stalled(self.history) or len(self.history) == _ROUNDS:
            return self._cause()
        return None

    def _cause(self) -> Finding:
        if self._is_rounding and self._current.unresolved:
            return Finding(
                Code.TOLERANCE_MISSED, "the kernel varies too fast in y to be integrated within the limits of work"
            )
        if self._is_rounding:
            return _rounding_cause(self._scheme.equation, self._current)
        return _limit_cause(self._scheme, self._current)

    def _advance(self, allowance: float) -> Finding | None:
        """One more round, if it can be had for that much work; else the reason why not."""
        step, work = self._scheme.next_step(self._current), self._operator.work
        if isinstance(step, str):
            return self._cause() if self._is_rounding else Finding(Code.TOLERANCE_MISSED, step)
        if self._round_cost * step.growth > allowance:
            return self._cause()
        before, self._floor_before = work.spent, self._current.floor
        try:
            self._operator = self._operator.refined(step.layout)
            self._current = self._assess(self._current.discrete)
        except (TooLargeError, OutOfRangeError):
            return self._cause()
        self._round_cost = work.spent - before
        if _is_better(self._current, self.best, self._scheme.tolerance):
            self.best, self.best_round = self._current, len(self.history)
        return None

    def reach_tolerance(self) -> Finding | None:
        while not self.best.error <= self._scheme.tolerance:
            if cause := self._why_stop() or self._advance(self._operator.work.left):
                return cause
        return None

    def improve(self) -> None:
        """Nothing that goes wrong here costs the result that is in hand."""
        work = self._operator.work
        end = min(work.limit, work.spent + _OPTIONAL_SHARE * work.limit)
        try:
            while self.best.optional_error > self._scheme.tolerance:
                if self._why_stop() or self._advance(end - work.spent):
                    return
        except Fe2kindError:
            return


def refine(scheme: Scheme[A], solve: Driver, context: Context, improve: bool = True) -> Refined[A]:
    """Solve, assess and refine until the tolerance is met, or is plainly out of reach.

    scheme: chooses the nodes and estimates the error. solve: finds the solution on given nodes.
    improve: once the tolerance is met, go on for a while with the errors that it does not cover.
    """
    loop, findings = _Loop(scheme, solve, context), []
    if cause := loop.reach_tolerance():
        findings = [missed(loop.best.error, scheme.tolerance, cause), *loop.best.findings]
    elif improve:
        loop.improve()
    return Refined(loop.best, loop.history[: loop.best_round], findings)
