"""Read values and integrals off a solution on a grid. Their errors come from comparing grids."""

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.points import Rule
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.questions.integrands import Integrand
from fe2kind_cli.questions.quantities import Evaluation
from fe2kind_cli.solvers.nystrom.reading import Reader, Subject


class GridReader(Reader):
    """Values alone. An integral is taken on the grid's own nodes, or on `rule` if one is given."""

    def __init__(self, subject: Subject, subtract: bool, rule: Rule | None = None) -> None:
        super().__init__(subject)
        equation, solution = subject.equation, subject.solution
        masses, factors = (solution.factor * solution.weights * solution.u)[:, None], np.array([solution.factor])
        self.function = KernelSum(solution.nodes, masses, *((solution.weights, factors) if subtract else ()))
        self._nodes, self._weights = (solution.nodes, solution.weights) if rule is None else rule
        self._u = solution.u if rule is None else self.function.values(equation, self._nodes)[:, 0]
        self._left: Floats | None = None
        self.terms: dict[int, Floats] = {}  # each integral's, at the nodes

    def u_at(self, x: Floats) -> Floats:
        return self.function.values(self.equation, x)[:, 0]

    def value_at(self, index: int, point: Floats) -> Evaluation:
        return Evaluation(self.u_at(point)[0], size=float(np.abs(self.solution.u).max()))

    def _left_at_nodes(self) -> Floats:
        assert self._raw_left is not None
        if self._left is None:
            self._left = self._raw_left.values(self._nodes)
        return np.asarray(self._left / self.normaliser().value)

    def integral(self, index: int, integrand: Integrand) -> Evaluation:
        u = self._u if integrand.is_linear else self.admissible(self._u)
        terms = self._weights * integrand.at(self._nodes, u, self._left_at_nodes() if integrand.uses_left else None)
        if not np.isfinite(terms).all():
            self.infinite[index] = "the integrand is infinite or NaN in the domain."
            terms = np.nan_to_num(terms, posinf=0, neginf=0)
        self.terms.setdefault(index, terms)
        return Evaluation(terms.sum(), size=float(np.abs(terms).sum()))
