"""K on a line, or for a system. Each state has nodes of its own, and only the blocks that exist are held."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.arrays import TINY, Floats, Ints, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.equation.system import FORCING, System, Term
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.formula.switches import Kind
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.blocks import BlockMatrix, Stack
from fe2kind_cli.operators.costs import TooLargeError, pair_cost
from fe2kind_cli.operators.functions import Function
from fe2kind_cli.operators.linear import DIRECT_NODES
from fe2kind_cli.operators.perturbation import layout_facts, moved_grid
from fe2kind_cli.operators.pieces import Piece
from fe2kind_cli.operators.series import PanelSeries, StateSeries
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.operators.term_rows import rows_of, sampled_rows
from fe2kind_cli.quadrature.breaks import line_breaks
from fe2kind_cli.quadrature.panels import ORDER, interpolation_errors
from fe2kind_cli.quadrature.rows import RowIntegrals, integrate_rows, plain_rows, updated_rows
from fe2kind_cli.work import Work

_LARGEST_FACTOR = (
    1e5  # times the first mode's: the equation multiplies rounding by 1/μ, so later modes keep their series
)
_SAME_ROWS = 1e-12  # of a row: two ways to integrate it that agree this well differ by rounding
_MOST_ENTRIES = 1e8  # with its copies, about 3 GB
_FEW_ENTRIES = 1e5  # fit wherever Python runs, so the machine is not asked for its memory
_BYTES = 40  # for each entry: itself, its row integral, its size, its LU, and the operator before
_ALWAYS_DENSE, _NEVER_DENSE = 400, 4400  # nodes
_SPARSE = 0.3  # of all entries: with more, one dense LU is the faster
_SMALLEST_PARTS = 8  # nodes, on average: with fewer, the calls for each block cost more than its arithmetic
_MOST_BLOCKS = 20_000  # that are eliminated one by one
_LARGEST_PIVOT = 1500  # nodes of a grid; iteration is faster on a larger one


class Coupling(NamedTuple):
    term: Term
    blocks: Floats  # (blocks, the target's nodes, the source's)
    integrals: RowIntegrals | None  # over a source that has panels: a row for each node of each block


def _is_same(term: Term, other: Term) -> bool:
    return all(np.array_equal(getattr(term, name), getattr(other, name)) for name in ("rows", "columns", "constants"))


def _key(term: Term) -> tuple[int, int, Expr]:
    return term.target, term.source, term.kernel.source


def _form(term: Term) -> tuple[int, int, tuple[Kind, ...]]:
    """What a slight change of a parameter leaves of a term."""
    return term.target, term.source, tuple(term.kernel.switches.values())


def _needs_one_mode(equation: Equation) -> bool:
    """Whether nothing will need a dense eigensolver."""
    return equation.forcing is not None or (equation.modes == 1 and traits(equation).positive_kernel)


class SystemOperator(Operator):
    """K in blocks. Over a line each row is integrated against the panels' polynomials, and over a grid it is sampled.

    before: an operator whose blocks are reused, where it has the same terms on the same nodes.
    system: a part of the equation's system, to stand in its place.
    is_assessed: its solution will get an error estimate, so its entries' own errors must be known.
    """

    def __init__(
        self,
        equation: Equation,
        spaces: list[Space],
        work: Work,
        before: "SystemOperator | None" = None,
        system: System | None = None,
        is_assessed: bool = True,
    ) -> None:
        self._is_assessed = is_assessed
        self.equation, self.spaces, self.work, self._system = equation, spaces, work, system or equation.system
        self._few_modes: bool = _needs_one_mode(equation) if before is None else before._few_modes
        entries = entries_of(self.system, [space.size for space in spaces])
        if not _fits_in_memory(entries):
            raise TooLargeError
        self.nodes = np.hstack([self.system.joined(state, *self.points(state)) for state in range(len(spaces))])
        counts = [unknown.count for unknown in self.system.unknowns]
        self.weights = np.concatenate([np.tile(one.weights, count) for count, one in zip(counts, spaces, strict=True)])
        known = {_key(coupling.term): coupling for coupling in (before.couplings if before else ())}
        self.couplings: list[Coupling] = [
            self._couple(term, before, known.get(_key(term))) for term in self.system.terms
        ]
        self.matrix = self._matrix(entries)
        self.wants_lu = self.system.dimension <= 1
        work.entries(10 * entries)

    @property
    def system(self) -> System:
        return self._system

    @property
    def point_cost(self) -> float:
        return max(
            sum(
                self.spaces[term.source].size * len(term.rows) * pair_cost(term.kernel)
                for term in terms
                if term.source != FORCING
            )
            / unknown.count
            for terms, unknown in zip(self.system.into, self.system.unknowns, strict=True)
        )

    @cached_property
    def _is_smooth(self) -> dict[object, bool]:
        """By their form, whether terms' rows come out the same by one plain rule on each panel.

        That rule is many times cheaper, and then serves for a slightly changed term too.
        """
        found: dict[object, bool] = {}
        for term, _, known in self.couplings:
            panels, kernel = self.spaces[term.source].panels, term.kernel
            if known is not None and panels is not None and set(kernel.switches.values()) <= {Kind.RIDGE}:
                x = term.everywhere(self.spaces[term.target].nodes)
                gaps = np.abs(plain_rows(kernel, x, panels.edges) - known.moments).max(axis=(1, 2))
                is_same = bool((gaps <= _SAME_ROWS * np.abs(known.moments).max(axis=(1, 2))).all())
                found[_form(term)] = found.get(_form(term), True) and is_same
        return found

    def _couple(self, term: Term, before: "SystemOperator | None", old: Coupling | None) -> Coupling:
        target, source = self.spaces[term.target], self.spaces[term.source]
        old = old if old is not None and _is_same(term, old.term) else None
        if old and before and target is before.spaces[term.target] and source is before.spaces[term.source]:
            return old._replace(term=term)
        x, shape = term.everywhere(target.nodes), (len(term.rows), target.size, source.size)
        if source.panels is None:
            blocks = sampled_rows(self.system, term, x, source, self.work).reshape(shape)
            if not np.isfinite(blocks.sum()):
                raise InputError(
                    "the kernel is infinite or NaN at a pair of nodes. Over a state of several dimensions it may only "
                    "be singular at x = y, on a bounded domain."
                )
            return Coupling(term, blocks, None)
        if not self._is_assessed and before is not None and before._is_smooth.get(_form(term)):
            moments = plain_rows(term.kernel, x, source.panels.edges)
            return Coupling(term, source.panels.on_nodes(moments).reshape(shape), None)
        if old is None or old.integrals is None or before is None:
            integrals = integrate_rows(term.kernel, x, source.panels.edges, work=self.work)
        else:
            places, starts = target.places_in(before.spaces[term.target]), old.blocks.shape[1] * np.arange(shape[0])
            rows = np.where(places < 0, -1, starts[:, None] + places).ravel()
            panels = source.places_in(before.spaces[term.source])[::ORDER] // ORDER
            integrals = updated_rows(term.kernel, x, source.panels.edges, old.integrals, rows, panels, self.work)
        return Coupling(term, source.panels.on_nodes(integrals.moments).reshape(shape), integrals)

    def _first_nodes(self, state: int, labels: Ints) -> Ints:
        return np.asarray(self.starts[state] + self.spaces[state].size * labels)

    def _matrix(self, entries: float) -> Floats | BlockMatrix:
        if self.equation.nonlinear is not None:  # its kernels act on different densities, and have no sum
            return BlockMatrix(self.size, [])
        if len(self.couplings) == 1 and self.couplings[0].blocks.shape == (1, self.size, self.size):
            return np.asarray(self.couplings[0].blocks[0])
        stacks = [
            Stack(self._first_nodes(term.target, term.rows), self._first_nodes(term.source, term.columns), blocks)
            for term, blocks, _ in self.couplings
        ]
        size, has_few_blocks = self.size, sum(len(stack.rows) for stack in stacks) <= _MOST_BLOCKS
        is_sparse = entries < _SPARSE * size**2 and size >= _SMALLEST_PARTS * self.system.first_parts[-1]
        has_small_pivots = is_sparse and max(space.size for space in self.spaces) <= _LARGEST_PIVOT
        matrix = BlockMatrix(size, stacks, has_few_blocks and (self.system.dimension <= 1 or has_small_pivots))
        most_dense = _NEVER_DENSE
        if is_sparse:
            most_dense = _ALWAYS_DENSE if self._few_modes else DIRECT_NODES
        return matrix.array() if size <= most_dense else matrix

    def rows_at(self, points: Floats) -> tuple[Floats, Floats]:
        rows, noise = np.zeros((points.shape[1], self.size), self.matrix.dtype), np.zeros((points.shape[1], self.size))
        for state, chosen, labels, x in self.system.located(points):
            for source in {term.source for term in self.system.into[state]} - {FORCING}:
                terms = [term for term in self.system.into[state] if term.source == source]
                found = rows_of(self.system, terms, (source, self.spaces[source]), labels, x, Work())
                rows[chosen, self.span(source)] = found.weights
                noise[chosen, self.span(source)] = 0 if found.noise is None else found.noise
        return rows, noise

    def interpolate(self, values: Floats, points: Floats) -> Floats:
        """On a line by the panels' polynomials."""
        found, pieces = np.zeros(points.shape[1], values.dtype), self.pieces(values[:, None])
        for state, chosen, labels, x in self.system.located(points):
            if self.spaces[state].panels is None:
                found[chosen] = super().interpolate(values, points[:, chosen])
            else:
                found[chosen] = pieces[state].polynomial(labels, x[0])[:, 0]
        return found

    def polynomial_errors(self, values: Floats) -> Floats:
        errors = np.zeros(values.shape)
        for state, space in enumerate(self.spaces):
            if space.panels is not None:
                series = space.piece(self.by_label(state, values)).coefficients.reshape(-1, ORDER, values.shape[1])
                errors[self.span(state)] = np.repeat(interpolation_errors(series), ORDER, axis=0)
        return errors

    def unresolved(self, values: Floats) -> float:
        """In the mean over the function's own mass, so that a tiny panel at a singularity does not count."""
        masses = self.weights * np.abs(values)
        return float(self.polynomial_errors(values[:, None])[:, 0] @ masses / (masses.sum() + TINY))

    def pieces(self, values: Floats, rough: list[Mask | None] | None = None) -> list[Piece]:
        """From values (n, modes)."""
        marks = rough or [None] * len(self.spaces)
        return [space.piece(self.by_label(state, values), marks[state]) for state, space in enumerate(self.spaces)]

    def function(self, values: Floats, factors: Floats, rough: list[Mask | None] | None = None) -> Function:
        """On each state's `rough` panels u is evaluated through the equation, which is better than the polynomial."""
        factors = np.where(np.abs(factors) <= _LARGEST_FACTOR * abs(factors[0]), factors, 0)
        series = StateSeries.of(self.pieces(values, rough), factors)
        return PanelSeries.of(series) if self.equation.is_line else series

    def refined(self, layout: list[Space]) -> "SystemOperator":
        """Only the rows and the columns of new panels are integrated."""
        return SystemOperator(self.equation, layout, self.work, self, self.system)

    def _breaks_of(self, system: System) -> dict[int, Floats]:
        """Each line's walls and breaks, sought between its present edges."""
        searches = {}
        for state, space in enumerate(self.spaces):
            if space.panels is not None:
                edges, box = space.panels.edges, system.unknowns[state].box
                low, high = np.where(np.isfinite([*box.low, *box.high]), [*box.low, *box.high], edges[[0, -1]])
                searches[state] = np.concatenate([[low], edges[(edges > low) & (edges < high)], [high]])
        return line_breaks(system, searches)

    @cached_property
    def _breaks(self) -> dict[int, Floats]:
        return self._breaks_of(self.system)

    def for_equation(
        self, equation: Equation, integrands: Sequence[Expr] = (), is_assessed: bool = False
    ) -> "SystemOperator":
        spaces = list(self.spaces)
        has_moved = layout_facts(equation.system) != layout_facts(self.system)
        breaks = self._breaks_of(equation.system) if has_moved else {}
        for state, space in enumerate(self.spaces):
            if space.grid is not None:
                spaces[state] = moved_grid(space, state, self.equation, equation, integrands)
            elif space.panels is not None and has_moved and not np.array_equal(breaks[state], self._breaks[state]):
                spaces[state] = Space.of(space.panels.following(self._breaks[state], breaks[state]))
        return SystemOperator(equation, spaces, Work(), self, is_assessed=is_assessed)


def entries_of(system: System, sizes: list[int]) -> float:
    """Of the operator in which each state has so many nodes for each label."""
    return sum(float(len(term.rows)) * sizes[term.target] * sizes[term.source] for term in system.terms)


def _fits_in_memory(entries: float) -> bool:
    return entries <= _FEW_ENTRIES or entries <= min(_MOST_ENTRIES, limits.usable_memory() / _BYTES)
