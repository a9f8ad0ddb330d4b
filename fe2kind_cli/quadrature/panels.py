"""Piecewise polynomials on panels of Gauss nodes."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from fe2kind_cli.arrays import Floats, Ints, Mask

ORDER = 16  # nodes per panel
_JUST_INSIDE = 5e-12  # of a panel: as near to an edge as a formula that is 0/0 there still has some digits


@cache
def _node_families() -> tuple[Floats, Floats]:
    """Lobatto, Radau and Gauss nodes, indexed by 2·(left end open) + (right end open), and inverse Vandermondes."""
    families = []
    for lower in ((-1, 0), (0, 1), (0, -1), (0, 0)):
        series = np.concatenate([np.zeros(ORDER - 2), lower, [1]])
        roots = np.sort(legendre.legroots(series).real)
        families.append(roots - legendre.legval(roots, series) / legendre.legval(roots, legendre.legder(series)))
    nodes = np.array(families)
    return nodes, np.linalg.inv(legendre.legvander(nodes, ORDER - 1))


@dataclass(frozen=True, eq=False)
class Panels:
    """Panels with a node at each end, which ties neighbours together however narrow the kernel is.

    Nodes keep away from the `poles`: edges at which the function is unbounded.
    """

    edges: Floats
    poles: tuple[float, ...] = ()
    corners: tuple[float, ...] = ()  # those of the poles at which no panel is ever small enough
    kinks: tuple[float, ...] = ()  # edges that follow the solution. No node is on one, where its branch is undecided

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def middles(self) -> Floats:
        return self.edges[:-1] + self.widths / 2

    @cached_property
    def _family(self) -> Ints:
        is_open = np.isin(self.edges, self.poles + self.kinks)
        return 2 * is_open[:-1] + is_open[1:]

    @cached_property
    def _spacing(self) -> Floats:
        return np.asarray(np.spacing(np.maximum(np.abs(self.edges[:-1]), np.abs(self.edges[1:]))))

    @property
    def divisible(self) -> Mask:
        """The panels whose halves would still have distinct nodes."""
        return (self.widths > 4000 * self._spacing) & (self.widths > 1e-100)

    @cached_property
    def nodes(self) -> Floats:
        """(panels, ORDER). End nodes sit just inside, so that each sees its own side of a jump."""
        left, right, margin = self.edges[:-1, None], self.edges[1:, None], 2 * self._spacing[:, None]
        nodes = left + self.widths[:, None] * (_node_families()[0][self._family] + 1) / 2
        return np.asarray(np.clip(nodes, left + margin, right - margin))

    @cached_property
    def transforms(self) -> Floats:
        """(panels, ORDER, ORDER): from values at the nodes to Legendre coefficients."""
        return np.asarray(_node_families()[1][self._family])

    @cached_property
    def weights(self) -> Floats:
        return self.transforms[:, 0, :] * self.widths[:, None]

    def coefficients(self, values: Floats) -> Floats:
        """Legendre coefficients (panels, ORDER, k) of k functions, from values (nodes, k)."""
        return np.asarray(self.transforms @ values.reshape(self.count, ORDER, -1))

    def interpolation_row(self, panel: int, x: float) -> Floats:
        """(ORDER,): the weights of a panel's values in its polynomial at a point."""
        local = np.clip(2 * (x - self.edges[panel]) / self.widths[panel] - 1, -1, 1)
        return np.asarray(legendre.legvander(local, ORDER - 1)[0] @ self.transforms[panel])

    def on_nodes(self, moments: Floats) -> Floats:
        """Integrals against the polynomials (rows, panels, ORDER) as weights on the values at the nodes: (rows, n)."""
        weights = np.empty_like(moments)
        np.matmul(moments.transpose(1, 0, 2), self.transforms, out=weights.transpose(1, 0, 2))
        return weights.reshape(len(moments), self.count * ORDER)

    def refined(self, marked: Mask, coefficients: Floats) -> "Panels":
        """Halve the marked panels, and grade them towards an end at which their series betrays a singularity.

        Beside a singularity the coefficients fall slowly. They keep one sign if it is at the right end, and alternate
        if it is at the left. That end then gets edges at a quarter and an eighth too.

        marked: (panels,). coefficients: (panels, ORDER).
        """
        marked = marked & self.divisible
        tail = coefficients[:, -6:]
        slow = marked & (np.abs(tail[:, -1]) > 0.05 * np.abs(tail[:, 0])) & (self.widths > 32000 * self._spacing)
        turns = np.sign(tail[:, 1:]) * np.sign(tail[:, :-1])
        shares = [(marked, 0.5)]
        for share in (0.25, 0.125):
            shares += [(slow & (turns < 0).all(axis=1), share), (slow & (turns > 0).all(axis=1), 1 - share)]
        return self.with_edges(np.concatenate([self.edges[:-1][m] + share * self.widths[m] for m, share in shares]))

    def following(self, old: Floats, new: Floats) -> "Panels":
        """With the edges stretched so that the `old` ends and breaks come to lie at the nearest `new` ones."""
        targets = new[np.abs(new - old[:, None]).argmin(axis=1)]
        targets[[0, -1]] = new[[0, -1]]
        moved = self.edges + np.interp(self.edges, old, targets - old)
        # An edge at a break must equal the new break to the last bit, as a singularity there demands.
        at_breaks = np.abs(self.edges[:, None] - old).argmin(axis=0)
        is_edge = np.isclose(self.edges[at_breaks], old, rtol=1e-14, atol=0)
        moved[at_breaks[is_edge]] = targets[is_edge]
        return Panels(
            moved, *(tuple(moved[np.isin(self.edges, some)]) for some in (self.poles, self.corners, self.kinks))
        )

    def with_spaced_edges(self, extra: Floats, gap: float) -> "Panels":
        """With those of the edges that lie inside, and further than `gap` from any that is there."""
        apart = np.abs(extra[:, None] - self.edges).min(axis=1) > gap
        return self.with_edges(extra[apart & (extra > self.edges[0]) & (extra < self.edges[-1])])

    def with_edges(self, extra: Floats) -> "Panels":
        return replace(self, edges=np.union1d(self.edges, extra))


