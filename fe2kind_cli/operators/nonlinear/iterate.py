"""A nonlinear equation's residual at the nodes, and its Jacobian."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Mask
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.nonlinear import EVERYWHERE
from fe2kind_cli.formula import unknowns
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.unknowns import state_of
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.costs import TooLargeError
from fe2kind_cli.operators.coupled import SystemOperator
from fe2kind_cli.operators.nonlinear.kernels import continued, kernel_terms, slopes_of
from fe2kind_cli.operators.nonlinear.trial import Local, Trial, formula_of
from fe2kind_cli.operators.term_rows import Rows, noise_on_nodes

MOST_NODES = 5000  # the Jacobian is dense
_CORE_WIDTHS = 8  # around the landmarks: the part of an infinite domain in which a state's size is measured
_SLIGHT = 1e-5  # of the largest value in any state: a smaller state is measured against this


class Collocation:
    """The nodes on which a nonlinear equation is solved, with the rows of its fixed kernels.

    operator: that of the equation's skeleton. A system's holds those rows already, and keeps them as it is refined.
    """

    def __init__(self, operator: Operator) -> None:
        if operator.size > MOST_NODES:
            raise TooLargeError
        assert operator.equation.nonlinear is not None
        self.operator, self.nonlinear = operator, operator.equation.nonlinear
        self.known = dict(self._rows_held()) if isinstance(operator, SystemOperator) else {}

    def _rows_held(self) -> Iterator[tuple[int, Rows]]:
        operator = self.operator
        assert isinstance(operator, SystemOperator)
        for index, integral in enumerate(self.nonlinear.integrals):
            if integral.target == EVERYWHERE or not integral.is_fixed:
                continue
            sides = [
                (operator.system.unknowns[s].count, operator.spaces[s].size) for s in (integral.target, integral.source)
            ]
            weights, noise = np.zeros((*sides[0], *sides[1])), None
            for term, blocks, integrals in (one for one in operator.couplings if one.term.integral == index):
                weights[term.rows, :, term.columns] = blocks
                if integrals is not None:
                    noise = np.zeros(weights.shape) if noise is None else noise
                    noise[term.rows, :, term.columns] = noise_on_nodes(integrals).reshape(blocks.shape)
            shape = np.prod(sides, axis=1)
            rows = Rows(weights.reshape(shape), None if noise is None else noise.reshape(shape))
            terms, source = (
                kernel_terms(operator.system, integral).terms,
                (integral.source, operator.spaces[integral.source]),
            )
            yield index, continued(operator.system, terms, source, (*operator.points(integral.target), None), rows)

    @cached_property
    def is_central(self) -> Mask:
        operator = self.operator
        is_bounded = operator.equation.domain.bounded
        return (
            np.ones(operator.size, bool)
            if is_bounded
            else operator.equation.core(_CORE_WIDTHS).contains(operator.nodes)
        )

    @cached_property
    def is_outer(self) -> Mask:
        """The nodes that lie over half way from the centre to where an infinite end is cut off."""
        operator, found = self.operator, np.zeros(self.operator.size, bool)
        for state, (unknown, space) in enumerate(zip(operator.system.unknowns, operator.spaces, strict=True)):
            if not unknown.box.bounded:
                low, high = space.nodes.min(axis=1), space.nodes.max(axis=1)
                centre = operator.equation.places[state][0].centre
                low = np.where(np.isinf(unknown.box.low), (low + centre) / 2, -np.inf)
                high = np.where(np.isinf(unknown.box.high), (high + centre) / 2, np.inf)
                operator.by_label(state, found)[:] = ~Box(low, high).contains(space.nodes)
        return found

    def tops(self, values: Floats) -> Floats:
        """(n,): the largest size of each node's state, near its centre."""
        found = np.maximum.reduceat(np.abs(values) * self.is_central, self.operator.starts[:-1])
        return np.repeat(
            np.maximum(found, _SLIGHT * found.max()) if found.any() else 1 + found, np.diff(self.operator.starts)
        )

    def guess(self, level: float) -> Floats:
        """The start, or else a constant."""
        operator, found = self.operator, np.full(self.operator.size, level)
        for state, start in enumerate(self.nonlinear.starts):
            if start is not None:
                x = operator.system.unknowns[state].points(*operator.points(state))
                found[operator.span(state)] = Program([start])(x)[0]
        return found

    def at(self, u: Floats, strength: float = 1.0) -> "Iterate":
        if self.operator.work.is_overdrawn:
            raise TooLargeError
        return Iterate(self, u, strength)


class Part(NamedTuple):
    """How one integral acts on the residual: in some of its rows, times the residual's slope by that integral."""

    integral: int
    span: slice
    slope: Floats
    rows: Rows


