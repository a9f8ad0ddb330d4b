"""Find a patch in which a formula takes another branch and no node lies, as a small source written with `where` is.

Every set of nodes solves the equation without it, so they all agree. A branch is known by the signs of the switches.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Ints, Mask
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.domains.shapes import spread_levels
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.probing.parts import Part, parts_without_panels
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.graph import MIXED, ON_X, ON_Y, Expr, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import Kind

Pairs = dict[str, Floats]  # points "x" and "y", side by side

_STARTS = 1024  # points from which the patches' borders and corners are sought
_NEWTON_STEPS = 30  # far from a small disc each only halves the way
_BESIDE = 1e-7  # of the domain's size: the step off a border, which is well above rounding even in map coordinates
_ON_A_SURFACE = 1 << 16  # points that are tried instead, since Newton's method would leave it
_ROWS = 64  # nodes x that are paired with every node y, where a border moves with x
_RAYS = 64  # by which a patch is measured
_RAY = np.append(0, _BESIDE * 2.0 ** np.arange(-1, 26.5, 0.5))  # distances along one, as shares of the domain's size
_AROUND = 5  # points of a ray past the patch, which reach four times as far


class Patch(NamedTuple):
    formula: str  # "kernel" or "forcing"
    side: str
    place: Floats
    share: float  # roughly what it adds to the formula's integral, or takes from it


class _Rays(NamedTuple):
    pairs: Pairs  # each side is (d, n, len(_RAY))
    is_own: Mask  # the points before the ray leaves the branch that it starts in
    is_seen: Mask  # those in a branch that holds nodes


def _height(values: Floats, rays: _Rays) -> float:
    """How much further the patch departs from the trend outside it than its surroundings do.

    A cell between kinks that merely cross departs no further, and the gaps between sets of nodes do show those.
    """
    rows = np.flatnonzero(rays.is_seen.any(axis=1))[:, None]
    past = np.minimum(rays.is_seen.argmax(axis=1)[rows] + np.arange(_AROUND), len(_RAY) - 1)
    near, next_ = past[:, :1], past[:, 1:2]
    slopes = (values[rows, next_] - values[rows, near]) * rays.is_seen[rows, next_] / (_RAY[next_] - _RAY[near])
    departures = np.abs(values[rows[:, 0]] - values[rows, near] - slopes * (_RAY - _RAY[near]))
    outside = np.take_along_axis(departures, past, axis=1) * rays.is_seen[rows, past]
    return max(0.0, float((departures * rays.is_own[rows[:, 0]]).max(initial=0) - outside.max(initial=0)))


def _chosen(pairs: Pairs, which: Ints | Mask) -> Pairs:
    return {side: points[:, which] for side, points in pairs.items()}


class _Borders:
    """The kinks and jumps that one part has in one side's coordinates, and points on both sides of them."""

    def __init__(self, part: Part, side: str, switches: list[Expr]) -> None:
        self._part, self._side, self._switches = part, side, switches
        self.states = {"x": part.term.target, "y": part.term.source} if part.term else {"x": 0, "y": 0}
        self.sides = {"x", "y"} if any(switch.depends == MIXED for switch in switches) else {side}
        self._domain, self._values, self._rng = part.domains[side], Program(switches), np.random.default_rng(0)
        self._dimension = d = self._domain.dimension
        self._keys = np.random.default_rng(0).integers(1 << 48, size=len(switches))
        self._size = float(np.ptp(part.points[side][:d], axis=1).max())
        count = _ON_A_SURFACE if self._domain.own_dimension < d else _STARTS
        self._pairs = _chosen(part.points, np.arange(count) % part.points[side].shape[1])
        if self._domain.own_dimension < d:
            self._pairs[side] = self._domain.scatter(count)
        else:
            self._move_to_borders()
        self._branches_found = self._branches(self._pairs)

    def _directions(self, count: int) -> Floats:
        normals = self._rng.standard_normal((self._dimension, count))
        return np.asarray(normals / np.linalg.norm(normals, axis=0))

    def _move_to_borders(self) -> None:
        """Newton's method takes each point to a zero of one switch, or of several at once. Then it steps aside."""
        d, points, aside = self._dimension, self._pairs[self._side], _BESIDE * self._size
        within = Box(self._domain.low + aside, self._domain.high - aside)
        axes = [variable(self._side, axis) for axis in range(d)]
        program = Program([node for switch in self._switches for node in (switch, *derivatives(switch, axes))])
        chosen = self._rng.integers(len(self._switches), size=(_STARTS, d))
        is_sought = np.arange(d) <= self._rng.integers(d, size=(_STARTS, 1))
        for _ in range(_NEWTON_STEPS):
            found = program.stacked(**self._pairs).real.reshape(-1, 1 + d, _STARTS)
            found /= np.linalg.norm(found[:, 1:], axis=1, keepdims=True)
            rows = found[chosen, :, np.arange(_STARTS)[:, None]] * is_sought[:, :, None]
            distances, normals = np.split(np.nan_to_num(rows, posinf=0, neginf=0), [1], axis=2)
            squares = normals @ normals.swapaxes(1, 2) + _BESIDE * np.eye(d)  # a switch may be chosen twice
            steps = normals.swapaxes(1, 2) @ np.linalg.solve(squares, distances)
            points[:d] = within.clip(points[:d] - steps[:, :, 0].T)
        points[:d] += aside * self._directions(_STARTS)

    def _branches(self, pairs: Pairs) -> Ints:
        """A number for each pattern of the switches' signs."""
        return np.asarray(np.tensordot(self._keys, self._values.stacked(**pairs).real > 0, 1))

    def _seen(self, nodes: Pairs) -> Ints:
        """The branches that hold a node, or for a moving border a pair of nodes."""
        if "x" in nodes and self._part.term is not None:
            nodes = nodes | {"x": self._part.term.everywhere(nodes["x"])}
        if len(nodes) == 1:
            return np.unique(self._branches(dict.fromkeys("xy", nodes[self._side])))
        rows = nodes["x"][:, (spread_levels(_ROWS) * nodes["x"].shape[1]).astype(int)]
        return np.unique(np.concatenate([np.unique(self._branches(nodes | {"x": row[:, None]})) for row in rows.T]))

    def _rays(self, pairs: Pairs, seen: Ints) -> _Rays:
        d, count = self._dimension, pairs["x"].shape[1]
        rays = {side: np.repeat(points[:, :, None], len(_RAY), axis=2) for side, points in pairs.items()}
        rays[self._side][:d] += self._directions(count)[:, :, None] * _RAY * self._size
        is_inside = self._domain.contains(rays[self._side][:d].reshape(d, -1)).reshape(count, -1)
        branches = self._branches(rays)
        is_own = np.logical_and.accumulate(is_inside & (branches == branches[:, :1]), axis=1)
        return _Rays(rays, is_own, is_inside & np.isin(branches, seen))

    def _share(self, pairs: Pairs, seen: Ints) -> float:
        """Roughly the share of the formula's integral that a patch accounts for.

        Its thickness and its height are read along random rays from inside it, and its length from the spread of their
        starts.

        pairs: points in the patch. seen: the branches that hold nodes.
        """
        each = np.arange(_RAYS)
        first = self._rays(_chosen(pairs, each % pairs["x"].shape[1]), seen)
        halfway = np.maximum(first.is_own.sum(axis=1) - 3, 0)  # these start at the border, so half of them miss it
        starts = {side: points[:, each, halfway] for side, points in first.pairs.items()}
        rays = self._rays(starts, seen)
        height = _height(np.nan_to_num(self._part.function(**rays.pairs), posinf=0, neginf=0), rays)
        chords = (_RAY * rays.is_own).max(axis=1)
        length = max(np.ptp(starts[self._side][: self._dimension], axis=1).max() / self._size, chords.max())
        integral = height * chords.mean() * length ** (self._domain.own_dimension - 1)
        return float(integral / (integral + self._usual_size + TINY))

    @cached_property
    def _usual_size(self) -> float:
        sizes = np.abs(self._part.function(**self._part.points))
        return float(sizes[np.isfinite(sizes)].mean())

    def missed_by(self, nodes: Pairs) -> Iterator[Patch]:
        """The branches that were found beside a border, and that hold none of these nodes.

        Past the last node on an infinite axis, the estimate of the cut is in charge.
        """
        d, seen, own = self._dimension, self._seen(nodes), nodes[self._side]
        ends = (self._domain.low, self._domain.high) if self._domain.bounded else (own.min(axis=1), own.max(axis=1))
        is_missed = ~np.isin(self._branches_found, seen) & Box(*ends).contains(self._pairs[self._side][:d])
        if not is_missed.any():
            return
        missed = _chosen(self._pairs, is_missed)
        missed = _chosen(missed, self._domain.contains(missed[self._side][:d]))
        branches = self._branches(missed)
        for branch in np.unique(branches):
            inside = _chosen(missed, branches == branch)
            yield Patch(self._part.name, self._side, inside[self._side][:d, 0], self._share(inside, seen))


def _borders_of(part: Part) -> Iterator[_Borders]:
    """Those in x, those in y, and those in y that move with x. One that lies at x = y encloses nothing."""
    breaks = [switch for switch, kind in part.function.switches.items() if kind >= Kind.BREAK]
    breaks = [switch for switch in breaks if not part.lies_at_the_diagonal(switch)]
    for side, depends in (("x", ON_X), ("y", ON_Y), ("y", MIXED)):
        if side in part.domains and (switches := [switch for switch in breaks if switch.depends == depends]):
            yield _Borders(part, side, switches)


@per_equation
def _all_borders(equation: Equation) -> list[_Borders]:
    return [borders for part in parts_without_panels(equation) for borders in _borders_of(part)]


def missed_patches(equation: Equation, nodes: dict[int, Floats]) -> list[Patch]:
    """`nodes` (d, n) go by the index of their state, which is 0 for a single unknown."""
    patches: list[Patch] = []
    with np.errstate(all="ignore"):
        for borders in _all_borders(equation):
            if all(borders.states[side] in nodes for side in borders.sides):
                patches += borders.missed_by({side: nodes[borders.states[side]] for side in borders.sides})
    return patches
