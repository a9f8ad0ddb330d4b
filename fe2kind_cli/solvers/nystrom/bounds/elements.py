"""What can be refined. An *element* is one panel of a state in all its labels, or the whole of any other state."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.operators.coupled import SystemOperator
from fe2kind_cli.quadrature.panels import ORDER, Panels
from fe2kind_cli.quadrature.rows import RowIntegrals
from fe2kind_cli.solvers.nystrom.bounds.farfield import FarField
from fe2kind_cli.solvers.nystrom.bounds.parts import Goals, Indicators


class Elements:
    """Each state also has two *ends*, numbered 2·state and 2·state + 1, at which it may have been cut off."""

    def __init__(self, operator: SystemOperator, fars: dict[int, FarField]) -> None:
        self.operator, self.fars = operator, fars
        spaces = list(enumerate(operator.spaces))
        self.lines: dict[int, Panels] = {state: one.panels for state, one in spaces if one.panels is not None}
        self.grids = {state: one.grid for state, one in spaces if one.grid is not None}
        self._starts = np.cumsum([0, *(1 if one.panels is None else one.panels.count for _, one in spaces)])
        self.count, self.ends = int(self._starts[-1]), 2 * len(spaces)

    def span(self, state: int) -> slice:
        return slice(self._starts[state], self._starts[state + 1])

    def no_indicators(self) -> Indicators:
        return Indicators(np.zeros(self.count), np.zeros(self.count, int), np.zeros(self.ends), np.zeros(self.ends))

    def no_goals(self) -> Goals:
        return Goals(0.0, self.no_indicators(), 0.0, self.no_indicators())

    def at_nodes(self, by_state: dict[int, Any], otherwise: float) -> Floats:
        """(n,), from values for some states that broadcast to (labels, m)."""
        values = np.full(self.operator.size, otherwise)
        for state, own in by_state.items():
            self.operator.by_label(state, values)[:] = own
        return values

    def on_panels(self, state: int, values: Floats) -> Floats:
        """A line's share of values (n, ...), as a view (labels, panels, ORDER, ...)."""
        return values[self.operator.span(state)].reshape(-1, self.lines[state].count, ORDER, *values.shape[1:])

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        """The nodes in the order of their elements, and where each element begins in that order."""
        elements = {state: self._starts[state] for state in range(len(self.operator.spaces))}
        for state, panels in self.lines.items():
            elements[state] = elements[state] + np.repeat(np.arange(panels.count), ORDER)
        element_of = self.at_nodes(elements, 0)
        order = np.argsort(element_of, kind="stable")
        return order, np.searchsorted(element_of[order], np.arange(self.count))

    def reduce(self, values: Floats, how: np.ufunc = np.add) -> Floats:
        """(..., elements): the sum, or the largest, of values (..., n) in each."""
        order, starts = self._sorted
        return np.asarray(how.reduceat(values[..., order], starts, axis=-1))

    def largest_nearby(self, values: Floats) -> Floats:
        """(n, ...): the largest in each node's panel, in its own label. A node that has no panel keeps its value."""
        found = values.copy()
        for state in self.lines:
            self.on_panels(state, found)[:] = self.on_panels(state, values).max(axis=2, keepdims=True)
        return found

    @cached_property
    def outermost(self) -> dict[int, Mask]:
        """For each open end of a line, its panels in the last doubling."""
        fars = self.fars
        return {
            2 * s + side: fars[s].last_doubling(one, side) for s, one in self.lines.items() for side in fars[s].sides
        }

    @cached_property
    def is_outermost(self) -> Mask:
        """(n,): the nodes of those panels."""
        found = np.zeros(self.operator.size, bool)
        for end, panels in self.outermost.items():
            self.on_panels(end // 2, found)[:, panels] = True
        return found

    def by_end(self, values: Floats) -> Floats:
        """(q, ends): the sum of values (q, n) over each last doubling."""
        found = np.zeros((len(values), self.ends))
        sums = self.reduce(values) if self.outermost else found
        for end, panels in self.outermost.items():
            found[:, end] = sums[:, self.span(end // 2)][:, panels].sum(axis=1)
        return found

    @cached_property
    def core(self) -> Mask:
        distances = {state: self.fars[state].distance(one.nodes.ravel()) for state, one in self.lines.items()}
        return self.at_nodes(distances, 0.0) <= 1

    def through_panels(self, pick: Callable[[RowIntegrals], Floats], sizes: Floats) -> Floats:
        """(n, k): a property of the row integrals, (rows, panels), times each panel's largest of `sizes`, (n, k)."""
        found = np.zeros(sizes.shape)
        for term, blocks, integrals in self.operator.couplings:
            if integrals is not None:
                peaks = self.on_panels(term.source, sizes).max(axis=2)[term.columns]
                sums = pick(integrals).reshape(*blocks.shape[:2], -1) @ peaks
                np.add.at(self.operator.by_label(term.target, found), term.rows, sums)
        return found
