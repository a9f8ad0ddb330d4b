"""Read values and integrals off a system's solution."""

from functools import partial

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.callables import from_callable
from fe2kind_cli.equation.domains.states import label_indices
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.complexes import parts
from fe2kind_cli.formula.graph import Expr, substitute, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.operators.coupled import SystemOperator
from fe2kind_cli.operators.series import supplied
from fe2kind_cli.quadrature.panels import panel_of
from fe2kind_cli.quadrature.rows import RowIntegrals, integrate_rows
from fe2kind_cli.questions.fields import StateIntegrand, field, in_states
from fe2kind_cli.questions.integrands import Integrand
from fe2kind_cli.questions.quantities import Evaluation
from fe2kind_cli.solvers.nystrom.reading import Reader, Subject
from fe2kind_cli.solvers.nystrom.system.moments import own_points

_INSIDE = 1e-11  # of its panel: where the formulas have no value at a point, as at a wall, u is read this far from it


class SystemReader(Reader):
    """Values alone. For a derivative it is given the sums of the tails that a bounded reader chose."""

    def __init__(self, subject: Subject, operator: SystemOperator) -> None:
        super().__init__(subject)
        solution = subject.solution
        self.operator, self._pieces = operator, operator.pieces(solution.u[:, None])
        self._function = operator.function(solution.u[:, None], np.array([solution.factor]))
        self.multipliers: dict[tuple[int, int], Floats] = {}  # by functional and state: (panels,)

    def u_at(self, x: Floats) -> Floats:
        return self._function.values(self.equation, x)[:, 0]

    def _located(self, point: Floats) -> tuple[int, int, Floats]:
        """A point's state, its label and its continuous coordinates."""
        state, _, own = next(self.operator.system.domain.split(point))
        unknown = self.operator.system.unknowns[state]
        return state, int(label_indices(unknown.state.box, own)[0]), unknown.continuous(own)

    def _row_for(self, state: int, label: int, x: Floats) -> tuple[Floats, Evaluation]:
        """u at the point as a row times the nodes' values, plus a reading that does not depend on them."""
        operator, panels, factor = self.operator, self.operator.spaces[state].panels, self.solution.factor
        if not operator.system.unknowns[state].box.dimension:
            return 1.0 * (np.arange(operator.size) == operator.starts[state] + label), Evaluation(0.0)
        try:
            row, noise = operator.row_at(state, label, x)
        except InputError:
            if panels is None:
                raise
            x = x + _INSIDE * (panels.middles[panel_of(panels.edges, x[0])] - x)
            row, noise = operator.row_at(state, label, x)
        forcing = supplied(operator.system, state, np.array([label]), x)[0]
        return factor * row, Evaluation(forcing, abs(factor) * float(noise @ np.abs(self.solution.u)))

    def value_at(self, index: int, point: Floats) -> Evaluation:
        row, rest = self._row_for(*self._located(point))
        return Evaluation(row @ self.solution.u + rest.value)

    def _left_in(self, state: int, labels: Ints, x: Floats) -> Floats:
        return self.left_at(self.operator.system.joined(state, labels, x))

    def _on_line(self, state: int, is_left: bool, is_linear: bool, x: Floats, labels: Floats) -> Floats:
        edges, at = self._pieces[state].edges, (labels.ravel().astype(int), x.ravel())
        assert edges is not None
        if is_left:
            return self._left_in(state, at[0], at[1][None]).reshape(x.shape)
        values = self._pieces[state].polynomial(*at)[:, 0] * ((at[1] >= edges[0]) & (at[1] <= edges[-1]))
        return (values if is_linear else self.admissible(values)).reshape(x.shape)

    def _integrated(self, expression: Expr, integrand: StateIntegrand, edges: Floats) -> RowIntegrals:
        """Over each panel, with a row for each label, so that the integrand's own jumps and poles are cut at."""
        unknown = self.operator.system.unknowns[integrand.host]
        whole = unknown.state.box.whole
        seen = {variable("x", int(whole.argmin())): variable("y", 0)}
        seen |= {variable("x", int(axis)): variable("x", 1 + row) for row, axis in enumerate(np.flatnonzero(whole))}
        for state, is_left in integrand.fields:
            on_line = partial(self._on_line, state, is_left, integrand.is_linear)
            values = from_callable(on_line, {"y": edges[:1], "x": np.zeros(1)})
            seen |= zip(field(state, is_left), parts(values), strict=True)
        rows = np.vstack([np.arange(unknown.count), unknown.labels])
        return integrate_rows(Kernel(substitute(expression, seen), 1), rows, edges)

    def _by_panel(self, integrand: StateIntegrand) -> tuple[Floats, Floats]:
        """The integral over each of the host's panels in each label, and its error. The end ones take the rest."""
        own = self._pieces[integrand.host].edges
        assert own is not None
        edges = np.unique(np.concatenate([self._pieces[state].edges for state in integrand.states]))
        found = self._integrated(integrand.expression, integrand, edges)
        starts = np.append(0, np.searchsorted(edges, own[1:-1]))
        values, errors = found.moments[:, :, 0], np.sum(found[1:], axis=0)
        return np.add.reduceat(values, starts, axis=1), np.add.reduceat(errors, starts, axis=1)

    def _at_points(self, expression: Expr, integrand: StateIntegrand, x: Floats | None, u: Floats) -> Floats:
        """At the host's nodes, or at other points in each of its labels, where its own values are u."""
        operator = self.operator
        at = operator.points(integrand.host, x)
        coordinates = dict(enumerate(own_points(operator, integrand.host, x)))
        for state, is_left in integrand.fields:
            if is_left:
                values = self._left_in(state, *at)
            else:
                values = u if state == integrand.host else self.u_at(operator.system.joined(state, *at))
                values = values if integrand.is_linear else self.admissible(values)
            coordinates |= zip((part.value for part in field(state, is_left)), (values.real, values.imag), strict=True)
        return np.broadcast_to(Program([expression])(coordinates)[0], u.shape)

    def _terms(self, integrand: StateIntegrand) -> Floats:
        span = self.operator.span(integrand.host)
        return self.operator.weights[span] * self._at_points(
            integrand.expression, integrand, None, self.solution.u[span]
        )

    def integral(self, index: int, integrand: Integrand) -> Evaluation:
        value = 0.0
        for one in in_states(integrand.expression, len(self._pieces)):
            if self.operator.spaces[one.host].panels is None:
                value += self._terms(one).sum()
            else:
                value += (self._by_panel(one)[0] * self.multipliers.get((index, one.host), 1)).sum()
        return Evaluation(value)
