"""`follow`: trace a branch of solutions in a parameter, and find its folds and its branch points."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.context import Context
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.costs import TooLargeError
from fe2kind_cli.operators.coupled import SystemOperator
from fe2kind_cli.operators.levels import LevelOperator
from fe2kind_cli.operators.nonlinear.iterate import Collocation, Iterate
from fe2kind_cli.operators.nonlinear.settled import CRITICAL, Character, Settled
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.questions.quantities import SIDES
from fe2kind_cli.solvers.nystrom.moments import Moments, weighted_median
from fe2kind_cli.solvers.nystrom.nonlinear.arclength import LONGEST_STEP, ON_THE_CURVE, Curve, Located, Point
from fe2kind_cli.solvers.nystrom.nonlinear.driver import character_of
from fe2kind_cli.solvers.nystrom.nonlinear.iteration import evaluated
from fe2kind_cli.solvers.nystrom.nonlinear.scheme import NonlinearScheme
from fe2kind_cli.solvers.nystrom.questions.evaluator import Evaluator
from fe2kind_cli.solvers.nystrom.questions.mode import FirstMode
from fe2kind_cli.solvers.nystrom.refinement import Assessment, Scheme
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding, judge

DRAWN = 1e-5  # the tolerance along the branch, whose points are for a diagram and for bracketing
_MOST_POINTS = 600  # a branch usually has thirty, and a closed loop would have no end
_MOST_ROUNDS, _MOST_NODES = 12, 2500  # at one point, since each of the others pays for its nodes too
_STEPPED = 1e-8  # and how near to the curve they are put
_UNBOUNDED = 1e6  # times u's first size, or 1
_NEARLY_SINGULAR = 0.05  # a smaller rate's direction is the branch's own, or nearly, and no error is measured in it
_FINER = 1.3  # a checking grid's spacing is this much smaller
_SAFETY = 3.0  # on the gap between a critical value and that on finer nodes
_ROUGH = 1e-2  # a point of the branch with a larger error may hide a fold


class Critical(NamedTuple):
    value: float
    error: float
    kind: str
    after: int  # the row of the branch that it follows


def _finer_everywhere(operator: Operator) -> Operator:
    if isinstance(operator, LevelOperator):
        return operator.refined(operator.resolution * operator.step)
    spaces = []
    for space in operator.spaces:
        layout = (
            space.panels.with_edges(space.panels.middles)
            if space.panels
            else space.grid and space.grid.finer(_FINER, 2)
        )
        spaces.append(space if layout is None else Space.of(layout))
    return operator.refined(spaces)


def _count_unstable(character: Character) -> int:
    return int((character.rates.values.real > CRITICAL).sum())


class Tracer:
    """inquiry: at the first value. scheme, start: those of the solution there."""

    def __init__(
        self, inquiry: Inquiry, scheme: Scheme[Any], start: Assessment, tolerance: float, context: Context
    ) -> None:
        assert inquiry.asked.follow is not None and isinstance(start.discrete, Settled)
        self._inquiry, self._scheme, self._tolerance, self._context = inquiry, scheme, tolerance, context
        self._name, self._ends, self._start, self._first_error = (
            inquiry.followed,
            inquiry.asked.follow.between,
            start.discrete,
            start.error,
        )
        self._equation_at = lru_cache(maxsize=8)(lambda p: inquiry.equation_at(self._name, p).by_states)
        self.names = [name for name in inquiry.asked.report or {} if name not in SIDES]
        self.rows: list[list[float]] = []
        self.critical: list[Critical] = []
        self.findings: list[Finding] = []

    def _curve(self, operator: Operator, tops: Floats, accuracy: float = ON_THE_CURVE) -> Curve:
        """On an operator's nodes. tops: the least size of each state."""

        @lru_cache(maxsize=4)
        def nodes_at(p: float) -> Collocation:
            equation = self._equation_at(p)
            if isinstance(operator, SystemOperator):
                return Collocation(operator.for_equation(equation, is_assessed=True))
            return Collocation(operator.for_equation(equation))

        def family(p: float, u: Floats) -> Iterate | None:
            try:
                return evaluated(nodes_at(p), u)
            except InputError:
                return None

        return Curve(family, self._ends, np.repeat(tops, np.diff(operator.starts)), accuracy)

    def _carried(self, point: Point, operator: Operator, tops: Floats) -> Point | None:
        """The same point on other nodes."""
        old = point.iterate.nodes.operator
        u = old.function(point.iterate.u[:, None], np.ones(1)).values(old.equation, operator.nodes)[:, 0]
        tangent = np.append(old.interpolate(point.tangent[:-1], operator.nodes), point.tangent[-1])
        held = (
            None
            if point.held is None or not point.held.size
            else np.transpose([old.interpolate(one, operator.nodes) for one in point.held.T])
        )
        across = np.append(0 * u, tangent[-1]) if point.p in self._ends else tangent
        found = self._curve(operator, tops).corrected(np.append(u, point.p), across, held)
        return found and (found._replace(p=point.p) if point.p in self._ends else found)

    def _resolved(self, point: Point, tops: Floats, tolerance: float) -> tuple[Point, Character, float]:
        """The point on nodes that are refined for it, with its error."""
        character, error = character_of(point.iterate), self._first_error
        if not isinstance(self._scheme, NonlinearScheme):  # a shape keeps the nodes of the first value
            return point._replace(held=character.family), character, error
        self._scheme.tolerance = tolerance
        for _ in range(_MOST_ROUNDS):
            rates, point = character.rates, point._replace(held=character.family)
            held = np.hstack([character.family, rates.vectors[:, np.abs(rates.values) < _NEARLY_SINGULAR]])
            assessment = self._scheme.assess(Settled.of(point.iterate, character, held=held))
            error = assessment.error
            step = None if error <= max(tolerance, 2 * assessment.floor) else self._scheme.next_step(assessment)
            if step is None or isinstance(step, str) or not np.isfinite(step.growth):
                break
            finer = point.iterate.nodes.operator.refined(step.layout)
            if finer.size > _MOST_NODES or (carried := self._carried(point, finer, tops)) is None:
                break
            point, character = carried, character_of(carried.iterate)
        return point._replace(held=character.family), character, error

    def _quantities(self, point: Point) -> list[float]:
        if not self.names:
            return []
        operator, u = point.iterate.nodes.operator, point.iterate.u
        centre = weighted_median(operator.nodes, operator.weights * np.abs(u))
        moments = Moments(centre, [operator.weights] * 3, [np.zeros(()), 0 * centre, 0 * centre])
        quantities = self._inquiry.at(self._name, point.p).quantities
        values = Evaluator(FirstMode(operator, u, 1.0, moments), quantities, None, DRAWN).values()
        return [values[name].real for name in self.names]

    def _record(self, point: Point, character: Character, error: float) -> None:
        nodes, u = point.iterate.nodes, point.iterate.u
        first = (u * nodes.is_central)[nodes.operator.span(0)]
        stable = not character.is_unstable
        self.rows.append([point.p, first[np.abs(first).argmax()], stable, min(error, 1e3), *self._quantities(point)])
        self._context.progress(f"{self._name} = {point.p:.6g}", None)

    def _critical(self, first: Point, second: Point, tops: Floats, crossing: int | None, kind: str) -> None:
        """Locate it on nodes that meet the tolerance, and again on finer ones.
        crossing: which rate passes 0, if p does not turn.
        """

        def rate(point: Point) -> float:
            return float(character_of(point.iterate).rates.values[crossing].real)

        def located(operator: Operator, bracket: tuple[Point, Point]) -> Located | None:
            ends = [self._carried(point, operator, tops) for point in bracket]
            if ends[0] is None or ends[1] is None:
                return None
            return self._curve(operator, tops).located(ends[0], ends[1], None if crossing is None else rate)

        point, _, own_error = self._resolved(second, tops, self._tolerance)
        operator, width = point.iterate.nodes.operator, abs(self._ends[1] - self._ends[0])
        found, gap = located(operator, (first, second)), abs(second.p - first.p) + LONGEST_STEP**2 * width
        while found is not None and gap > self._tolerance * abs(found.p) and operator.size < _MOST_NODES / 2:
            if (finer := located(operator := _finer_everywhere(operator), found.bracket)) is None:
                break
            found, gap = finer, abs(finer.p - found.p)
            if gap < found.error:
                break
        value = (first.p + second.p) / 2 if found is None else found.p
        error = _SAFETY * (gap + (0 if found is None else found.error)) + min(own_error, self._tolerance) * abs(value)
        if min(self._ends) - error <= value <= max(self._ends) + error:
            self.critical.append(Critical(value, error, kind, len(self.rows) - 1))

    def _look_between(self, first: Point, second: Point, before: Character, tops: Floats) -> None:
        """At a fold p turns and a rate passes 0. Where only one of the two happens, another branch crosses."""
        after = character_of(second.iterate)
        counts, has_turned = (
            (_count_unstable(before), _count_unstable(after)),
            first.tangent[-1] * second.tangent[-1] < 0,
        )
        crossing = (after if counts[1] > counts[0] else before).rates.values[min(counts) : max(counts)]
        has_crossed = bool((np.abs(crossing.imag) < _NEARLY_SINGULAR**2).any())  # a complex pair starts a cycle instead
        if has_turned or has_crossed:
            kind = "fold" if has_turned and has_crossed else "branch point"
            self._critical(first, second, tops, None if has_turned else min(counts), kind)

    def _stop(self, code: Code, cause: str) -> None:
        place = self.rows[-1][0] if self.rows else self._ends[0]
        self.findings.append(Finding(code, f"The branch was followed as far as {self._name} = {place:.8g}, {cause}."))

    def trace(self) -> None:
        start, step = self._start.iterate, LONGEST_STEP / 4
        tops = start.nodes.tops(start.u)[start.nodes.operator.starts[:-1]]
        direction, first_size = np.sign(self._ends[1] - self._ends[0]), tops.max()
        point = self._curve(start.nodes.operator, tops).at_value(
            start.u, self._ends[0], direction, self._start.character.family
        )
        point = point and point._replace(p=self._ends[0])
        while point is not None and len(self.rows) < _MOST_POINTS:
            point, character, error = self._resolved(point, tops, max(DRAWN, self._tolerance))
            self._record(point, character, error)
            nodes = point.iterate.nodes
            tops = np.maximum(tops, nodes.tops(point.iterate.u)[nodes.operator.starts[:-1]] * point.iterate.u.any())
            if len(self.rows) > 1 and point.p in self._ends:
                return
            if tops.max() > _UNBOUNDED * max(1, first_size):
                return self._stop(Code.UNBOUNDED_BRANCH, "where u grows without bound")
            if error > _ROUGH or (ahead := self._curve(nodes.operator, tops, _STEPPED).advanced(point, step)) is None:
                break
            self._look_between(point, ahead[0], character, tops)
            point, step = ahead
        return self._stop(Code.BRANCH_LOST, "and no further. It may have more critical values")


def with_branch(solution: Solution, tracer: Tracer, name: str) -> Solution:
    try:
        tracer.trace()
    except TooLargeError:
        tracer.findings.append(Finding(Code.BRANCH_LOST, "The branch needs more nodes than are allowed."))
    rows = np.array(tracer.rows, float).reshape(-1, 4 + len(tracer.names))
    columns = [name, "extreme", "stable", "error", *tracer.names]
    is_defined = np.isfinite(rows).all(axis=0)
    found = replace(
        solution,
        critical=[one.value for one in tracer.critical],
        critical_errors=[one.error for one in tracer.critical],
        critical_kinds=[one.kind for one in tracer.critical],
        details=solution.details
        | {"branch_columns": [one for one, kept in zip(columns, is_defined, strict=True) if kept]},
        arrays=solution.arrays
        | {"branch": rows[:, is_defined], "critical_rows": np.array([one.after for one in tracer.critical], int)},
    )
    return judge(found, tracer.findings)