class Iterate:
    """Some values u at the nodes, which may be far from a solution."""

    def __init__(self, nodes: Collocation, u: Floats, strength: float) -> None:
        operator = nodes.operator
        self.nodes, self.u, self.strength = nodes, u, strength
        self.trial = trial = Trial(operator.equation, operator.spaces, u, operator.work, nodes.known, strength)
        self.locals: dict[int, Local] = {}
        for state, group in enumerate(nodes.nonlinear.groups):
            self.locals[state] = self.locals.get(group[0]) or trial.local(trial.nodes_of(state))
        self.residual = self.of_states([formula_of(one).value for one in nodes.nonlinear.residuals])

    def of_states(self, programs: list[Program]) -> Floats:
        """(n,): a formula for each state, at its nodes."""
        return np.concatenate([self.trial.in_x(one, self.locals[state])[0] for state, one in enumerate(programs)])

    @cached_property
    def inertia(self) -> Floats:
        """(n,): M in the flow M du/dt = -residual. It is 1 in an equation u = F(u), and 0 in a side condition."""
        return self.of_states([formula_of(one).value for one in self.nodes.nonlinear.inertias])

    @cached_property
    def scale(self) -> Floats:
        """(n,): what a change of each value is measured against."""
        return np.maximum(np.abs(self.u), self.nodes.tops(self.u))

    @cached_property
    def row_sizes(self) -> Floats:
        """(n,): what each residual is measured against: its change if every value changed by its scale."""
        return np.asarray(np.abs(self.jacobian) @ self.scale + np.abs(self.inertia) * self.scale + TINY)

    @cached_property
    def miss(self) -> float:
        """The largest relative residual."""
        return float(np.nan_to_num(np.abs(self.residual / self.row_sizes).max(), nan=np.inf))

    @cached_property
    def _chain(self) -> "_ChainRule":
        return _ChainRule(self)

    @property
    def jacobian(self) -> Floats:
        return self._chain.jacobian

    @property
    def parts(self) -> list[Part]:
        return self._chain.parts


class _ChainRule:
    """The Jacobian, from the outside in: the residuals' slopes by each integral are handed on to what that holds."""

    def __init__(self, iterate: Iterate) -> None:
        self._iterate, self._trial, size = iterate, iterate.trial, len(iterate.u)
        self.jacobian, self.parts = np.zeros((size, size)), list[Part]()
        self._slopes: dict[Expr, Floats] = {}  # (n,): of each row, by a variable's value at that row's own x
        for state, residual in enumerate(self._trial.nonlinear.residuals):
            formula = formula_of(residual)
            slopes = self._trial.in_x(formula.slopes, iterate.locals[state])
            for node, slope in zip(formula.variables, slopes, strict=True):
                self._add(node, self._trial.span(state), slope)
        for index in reversed(range(len(self._trial.densities))):
            self._through_integral(index)
        for node, gathered in self._slopes.items():
            self._on_values(node, gathered)
        np.nan_to_num(self.jacobian, copy=False, posinf=0, neginf=0)

    def _add(self, node: Expr, span: slice, slopes: Floats) -> None:
        self._slopes.setdefault(node, np.zeros(len(self.jacobian)))[span] += np.nan_to_num(slopes)

    def _on_values(self, node: Expr, slopes: Floats) -> None:
        state, trial = state_of(node) or 0, self._trial
        if not trial.system.unknowns[state].state.box.dimension:
            self.jacobian[:, trial.starts[state]] += slopes
            return
        for span in map(trial.span, trial.nonlinear.groups[state]):
            block = self.jacobian[span, trial.span(state)]
            block[np.diag_indices_from(block)] += slopes[span]

    def _hand_on(self, part: Part, node: Expr, weights: Floats, values: Floats) -> None:
        """The integral's slope by a variable is that of the weights times the values."""
        self._trial.work.entries(3 * weights.size)
        values = np.nan_to_num(values, posinf=0, neginf=0)
        if node.op == "y":
            self.jacobian[part.span, self._trial.span(state_of(node) or 0)] += part.slope[:, None] * (weights * values)
        else:
            self._add(node, part.span, part.slope * (weights @ values))

    def _through_integral(self, index: int) -> None:
        trial, slopes = self._trial, self._slopes.pop(unknowns.integral(index), None)
        integral = trial.nonlinear.integrals[index]
        if slopes is None:
            return
        span, local = slice(None), trial.numbers
        if integral.target != EVERYWHERE:
            span, local = trial.span(integral.target), self._iterate.locals[integral.target]
        part, density = Part(index, span, slopes[span], local.rows[index]), formula_of(integral.density)
        self.parts.append(part)
        for node, values in zip(density.variables, trial.in_y(density.slopes, integral.source), strict=True):
            self._hand_on(part, node, part.rows.weights, values)
        if not integral.is_fixed:
            decade = round(np.log10(self._iterate.nodes.tops(trial.u)[trial.starts[integral.source]]))
            for node, kernel in slopes_of(trial.system, integral, decade).items():
                self._hand_on(part, node, trial.rows(kernel, integral.source, local).weights, trial.densities[index])
