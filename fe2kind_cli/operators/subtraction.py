"""A system's term over a grid, where its kernel kinks or blows up at y = x.

With ũ interpolated linearly between the nodes, ∫k(x, y)u(y)dy = ∫k(x, y)(u(y) - ũ(x))dy + ũ(x)∫k(x, y)dy. The grid
takes the first integral, whose integrand is a power milder, and Duffy's rule the second. x may lie in another state.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.domains.points import Rule
from fe2kind_cli.equation.probing.poles import order_at
from fe2kind_cli.equation.system import System, Term
from fe2kind_cli.formula.graph import ON_Y
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import Kind
from fe2kind_cli.quadrature.boxes import row_integrals, row_samples

_PROBES = 3  # points on the diagonal, in each block
# Duffy's rule grows with the grid, so that the gap between two grids shows its error too.
_FEWEST_ON_A_RAY, _RAY_SHARE = 4, 0.35  # the share of the grid's nodes along an axis


def _corners(axes: list[Floats], x: Floats, within: bool) -> tuple[Ints, Floats]:
    """The nodes around each point and their weights in ũ, each (2^d, n). `within` never extrapolates."""
    sides = []
    for axis, along in zip(axes, x, strict=True):
        left = np.clip(np.searchsorted(axis, along) - 1, 0, len(axis) - 2)
        share = (along - axis[left]) / (axis[left + 1] - axis[left])
        share = np.clip(share, 0, 1) if within else share
        sides.append([(left, 1 - share), (left + 1, share)])
    corners, shape = list(itertools.product(*sides)), [len(axis) for axis in axes]
    nodes = [np.ravel_multi_index([index for index, _ in corner], shape) for corner in corners]
    return np.array(nodes), np.array([math.prod(share for _, share in corner) for corner in corners])


@dataclass(frozen=True)
class Subtraction:
    term: Term
    box: Box  # the source's
    rule: Rule
    axes: list[Floats]  # the rule is their product
    has_pole: bool
    order: float  # of the pole

    @property
    def _along_a_ray(self) -> int:
        return _FEWEST_ON_A_RAY + math.ceil(_RAY_SHARE * max(map(len, self.axes)))

    @property
    def samples(self) -> int:
        """How often the kernel is evaluated for one row."""
        return len(self.rule[1]) + row_samples(self.box.dimension, self._along_a_ray)

    def rows(self, x: Floats) -> Floats:
        """(n, nodes): what each node's value adds to the integral, for the term's x of shape (d + constants, n).

        The grid's own row misses the true ∫k(x, y)dy by some amount. That amount multiplies ũ(x), so it is shared among
        the nodes around x.
        """
        kernel, (nodes, weights) = self.term.kernel, self.rule
        tips, each = self.box.nearest(x[: self.box.dimension]), np.arange(x.shape[1])
        rows = kernel.matrix(x, nodes) * weights
        if self.has_pole:  # a node fades out as x nears it, so that u is finite and continuous there
            around, nearness = _corners(self.axes, tips, within=True)
            close = rows[each, around]
            rows[each, around] = np.where(np.isfinite(close), close, 0) * (1 - nearness)
        defects = row_integrals(kernel, x, self.box, self.order, self._along_a_ray, tips) - rows.sum(axis=1)
        around, shares = _corners(self.axes, tips, within=False)
        rows[each, around] += defects * shares
        return np.asarray(rows)


def subtraction_for(system: System, term: Term, rule: Rule) -> Subtraction | None:
    """None unless the source is a bounded box in several dimensions, on which the term is rough at y = x."""
    target, source = system.unknowns[term.target].box, system.unknowns[term.source].box
    if source.dimension < 2 or target.dimension != source.dimension or not source.bounded:
        return None
    low, high = np.maximum(target.low, source.low), np.minimum(target.high, source.high)
    switches = [node for node, kind in term.kernel.switches.items() if kind >= Kind.BREAK and node.depends & ON_Y]
    if not switches or (low > high).any():
        return None
    x = term.everywhere(low[:, None] + (high - low)[:, None] * np.random.default_rng(0).random((len(low), _PROBES)))
    y = x[: source.dimension]
    is_rough = term.kernel.opaque or (Program(switches).stacked(x, y) == 0).all(axis=1).any()
    axes = [np.unique(along) for along in rule[0]]
    if not is_rough or math.prod(map(len, axes)) != len(rule[1]):
        return None
    order = order_at(term.kernel, x, source.dimension, float(np.max(source.high - source.low)))
    return Subtraction(term, source, rule, axes, not np.isfinite(term.kernel(x, y)).all(), order)
