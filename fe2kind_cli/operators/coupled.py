"""K for a system. Each state has nodes of its own, which its labels share, and only the blocks that exist are held."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.system import System, Term
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.base import Operator, TooLargeError
from fe2kind_cli.operators.blocks import BlockMatrix, Stack
from fe2kind_cli.operators.collocation import without_drowned
from fe2kind_cli.operators.linear import DIRECT_NODES
from fe2kind_cli.operators.series import Piece, StateSeries, blocks_at
from fe2kind_cli.operators.subtraction import subtraction_for
from fe2kind_cli.operators.tiles import pair_cost
from fe2kind_cli.quadrature.grids import Grid
from fe2kind_cli.quadrature.panels import ORDER, Panels, nodes_of
from fe2kind_cli.quadrature.rows import RowIntegrals, integrate_rows, kept_panels, updated_rows
from fe2kind_cli.work import Work

_MOST_ENTRIES = 1e8  # with its copies, about 3 GB
_BYTES = 40  # for each entry: itself, its row integral, its size, its LU, and the operator before
_ALWAYS_DENSE, _NEVER_DENSE = 400, 4400  # nodes
_SPARSE = 0.3  # of all entries: with more, one dense LU is the faster
_SMALLEST_PARTS = 8  # nodes, on average: with fewer, the calls for each block cost more than its arithmetic
_MOST_BLOCKS = 20_000  # that are eliminated one by one
_LARGEST_PIVOT = 1500  # nodes of a grid; iteration is faster on a larger one


@dataclass(frozen=True, eq=False)
class Space:
    """A state's nodes: panels on a line, a grid in more dimensions, and one node for a discrete state."""

    nodes: Floats  # (width, m)
    weights: Floats
    panels: Panels | None = None
    grid: Grid | None = None

    @classmethod
    def of(cls, layout: Panels | Grid | None) -> "Space":
        if isinstance(layout, Panels):
            return cls(layout.nodes.reshape(1, -1), layout.weights.ravel(), panels=layout)
        return cls(np.zeros((1, 1)), np.ones(1)) if layout is None else cls(layout.nodes, layout.weights, grid=layout)

    @property
    def size(self) -> int:
        return len(self.weights)

    def places_in(self, old: "Space") -> Ints:
        """Each node's index in the space before, or -1."""
        if self.panels is not None and old.panels is not None:
            return nodes_of(kept_panels(old.panels.edges, self.panels.edges))
        return np.arange(self.size) if self is old else np.full(self.size, -1)

    def piece(self, values: Floats, rough: Mask | None = None) -> Piece:
        """From values (labels, m, modes)."""
        if self.panels is None:
            return Piece(values, rule=(self.nodes, self.weights))
        series = self.panels.transforms @ values.reshape(len(values), -1, ORDER, values.shape[2])
        return Piece(series.reshape(values.shape), self.panels.edges, rough)


class Coupling(NamedTuple):
    term: Term
    blocks: Floats  # (blocks, the target's nodes, the source's)
    integrals: RowIntegrals | None  # over a source that has panels: a row for each node of each block


def _is_same(term: Term, other: Term) -> bool:
    return all(np.array_equal(getattr(term, name), getattr(other, name)) for name in ("rows", "columns", "constants"))


