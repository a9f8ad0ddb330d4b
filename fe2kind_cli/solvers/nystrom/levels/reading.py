"""Read quantities off a level's solution, and carry that over to a slightly changed equation."""

from dataclasses import dataclass

import numpy as np

from fe2kind_cli.arrays import Floats, Scalar
from fe2kind_cli.equation.domains.points import Rule
from fe2kind_cli.equation.domains.shapes import Shape, joined
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.cancellation import without_cancellation
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.formula.switches import Kind, find_switches
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.fourier import UnsuitedError
from fe2kind_cli.operators.levels import LevelOperator
from fe2kind_cli.questions.integrands import Integrand
from fe2kind_cli.questions.quantities import Evaluation, Quantities
from fe2kind_cli.solvers.nystrom.moments import Moments
from fe2kind_cli.solvers.nystrom.reading import Left, Reader, Subject, renormalised

_FINER = {1: 100, 2: 4, 3: 1.5}  # than the nodes' spacing, by the shape's dimension: the rule for a rough integrand


def has_breaks(integrand: Expr) -> bool:
    return any(kind >= Kind.BREAK for kind in find_switches(without_cancellation(integrand)).values())


def fine_rule(operator: LevelOperator, more: int) -> Rule:
    shape = operator.equation.domain
    assert isinstance(shape, Shape)
    return joined(shape.batches(operator.spacing / _FINER.get(shape.own_dimension, 1) / (1 + more / 7), more))


class LevelReader(Reader):
    """Values alone. An integral is taken on the operator's own nodes, unless it is rough and a `rule` is given."""

    def __init__(self, subject: Subject, operator: LevelOperator, rule: Rule | None = None) -> None:
        super().__init__(subject)
        self._operator, self._rule = operator, rule
        self._function = operator.function(self.solution.u[:, None], np.array([self.solution.factor]))

    def u_at(self, x: Floats) -> Floats:
        return self._function.values(self.equation, x)[:, 0]

    def value_at(self, index: int, point: Floats) -> Evaluation:
        return Evaluation(self.u_at(point)[0], size=float(np.abs(self.solution.u).max()))

    def _terms(self, integrand: Integrand, nodes: Floats, weights: Floats, u: Floats) -> Floats:
        left = self.left_at(nodes) if integrand.uses_left else None
        return np.asarray(weights * integrand.at(nodes, u if integrand.is_linear else self.admissible(u), left))

    def integral(self, index: int, integrand: Integrand) -> Evaluation:
        terms = self._terms(integrand, self.solution.nodes, self.solution.weights, self.solution.u)
        rule = self._rule if has_breaks(integrand.expression) else None
        if rule is None and not np.isfinite(terms).all() and isinstance(self.equation.domain, Shape):
            rule = fine_rule(self._operator, 0)  # some of a grid's nodes lie outside
        if rule is not None:
            terms = self._terms(integrand, *rule, self.u_at(rule[0]))
        if not np.isfinite(terms).all():
            self.infinite[index] = "the integrand is infinite or NaN in the domain."
            terms = np.nan_to_num(terms, posinf=0, neginf=0)
        return Evaluation(terms.sum(), size=float(np.abs(terms).sum()))


@dataclass
class MovableLevel:
    equation: Equation
    discrete: Discrete
    moments: Moments
    quantities: Quantities | None

    def moved(self, equations: list[Equation], quantities: list[Quantities]) -> list["MovedLevel"]:
        operator, found = self.discrete.operator, []
        assert isinstance(operator, LevelOperator)
        for equation, asked in zip(equations, quantities, strict=True):
            if _fixed_parts(equation, asked if self.quantities else None) != _fixed_parts(
                self.equation, self.quantities
            ):
                raise InputError("it moves the boundary or a jump, which the nodes of a shape cannot follow.")
            try:
                changed = operator.for_equation(equation)
            except UnsuitedError:
                raise InputError("it changes the form of the kernel.") from None
            found.append(MovedLevel(self, changed, changed.apply(self.discrete.first)))
        return found

    def roughness(self, change: Floats) -> float:
        """Nothing is known of it on these nodes."""
        return 0.0


def _fixed_parts(equation: Equation, quantities: Quantities | None) -> object:
    switches = [part.switches for part in (equation.kernel, equation.forcing) if part is not None]
    switches += [find_switches(integrand) for integrand in (quantities.integrands if quantities else ())]
    jumps = {node for found in switches for node, kind in found.items() if kind == Kind.JUMP}
    return (
        jumps,
        equation.domain.low.tolist(),
        equation.domain.high.tolist(),
        getattr(equation.domain, "condition", None),
    )


@dataclass
class MovedLevel:
    base: MovableLevel
    operator: LevelOperator
    product: Floats  # Ku

    @property
    def nodes(self) -> Floats:
        return self.operator.nodes

    def reader(self, u: Floats, factor: Scalar, quantities: Quantities, left: Left | None) -> LevelReader:
        base, operator = self.base, self.operator
        function, rule = operator.function(u[:, None], np.array([factor])), (operator.nodes, operator.weights)
        solution = renormalised(base.equation, base.discrete, base.moments, function, rule, u, factor)
        is_needed = any(map(has_breaks, quantities.integrands))
        subject = Subject(operator.equation, quantities, solution, left, base.equation)
        return LevelReader(subject, operator, fine_rule(operator, 0) if is_needed else None)
