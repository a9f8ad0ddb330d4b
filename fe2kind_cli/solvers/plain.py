"""Read quantities off any solution, knowing nothing of how it was made."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from fe2kind_cli.arrays import Floats, Scalar
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.domains.points import Rule, composite_gauss
from fe2kind_cli.operators.discrete import as_real_as_it_is
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.quadrature.layout import reaching_edges
from fe2kind_cli.quadrature.rules import PARTS, window_edges, window_rule
from fe2kind_cli.questions.integrands import Integrand
from fe2kind_cli.questions.quantities import Answer, Evaluation, Quantities, point_of
from fe2kind_cli.questions.roots import sign_change
from fe2kind_cli.questions.scope import Functional, FunctionalKind
from fe2kind_cli.solvers.solution import Estimates, Solution

_PANELS = (96, 61)  # of two rules on a line, which share no edge, so that they meet a jump differently
_PLANE_NODES = (44, 31)


class PlainEvaluator:
    """Called with a functional, it gives the evaluation. Its error is that of the rule, and `relative` of its size."""

    def __init__(
        self,
        solution: Solution,
        quantities: Quantities,
        relative: float,
        u_at: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self.solution, self._quantities, self._relative = solution, quantities, relative
        self._u_at = u_at or (lambda x: as_real_as_it_is(solution.values(x)[:, 0]))

    @cached_property
    def _rules(self) -> list[Rule]:
        """One to integrate with, and in one or two dimensions another to check it by."""
        solution, equation = self.solution, self.solution.equation
        if equation.dimension == 1:
            edges = [reaching_edges(equation.domain, window_edges(equation, solution.window, n)) for n in _PANELS]
            return [(x[None], weights) for x, weights in (composite_gauss(one, 8) for one in edges)]
        if equation.dimension == 2 and isinstance(equation.domain, Box):
            box = replace(equation.domain, low=solution.window[0], high=solution.window[1])
            return [box.rule(count) for count in _PLANE_NODES]
        return [window_rule(equation, solution.window, solution.mean, solution.covariance)]

    @cached_property
    def _on_rules(self) -> list[Floats]:
        return [self._u_at(nodes) for nodes, _ in self._rules]

    def _inside(self, nodes: Floats) -> Floats | float:
        """A region is solved on the box around it, but its integrals end at its boundary."""
        return self._quantities.domain.contains(nodes) if self._quantities.domain.kind == "region" else 1.0

    def _by_rule(self, integrand: Integrand) -> Evaluation:
        terms = []
        for (nodes, weights), u in zip(self._rules, self._on_rules, strict=True):
            values = integrand.at(nodes, u)
            values = np.where(u == 0, np.nan_to_num(values), values)  # 0·log 0, where u has underflowed
            terms.append(values * weights * self._inside(nodes))
        if len(terms) > 1:
            error = 2 * abs(terms[0].sum() - terms[1].sum())
        else:
            error = np.sqrt(PARTS) * np.std([terms[0][part::PARTS].sum() for part in range(PARTS)], ddof=1)
        return Evaluation(terms[0].sum(), error, np.abs(terms[0]).sum())

    def integral(self, index: int, integrand: Integrand) -> Evaluation:
        function, factor = self.solution.function, self.solution.factor
        if integrand.is_linear and isinstance(function, KernelSum) and len(function.nodes) > 1 and factor:
            terms = integrand.at(function.nodes, function.weights[:, 0] / factor)
            return Evaluation(terms.sum(), size=np.abs(terms).sum())
        return self._by_rule(integrand)

    def value_at(self, index: int, point: Floats) -> Evaluation:
        return Evaluation(self._u_at(point)[0])

    def _estimate(self, index: int, functional: Functional) -> Evaluation:
        name = "eigenvalues" if functional.kind is FunctionalKind.EIGENVALUE else functional.kind.value
        if getattr(self.solution, name) is None:
            raise self._quantities.fault(index, f"the solution has no {name}.")
        stated = getattr(self.solution.stderr or self.solution.errors or Estimates(), name)
        values = self.solution.all_eigenvalues if name == "eigenvalues" else np.ravel(getattr(self.solution, name))
        value: Scalar = values[functional.axis]
        size = abs(value) + (np.sqrt(np.abs(self.solution.variance or [0])).max() if name == "mean" else 0)
        return Evaluation(value, self._relative * size if stated is None else np.ravel(stated)[functional.axis], size)

    def _root(self, index: int, functional: Functional) -> Evaluation:
        """Its error is how far it moves when u is raised by its own."""
        formula, low, high = functional.arguments
        function = Integrand(formula, 1)
        root = sign_change(lambda x: function.at(x[None], self._u_at(x[None])).real, low.value, high.value)
        if isinstance(root, str):
            raise self._quantities.fault(index, root)
        x = np.array([[root.place]])
        u = self.value_at(index, x)
        raised = u.value + u.error + self._relative * abs(u.value)
        return Evaluation(
            root.place, abs(function.at(x, np.array([raised]))[0]) / root.slope, abs(high.value - low.value)
        )

    def __call__(self, index: int, functional: Functional) -> Evaluation:
        if functional.kind is FunctionalKind.ROOT:
            return self._root(index, functional)
        if functional.kind is FunctionalKind.VALUE:
            self._quantities.require_inside(index, point_of(functional))
            evaluation = self.value_at(index, self.solution.equation.domain.clip(point_of(functional)))
        elif functional.kind is FunctionalKind.INTEGRAL:
            evaluation = self.integral(index, Integrand(functional.arguments[0], self.solution.equation.dimension))
        else:
            return self._estimate(index, functional)
        return evaluation._replace(
            error=evaluation.error + self._relative * max(evaluation.size, abs(evaluation.value))
        )


def plain_answers(solution: Solution, quantities: Quantities) -> dict[str, Answer]:
    """Their errors follow from the solution's own. If it states none, theirs are not known either."""
    evaluator = PlainEvaluator(solution, quantities, np.inf if solution.error is None else solution.error)
    return quantities.graphs(solution.is_complex).answers(evaluator)


def with_answers(solution: Solution, answers: dict[str, Answer]) -> Solution:
    return replace(solution, report={name: answer.as_record() for name, answer in answers.items()})
