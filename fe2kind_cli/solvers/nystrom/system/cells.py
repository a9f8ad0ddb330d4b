"""What an error can be put down to. A *cell* is a panel of a state in all its labels, or all of any other state."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.operators.coupled import SystemOperator
from fe2kind_cli.quadrature.panels import ORDER, Panels
from fe2kind_cli.quadrature.rows import RowIntegrals
from fe2kind_cli.solvers.nystrom.line.bounds import Demand
from fe2kind_cli.solvers.nystrom.line.farfield import FarField


def _indicator(groups: Ints, count: int) -> Any:
    """(count, n), sparse: it adds values up by their group, and leaves out those of the group -1."""
    from scipy.sparse import csr_array

    members = np.flatnonzero(groups >= 0)
    return csr_array((np.ones(len(members)), (groups[members], members)), shape=(count, len(groups)))


class Cells:
    """Each state also has two ends, 2·state and 2·state + 1, at which it may have been cut off."""

    def __init__(self, operator: SystemOperator, fars: dict[int, FarField]) -> None:
        self.operator, self.fars = operator, fars
        self.lines: dict[int, Panels] = {
            s: one.panels for s, one in enumerate(operator.spaces) if one.panels is not None
        }
        self.grids = {state: one.grid for state, one in enumerate(operator.spaces) if one.grid is not None}
        self._starts = np.cumsum([0, *(1 if one.panels is None else one.panels.count for one in operator.spaces)])
        self.count, self.ends = int(self._starts[-1]), 2 * len(operator.spaces)

    def span(self, state: int) -> slice:
        return slice(self._starts[state], self._starts[state + 1])

    def no_demand(self) -> Demand:
        return Demand.none(self.count, self.ends)

    def at_nodes(self, by_state: dict[int, Any], otherwise: float) -> Floats:
        """(n,), from values for some states that broadcast to (labels, m)."""
        values = np.full(self.operator.size, otherwise)
        for state, own in by_state.items():
            self.operator.by_label(state, values)[:] = own
        return values

    def on_panels(self, state: int, values: Floats) -> Floats:
        """A state's share of values (n,), as (labels, panels, ORDER)."""
        return values[self.operator.span(state)].reshape(-1, self.lines[state].count, ORDER)

    @cached_property
    def _cell_of(self) -> Ints:
        first = {state: self._starts[state] for state in range(len(self.operator.spaces))}
        first |= {state: first[state] + np.repeat(np.arange(one.count), ORDER) for state, one in self.lines.items()}
        return self.at_nodes(first, 0)

    @cached_property
    def by_cell(self) -> Any:
        return _indicator(self._cell_of, self.count)

    def largest_nearby(self, values: Floats) -> Floats:
        """(n,): the largest in each node's panel, in its own label. A node that has no panel keeps its value."""
        found = values.copy()
        for state in self.lines:
            self.on_panels(state, found)[:] = self.on_panels(state, values).max(axis=2, keepdims=True)
        return found

    def largest(self, values: Floats) -> Floats:
        """In each cell."""
        found = np.zeros(self.count)
        np.maximum.at(found, self._cell_of, values)
        return found

    @cached_property
    def end_of(self) -> Ints:
        """For each node in a last shell, its end; else -1."""
        ends = {}
        for state, panels in self.lines.items():
            low, high = (self.fars[state].last_shell(panels, side) for side in (0, 1))
            ends[state] = np.repeat(np.where(low, 2 * state, np.where(high, 2 * state + 1, -1)), ORDER)
        return self.at_nodes(ends, -1)

    @cached_property
    def by_end(self) -> Any:
        return _indicator(self.end_of, self.ends)

    @cached_property
    def core(self) -> Mask:
        distances = {state: self.fars[state].distance(one.nodes.ravel()) for state, one in self.lines.items()}
        return self.at_nodes(distances, 0.0) <= 1

    def through_panels(self, pick: Callable[[RowIntegrals], Floats], sizes: Floats) -> Floats:
        """(n,): a quantity of the row integrals, (rows, panels), times the largest of `sizes` (n,) in each panel."""
        found = np.zeros(self.operator.size)
        for term, blocks, integrals in self.operator.couplings:
            if integrals is not None:
                peaks = self.on_panels(term.source, sizes).max(axis=2)[term.columns]
                sums = pick(integrals).reshape(*blocks.shape[:2], -1) @ peaks[:, :, None]
                np.add.at(self.operator.by_label(term.target, found), term.rows, sums[..., 0])
        return found