def nodes_of(panels: Ints) -> Ints:
    """The indices of these panels' nodes. They are negative for the panel -1."""
    return np.ravel(ORDER * panels[:, None] + np.arange(ORDER))


def tails(coefficients: Floats) -> Floats:
    """How far each panel's series is from having converged, past what rounding explains: (panels, k)."""
    sizes = np.abs(coefficients)
    return np.asarray(np.maximum(0, sizes[:, -2:].sum(axis=1) - 4e-15 * sizes.sum(axis=1)))


def interpolation_errors(coefficients: Floats) -> Floats:
    """(panels, k): a polynomial through nodes misses by up to twice the part of the series that it lacks."""
    return 2 * tails(coefficients)


def panel_of(edges: Floats, x: Floats) -> Ints:
    return np.asarray(np.clip(np.searchsorted(edges, x, side="right") - 1, 0, len(edges) - 2))


def just_inside(edges: Floats, x: Floats) -> Floats:
    """Points (n,), each moved towards the middle of its panel by a step that is tiny but is not lost to rounding."""
    panel = panel_of(edges, x)
    left, right = edges[panel], edges[panel + 1]
    steps = np.maximum(_JUST_INSIDE * (right - left), np.spacing(np.abs(x)))
    return np.asarray(x + np.where(x < (left + right) / 2, steps, -steps))


def interpolate(edges: Floats, coefficients: Floats, x: Floats, labels: Ints | int = 0) -> Floats:
    """The values (n, k) of piecewise Legendre series at points (n,); constant past the ends.

    coefficients: (panels, ORDER, k), or such series for several labels end to end, with each point's in `labels`.
    """
    panel = panel_of(edges, x)
    local = np.clip(2 * (x - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1, -1, 1)
    series = labels * (len(edges) - 1) + panel
    result = np.zeros((len(x), coefficients.shape[2]), coefficients.dtype)
    for degree, basis in enumerate(legendre.legvander(local, ORDER - 1).T):
        result += basis[:, None] * coefficients[series, degree]
    return result
