"""One state's share of a solution, and the blocks of a term that reach some points."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.domains.points import Rule
from fe2kind_cli.equation.system import Term
from fe2kind_cli.quadrature.panels import ORDER, interpolate


class Piece(NamedTuple):
    """One state: Legendre series between `edges`, or else values at the nodes of a `rule`."""

    coefficients: Floats  # (labels, size, modes)
    edges: Floats | None = None
    rough: Mask | None = None  # (panels,)
    rule: Rule | None = None

    @property
    def inner_points(self) -> Floats:
        """(coordinates, n): the rule's nodes, or the middle of each panel."""
        if self.rule is not None:
            return self.rule[0]
        assert self.edges is not None
        return np.asarray((self.edges[None, 1:] + self.edges[None, :-1]) / 2)

    def polynomial(self, labels: Ints, x: Floats) -> Floats:
        """(n, modes) at points (n,) of a line; constant past the ends."""
        assert self.edges is not None
        return interpolate(self.edges, self.coefficients.reshape(-1, ORDER, self.coefficients.shape[2]), x, labels)


def blocks_at(term: Term, labels: Ints) -> tuple[Ints, Ints]:
    """Each point with each block in its label's row: the points' indices, and the blocks'."""
    first, last = np.searchsorted(term.rows, labels), np.searchsorted(term.rows, labels, "right")
    points = np.repeat(np.arange(len(labels)), last - first)
    return points, first[points] + np.arange(len(points)) - np.searchsorted(points, points)
