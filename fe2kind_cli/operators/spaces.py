"""The nodes of one unknown, and what is known of their layout."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.operators.pieces import Piece
from fe2kind_cli.quadrature.grids import Grid
from fe2kind_cli.quadrature.panels import ORDER, Panels, nodes_of, panel_of
from fe2kind_cli.quadrature.rows import kept_panels


@dataclass(frozen=True, eq=False)
class Space:
    """A state's nodes, which all its labels share: panels on a line, a grid, or any other rule.

    A discrete state has one node, at 0.
    """

    nodes: Floats  # (width, m)
    weights: Floats
    panels: Panels | None = None
    grid: Grid | None = None

    @classmethod
    def of(cls, layout: Panels | Grid | None) -> "Space":
        if layout is None:
            return cls(np.zeros((1, 1)), np.ones(1))
        if isinstance(layout, Panels):
            return cls(layout.nodes.reshape(1, -1), layout.weights.ravel(), panels=layout)
        return cls(layout.nodes, layout.weights, grid=layout)

    @property
    def size(self) -> int:
        return len(self.weights)

    def holds(self, x: Floats) -> Mask:
        """Which points (width, n) lie short of where an infinite end is cut off."""
        if self.panels is not None:
            return np.asarray((x[0] >= self.panels.edges[0]) & (x[0] <= self.panels.edges[-1]))
        return np.ones(x.shape[1], bool) if self.grid is None else self.grid.holds(self.grid.to_coordinates(x))

    def _in_steps(self, x: Floats) -> Floats:
        if self.grid is None:
            return x
        return np.array([axis.to_t(z) for axis, z in zip(self.grid.axes, self.grid.to_coordinates(x), strict=True)])

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._in_steps(self.nodes).T)

    def nearest(self, x: Floats) -> Ints:
        """The node nearest to each point (width, n). On a line it is one of the point's own panel."""
        if self.panels is None:
            return np.asarray(self._tree.query(self._in_steps(x).T)[1])
        panel = panel_of(self.panels.edges, x[0])
        return np.asarray(ORDER * panel + np.abs(self.panels.nodes[panel] - x.T).argmin(axis=1))

    def places_in(self, old: "Space") -> Ints:
        """Each node's index in the space before, or -1."""
        if self.panels is not None and old.panels is not None:
            return nodes_of(kept_panels(old.panels.edges, self.panels.edges))
        return np.arange(self.size) if self is old else np.full(self.size, -1)

    def piece(self, values: Floats, rough: Mask | None = None) -> Piece:
        """The function that has these values (labels, m, modes) at the nodes."""
        if self.panels is None:
            return Piece(values, rule=(self.nodes, self.weights))
        series = self.panels.transforms @ values.reshape(len(values), -1, ORDER, values.shape[2])
        return Piece(series.reshape(values.shape), self.panels.edges, rough)
