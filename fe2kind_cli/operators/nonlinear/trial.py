"""A trial function u, given at some nodes, with its densities and its integrals at any points."""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Ints
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.nonlinear import EVERYWHERE
from fe2kind_cli.formula import unknowns
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.unknowns import STRENGTH, at_x, at_y, unknowns_in
from fe2kind_cli.operators.nonlinear.kernels import KernelTerms, continued, kernel_terms
from fe2kind_cli.operators.pieces import Piece
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.operators.term_rows import Rows, rows_of
from fe2kind_cli.work import Work

_NUMBERS = 1 << 21  # that are held at a time
_LOCAL_STEPS = 30  # of Newton's method at single points, from a guess that may be the nearest node's value
_NUDGE, _SETTLED = 1e-7, 1e-14  # of a value: the step of a difference, and a change that ends the iteration

Values = dict[int, Any]  # by the axis of a coordinate, or of the variable that stands for an unknown


class Formula(NamedTuple):
    """What is needed of a residual or a density, compiled once."""

    value: Program
    rounding: Program
    variables: list[Expr]
    slopes: Program


@lru_cache(maxsize=256)
def formula_of(source: Expr) -> Formula:
    rewritten, variables = Kernel(source, 1), unknowns_in(source)
    slopes = [Kernel(slope, 1).expression for slope in derivatives(source, variables)]
    return Formula(rewritten.program, rewritten.rounding, variables, Program(slopes))


class Place(NamedTuple):
    """Points of a state, and so of all the states that have its domain."""

    state: int
    labels: Ints  # (m,)
    x: Floats  # (width, m)


class Local(NamedTuple):
    """All that the residuals at a place are formulas in, and the rows of the integrals there, by their numbers."""

    place: Place
    values: Values
    rows: dict[int, Rows]


_ANYWHERE = Place(EVERYWHERE, np.zeros(1, int), np.zeros((1, 1)))