class SystemOperator(Operator):
    """Nodes go by state, then by label. What `before` holds of the same terms on the same nodes is reused.

    `few_modes` says that nothing will need a dense eigensolver.
    """

    def __init__(
        self, system: System, spaces: list[Space], work: Work, few_modes: bool, before: "SystemOperator | None" = None
    ) -> None:
        self.system, self.spaces, self.work, self._few_modes = system, spaces, work, few_modes
        counts = [unknown.count for unknown in system.unknowns]
        self.starts = np.cumsum([0, *(count * space.size for count, space in zip(counts, spaces, strict=True))])
        if (entries := entries_of(system, [space.size for space in spaces])) > most_entries():
            raise TooLargeError
        self.nodes = np.hstack([system.joined(state, *self.points(state)) for state in range(len(spaces))])
        self.weights = np.concatenate([np.tile(one.weights, count) for count, one in zip(counts, spaces, strict=True)])
        known = (
            {}
            if before is None
            else {(c.term.target, c.term.source, c.term.kernel.source): c for c in before.couplings}
        )
        self.couplings: list[Coupling] = [
            self._couple(term, before, known.get((term.target, term.source, term.kernel.source)))
            for term in system.terms
        ]
        self.matrix = self._matrix(entries)
        self.expected = None if before is None else before.expected
        work.entries(10 * entries)

    def span(self, state: int) -> slice:
        return slice(self.starts[state], self.starts[state + 1])

    def by_label(self, state: int, values: Floats) -> Floats:
        """A state's share of values (n, ...), as a view (labels, m, ...)."""
        return values[self.span(state)].reshape(-1, self.spaces[state].size, *values.shape[1:])

    def points(self, state: int, x: Floats | None = None) -> tuple[Ints, Floats]:
        """A state's nodes, or other points, in each of its labels: the labels, and the continuous coordinates."""
        x, count = self.spaces[state].nodes if x is None else x, self.system.unknowns[state].count
        return np.repeat(np.arange(count), x.shape[1]), np.tile(x, count)

    def _sampled(self, term: Term, x: Floats) -> Floats:
        source = self.spaces[term.source]
        subtraction = subtraction_for(self.system, term, (source.nodes, source.weights))
        samples = source.size if subtraction is None else subtraction.samples
        self.work.operations(x.shape[1] * samples * pair_cost(term.kernel))
        if self.work.left < 0 and source.grid is not None:
            raise TooLargeError
        if subtraction is not None:
            return subtraction.rows(x)
        return np.asarray(term.kernel.matrix(x, source.nodes) * source.weights)

    def _couple(self, term: Term, before: "SystemOperator | None", old: Coupling | None) -> Coupling:
        target, source = self.spaces[term.target], self.spaces[term.source]
        old = old if old is not None and _is_same(term, old.term) else None
        if old and before and target is before.spaces[term.target] and source is before.spaces[term.source]:
            return old._replace(term=term)
        x, shape = term.everywhere(target.nodes), (len(term.rows), target.size, source.size)
        if source.panels is None:
            blocks = self._sampled(term, x).reshape(shape)
            if not np.isfinite(blocks.sum()):
                raise InputError(
                    "the kernel is infinite or NaN at a pair of nodes. Over a state of several dimensions it may only "
                    "be singular at x = y, on a bounded domain."
                )
            return Coupling(term, blocks, None)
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

    def row_at(self, state: int, label: int, x: Floats) -> tuple[Floats, Floats]:
        """K's row (n,) for one point (width, 1) of a state, and what each node's value adds to its uncertainty."""
        row, noise = np.zeros(self.size, self.matrix.dtype), np.zeros(self.size)
        for term in (term for term in self.system.into[state] if term.source >= 0):
            blocks, panels = blocks_at(term, np.array([label]))[1], self.spaces[term.source].panels
            at, columns = term.at(np.repeat(x, len(blocks), axis=1), blocks), term.columns[blocks]
            if panels is None:
                self.by_label(term.source, row)[columns] = self._sampled(term, at)
            elif len(blocks):
                integrals = integrate_rows(term.kernel, at, panels.edges)
                self.by_label(term.source, row)[columns] = panels.on_nodes(integrals.moments)
                self.by_label(term.source, noise)[columns] = np.repeat(np.sum(integrals[1:], axis=0), ORDER, axis=1)
        return row, noise / (ORDER / 2)  # the mean of a panel's values stands for half of their largest

    def pieces(self, values: Floats, rough: list[Mask | None] | None = None) -> list[Piece]:
        """From values (n, modes)."""
        marks = rough or [None] * len(self.spaces)
        return [space.piece(self.by_label(state, values), marks[state]) for state, space in enumerate(self.spaces)]

    def function(self, values: Floats, factors: Floats, rough: list[Mask | None] | None = None) -> StateSeries:
        return StateSeries.of(self.pieces(values, rough), without_drowned(factors))

    def refined(self, layout: list[Space]) -> "SystemOperator":
        return SystemOperator(self.system, layout, self.work, self._few_modes, self)


def entries_of(system: System, sizes: list[int]) -> float:
    """Of the operator in which each state has so many nodes for each label."""
    return sum(float(len(term.rows)) * sizes[term.target] * sizes[term.source] for term in system.terms)


def most_entries() -> float:
    return min(_MOST_ENTRIES, limits.usable_memory() / _BYTES)
