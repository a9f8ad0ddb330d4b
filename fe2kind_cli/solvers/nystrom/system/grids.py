"""The states that have grids: their error is measured against a finer rule, and by the layers at their open ends."""

from dataclasses import replace
from functools import partial

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.outflow import Destinations
from fe2kind_cli.equation.probing.places import region_around
from fe2kind_cli.equation.system import System
from fe2kind_cli.formula.graph import Expr, ordered
from fe2kind_cli.formula.switches import Kind
from fe2kind_cli.operators.coupled import Space
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.series import image, supplied
from fe2kind_cli.quadrature.grids import Grid
from fe2kind_cli.solvers.nystrom.grid import assessment as single
from fe2kind_cli.solvers.nystrom.grid import edges
from fe2kind_cli.solvers.nystrom.grid.aliasing import aliasing
from fe2kind_cli.solvers.nystrom.grid.placement import Needs
from fe2kind_cli.solvers.nystrom.spread import spread_of
from fe2kind_cli.solvers.nystrom.system.cells import Cells

_FINER = 1.25  # the checking rule's spacing is this much smaller
# The gap between the two rules is multiplied by what is left of an error that falls as the square of the spacing; or
# by more where a jump lies across the axes, so that the errors fall slowly and erratically.
_SAFETY = {False: 3.0, True: 12.0}


def jumps_across_axes(system: System) -> set[Expr]:
    """The switches at which a term jumps, over or into a grid, in more than one coordinate."""
    found = set()
    for term in (term for term in system.terms + system.supplies if max(term.widths) > 1):
        for node, kind in term.kernel.switches.items():
            axes = sum(part.op == "y" or (part.op == "x" and part.value < term.widths[0]) for part in ordered([node]))
            found |= {node} if kind == Kind.JUMP and axes > 1 else set()
    return found


def _finer(grid: Grid) -> Grid:
    axes = [
        replace(axis, step=axis.step / _FINER, growth=axis.growth / _FINER, fewest=tuple(n + 2 for n in axis.counts))
        for axis in grid.axes
    ]
    return Grid(tuple(axes), grid.frame)


class GridCheck:
    """The solution, carried by the equation to a finer rule in each state that has a grid."""

    def __init__(self, equation: Equation, cells: Cells, discrete: Discrete) -> None:
        self._cells, self._discrete, self._modes = cells, discrete, equation.modes
        self.safety = _SAFETY[bool(jumps_across_axes(cells.operator.system))]
        self.first = discrete.values[:, 0]  # at the scale that `finer` has
        self.spaces = {state: Space.of(_finer(grid)) for state, grid in cells.grids.items()}
        operator, factors = cells.operator, discrete.factors[: equation.modes]
        self._pieces = operator.pieces(discrete.values[:, : equation.modes]) if cells.grids else []
        self.finer = list(self._pieces)
        for state, space in self.spaces.items():
            at = state, *operator.points(state, space.nodes)
            found = image(operator.system, self._pieces, *at, operator.work).values
            values = supplied(operator.system, *at)[:, None] + factors * found
            self.finer[state] = space.piece(values.reshape(-1, space.size, equation.modes))

    def quadrature_errors(self) -> dict[int, Floats]:
        """For each grid, what its rule may be off by in λKu at every node: (n, modes)."""
        operator, found = self._cells.operator, {}
        for source in self.spaces:
            own = np.zeros_like(self._discrete.values[:, : self._modes])
            own[operator.span(source)] = self._discrete.values[operator.span(source), : self._modes]
            gaps = operator.apply(own)
            for target in {term.target for term in operator.system.out_of[source]}:
                at = target, *operator.points(target)
                gaps[operator.span(target)] -= image(operator.system, self.finer, *at, operator.work, {source}).values
            found[source] = self.safety * np.abs(gaps * self._discrete.factors[: self._modes])
        return found

    def errors_at(self, state: int, label: int, x: Floats) -> dict[int, float]:
        """The same of the first mode, at one point."""
        at_point = partial(image, self._cells.operator.system, state=state, labels=np.array([label]), x=x)
        gaps = {s: at_point(self._pieces, sources={s})[0] - at_point(self.finer, sources={s})[0] for s in self.spaces}
        return {state: self.safety * abs(gap[0, 0] * self._discrete.factors[0]) for state, gap in gaps.items()}


class GridTails:
    """What one grid leaves out past its open ends."""

    def __init__(self, equation: Equation, cells: Cells, discrete: Discrete, state: int, points: Floats) -> None:
        self._cells, self._state, self._grid = cells, state, cells.grids[state]
        unknown = cells.operator.system.unknowns[state]
        self._marks = equation.places[unknown.index]
        self._sizes = np.abs(cells.operator.by_label(state, discrete.values[:, : equation.modes])).max(axis=(0, 2))
        radii = np.linalg.norm(self._grid.along_axes("outness"), axis=0)
        self.decays = not self._sizes[radii > single.RIM].max(initial=0) > single.STAYS_LARGE * self._sizes.max()
        self.watched: Mask = np.ones(len(radii), bool)
        if not self.decays:
            self.watched = region_around(unknown.box, self._marks, single.WATCHED).contains(self._grid.nodes)
            self.watched[
                [radii.argmin(), *(np.abs(self._grid.nodes.T - one).max(axis=1).argmin() for one in points.T)]
            ] = True

    def _unseen(self) -> edges.Unseen:
        """A landmark that is narrower than the spacing may be missed by both rules alike."""
        centres, widths = (np.transpose(side) for side in zip(*self._marks, strict=True))
        is_narrow = widths < edges.HALF_STEP * self._grid.spacing(centres)
        missed = np.asarray(is_narrow.any(axis=0))
        between = Destinations(centres, widths, np.ones(len(missed))).take(missed)
        return edges.Unseen.nothing(len(centres))._replace(between=between, is_narrow=is_narrow[:, missed])

    def needs(self, u: Floats, influence: Floats, integrands: list[Floats], tolerance: float) -> Needs:
        """`influence` (n,) is each node's part in the result, and `integrands` are the terms of the quantities."""
        grid, operator = self._grid, self._cells.operator
        moments = spread_of(grid.nodes, grid.weights, self._sizes)
        distances = np.abs((grid.nodes.T - moments.centre) / moments.spread).max(axis=1)
        terms = [operator.by_label(self._state, influence).sum(axis=0), *integrands]
        terms += [grid.weights * self._sizes * (1 + distances) ** 2] * self.decays
        parts = np.max([term / (term.sum() + TINY) for term in terms], axis=0) * (
            1 if self.decays else single.WORST_PLACE
        )
        rim = edges.rim(grid, parts, tolerance)
        # The grid is never trimmed, since a landmark that is cut off would not be looked for again.
        rim = rim._replace(
            lost=rim.lost * parts.sum(), by_end=rim.by_end * parts.sum(), needed=np.ones_like(rim.needed)
        )

        def on_all_nodes(rows: Floats) -> Floats:
            return np.array([self._cells.at_nodes({self._state: row}, 0 * row[0]) for row in rows])

        indicators = aliasing(operator, grid, u, influence / (influence.sum() + TINY), on_all_nodes)
        return Needs(indicators, rim, self._unseen(), tolerance / 2, is_truncation=False)