class Trial:
    """u: (n,), by state and then by label. known: the rows of fixed kernels at the nodes, which all trials share.

    strength: the factor on the integrals.
    """

    def __init__(
        self,
        equation: Equation,
        spaces: Sequence[Space],
        u: Floats,
        work: Work | None = None,
        known: dict[int, Rows] | None = None,
        strength: float = 1.0,
    ) -> None:
        assert equation.nonlinear is not None
        self.equation, self.system, self.nonlinear = equation, equation.system, equation.nonlinear
        self.spaces, self.u, self.work, self._known = spaces, u, work or Work(), {} if known is None else known
        counts = [unknown.count * space.size for unknown, space in zip(self.system.unknowns, spaces, strict=True)]
        self.starts = np.cumsum([0, *counts])
        discrete = [state for state, one in enumerate(self.system.unknowns) if not one.state.box.dimension]
        numbers = {at_x(state).value: u[self.starts[state]] for state in discrete} | {STRENGTH.value: strength}
        self.numbers = Local(_ANYWHERE, numbers, {})
        self.densities: list[Floats] = []
        for index, integral in enumerate(self.nonlinear.integrals):
            self.densities.append(self.in_y(formula_of(integral.density).value, integral.source)[0])
            if integral.target == EVERYWHERE:
                self._integrate(index, self.numbers, is_at_nodes=True)

    def span(self, state: int) -> slice:
        return slice(self.starts[state], self.starts[state + 1])

    def nodes_of(self, state: int, x: Floats | None = None) -> Place:
        """Its nodes, or other points, in each label."""
        x, count = self.spaces[state].nodes if x is None else x, self.system.unknowns[state].count
        return Place(state, np.repeat(np.arange(count), x.shape[1]), np.tile(x, count))

    def own_values(self, state: int) -> dict[int, Floats]:
        """u at the nodes, of each state that has this one's domain."""
        return {other: self.u[self.span(other)] for other in self.nonlinear.groups[state]}

    def _coordinates(self, place: Place) -> Values:
        return dict(enumerate(self.system.unknowns[place.state].points(place.labels, place.x)))

    def at_sources(self, program: Program, place: Place, u: Mapping[int, Floats]) -> list[Floats]:
        """Formulas in y, at any place and with any values there."""
        y = self._coordinates(place) | {at_y(state).value: values for state, values in u.items()}
        return [np.broadcast_to(values, place.labels.shape) for values in program(self.numbers.values, y)]

    def in_y(self, program: Program, source: int) -> list[Floats]:
        return self.at_sources(program, self.nodes_of(source), self.own_values(source))

    @cached_property
    def series(self) -> dict[int, Floats]:
        """Each state's, as a `Piece` has them."""
        pieces = (space.piece(self.u[self.span(s)].reshape(-1, space.size, 1)) for s, space in enumerate(self.spaces))
        return {state: piece.coefficients for state, piece in enumerate(pieces)}

    def interpolated(self, place: Place) -> dict[int, Floats]:
        """The values there of each state that has its domain: on a line the polynomial's, and else the
        nearest node's.
        """
        space, found = self.spaces[place.state], {}
        for state, values in self.own_values(place.state).items():
            if space.panels is None:
                found[state] = values.reshape(-1, space.size)[place.labels, space.nearest(place.x)]
            else:
                found[state] = Piece(self.series[state], space.panels.edges).polynomial(place.labels, place.x[0])[:, 0]
        return found

    def rows(self, kernel: KernelTerms, source: int, local: Local, space: Space | None = None) -> Rows:
        """Of a kernel or a slope of it. space: the source's nodes, if not its own."""
        place, own = local.place, self.spaces[source]
        terms, inputs = kernel.reading(own, self.series) if kernel.reads else kernel.terms, None
        if kernel.inputs or kernel.reads:
            inputs = np.reshape(
                [np.resize(local.values[node.value], len(place.labels)) for node in kernel.inputs],
                (-1, len(place.labels)),
            )
        rows = rows_of(self.system, terms, (source, space or own), place.labels, place.x, self.work, inputs)
        return rows if space else continued(self.system, terms, (source, own), (place.labels, place.x, inputs), rows)

    def _integrate(self, index: int, local: Local, is_at_nodes: bool) -> None:
        integral = self.nonlinear.integrals[index]
        rows = self._known.get(index) if is_at_nodes else None
        if integral.is_fixed and index in local.rows:
            rows = local.rows[index]
        local.rows[index] = rows or self.rows(kernel_terms(self.system, integral), integral.source, local)
        if is_at_nodes and integral.is_fixed:
            self._known[index] = local.rows[index]
        self.work.entries(local.rows[index].weights.size)
        local.values[unknowns.integral(index).value] = local.rows[index].weights @ self.densities[index]

    def local(self, place: Place, u: Mapping[int, Floats] | None = None, before: Local | None = None) -> Local:
        """u: the states' values at the place; None if it is the nodes. before: the same place, with other values."""
        values = {at_x(state).value: own for state, own in (u or self.own_values(place.state)).items()}
        local = Local(
            place, self.numbers.values | self._coordinates(place) | values, dict(before.rows) if before else {}
        )
        for index, integral in enumerate(self.nonlinear.integrals):
            if integral.target in self.nonlinear.groups[place.state]:
                self._integrate(index, local, is_at_nodes=u is None)
        return local

    def in_x(self, program: Program, local: Local) -> list[Floats]:
        return [np.broadcast_to(values, local.place.labels.shape) for values in program(local.values)]

    def residuals(self, local: Local) -> Floats:
        """(states, m): of each state that has the place's domain."""
        formulas = (formula_of(self.nonlinear.residuals[state]) for state in self.nonlinear.groups[local.place.state])
        return np.array([self.in_x(formula.value, local)[0] for formula in formulas])

    def _solved(self, place: Place) -> Floats:
        """Newton's method at each point by itself, with the integrals' densities held."""
        group = self.nonlinear.groups[place.state]
        u, local = np.array(list(self.interpolated(place).values())), None
        sizes = np.array([[np.abs(values).mean() or 1.0] for values in self.own_values(place.state).values()])
        is_explicit = all(self.nonlinear.is_explicit(state) for state in group)
        for _ in range(1 if is_explicit else _LOCAL_STEPS):
            local = self.local(place, dict(zip(group, 0 * u if is_explicit else u, strict=True)), local)
            residuals = self.residuals(local)
            if is_explicit:
                return -residuals
            steps = _NUDGE * (np.abs(u) + np.abs(residuals) + _NUDGE * sizes)
            nudged = [dict(zip(group, u + along[:, None] * steps, strict=True)) for along in np.eye(len(group))]
            slopes = np.array([self.residuals(self.local(place, one, local)) - residuals for one in nudged])
            slopes = np.nan_to_num((slopes / steps[:, None]).T) + TINY * np.eye(len(group))
            change = np.linalg.solve(slopes, residuals.T[..., None])[..., 0].T
            u = u - change
            if not (np.abs(change) > _SETTLED * (np.abs(u) + sizes)).any():
                return np.asarray(u)
        return np.where(np.abs(change) < _NUDGE * (np.abs(u) + sizes), u, np.nan)

    @np.errstate(all="ignore")
    def solved(self, place: Place) -> dict[int, Floats]:
        """The values that the equations give at any points, for each state that has their domain."""
        group, step = self.nonlinear.groups[place.state], max(1, _NUMBERS // len(self.u))
        chunks = [slice(start, start + step) for start in range(0, len(place.labels), step)]
        found = [self._solved(Place(place.state, place.labels[chunk], place.x[:, chunk])) for chunk in chunks]
        return dict(zip(group, np.hstack([np.empty((len(group), 0)), *found]), strict=True))
