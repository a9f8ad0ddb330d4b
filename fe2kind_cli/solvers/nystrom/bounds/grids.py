"""The states of a system that have grids. Their error is measured against a finer rule, and at their open ends."""

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Mask
from fe2kind_cli.equation.probing.outflow import Destinations
from fe2kind_cli.equation.probing.places import region_around
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.images import image
from fe2kind_cli.operators.perturbation import jumps_across_axes
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.quadrature.following import curves_of, following
from fe2kind_cli.solvers.nystrom.bounds.elements import Elements
from fe2kind_cli.solvers.nystrom.grid import truncation
from fe2kind_cli.solvers.nystrom.grid.aliasing import aliasing
from fe2kind_cli.solvers.nystrom.grid.placement import Needs
from fe2kind_cli.solvers.nystrom.successive.spread import spread_of

_FINER = 1.25  # the checking rule's spacing is this much smaller
# The gap between the two rules is multiplied by what is left of an error that falls as the square of the spacing; or
# by more where a jump lies across the nodes, so that the errors fall slowly and erratically.
_SAFETY, ERRATIC_SAFETY = 3.0, 12.0


class FinerRules:
    """The solution, carried by the equation to a finer rule in each state that has a grid.

    spaces, values: for each such state, that rule and u on it, (labels · m, modes).
    """

    def __init__(self, elements: Elements, discrete: Discrete) -> None:
        operator = elements.operator
        self._operator, self._discrete = operator, discrete
        equation, system = operator.equation, operator.system
        self._factors = discrete.factors[: equation.modes]
        self.first = discrete.values[:, 0]  # on the grids themselves, at the same scale
        self.spaces: dict[int, Space] = {}
        self.values: dict[int, Floats] = {}
        self.safety = ERRATIC_SAFETY if elements.grids and jumps_across_axes(system) else _SAFETY
        for state, grid in elements.grids.items():
            curves = curves_of(equation)[system.unknowns[state].index]
            self.spaces[state] = Space.of(following(grid.finer(_FINER, 2), curves))
        if elements.grids:
            self._carry()

    def _carry(self) -> None:
        operator, equation, system = self._operator, self._operator.equation, self._operator.system
        self._pieces = operator.pieces(self._discrete.values[:, : equation.modes])
        self._finer = list(self._pieces)
        for state, space in self.spaces.items():
            at = state, *operator.points(state, space.nodes)
            integrals = image(system, self._pieces, *at, operator.work).values
            self.values[state] = equation.right_hand_side(system.joined(*at), self._factors, integrals)
            self._finer[state] = space.piece(self.values[state].reshape(-1, space.size, equation.modes))

    def quadrature_errors(self) -> dict[int, Floats]:
        """For each grid, what its rule may be off by in λKu at every node: (n, modes)."""
        operator, values, found = self._operator, self._discrete.values[:, : len(self._factors)], {}
        for source in self.spaces:
            own = np.zeros_like(values)
            own[operator.span(source)] = values[operator.span(source)]
            gaps = operator.apply(own)
            for target in {term.target for term in operator.system.out_of[source]}:
                at = target, *operator.points(target)
                gaps[operator.span(target)] -= image(operator.system, self._finer, *at, operator.work, {source}).values
            found[source] = self.safety * np.abs(gaps * self._factors)
        return found

    def errors_at(self, point: Floats) -> dict[int, float]:
        """The same of the first mode, at one point (d, 1) of the domain."""
        system, found = self._operator.system, {}
        state, _, label, x = next(system.located(point))
        for source in self.spaces:
            ours, finer = (image(system, one, state, label, x, None, {source}) for one in (self._pieces, self._finer))
            found[source] = self.safety * abs((ours.values - finer.values)[0, 0] * self._factors[0])
        return found


class GridEnds:
    """What one state's grid leaves out past its open ends.

    watched: (m,), the nodes at which the error counts: all, unless the solution does not decay.
    """

    def __init__(self, elements: Elements, discrete: Discrete, state: int) -> None:
        operator = elements.operator
        self._elements, self._state, self._grid = elements, state, elements.grids[state]
        unknown, modes = operator.system.unknowns[state], operator.equation.modes
        self._marks = operator.equation.places[unknown.index]
        self._sizes = np.abs(operator.by_label(state, discrete.values[:, :modes])).max(axis=(0, 2))
        self.decays = truncation.decays(self._grid, self._sizes)
        self.watched: Mask = np.ones(len(self._sizes), bool)
        if not self.decays:
            self.watched = truncation.central(self._grid, region_around(unknown.box, self._marks, truncation.WATCHED))

    def _unseen(self) -> truncation.Unseen:
        """A landmark that is narrower than the spacing may be missed by both rules alike."""
        centres, widths = (np.transpose(side) for side in zip(*self._marks, strict=True))
        is_narrow = widths < truncation.HALF_STEP * self._grid.spacing(centres)
        missed = np.asarray(is_narrow.any(axis=0))
        between = Destinations(centres, widths, np.ones(len(missed))).take(missed)
        return truncation.Unseen.nothing(len(centres))._replace(between=between, is_narrow=is_narrow[:, missed])

    def needs(self, u: Floats, influences: list[Floats], integrals: list[Floats], tolerance: float) -> Needs:
        """What the next grid must do better.

        u: (n,), the mode that is hardest to resolve. influences: (n,) each, every node's part in a result.
        integrals: (m,) each, the terms of the quantities on this grid.
        """
        grid, operator = self._grid, self._elements.operator
        terms = [*(operator.by_label(self._state, one).sum(axis=0) for one in influences), *integrals]
        if self.decays:
            spread = spread_of(grid.nodes, grid.weights, self._sizes)
            distances = np.abs((grid.nodes.T - spread.centre) / spread.spread).max(axis=1)
            terms.append(grid.weights * self._sizes * (1 + distances) ** 2)
        parts = np.max([term / (term.sum() + TINY) for term in terms], axis=0)
        cut = truncation.cut_off(grid, parts * (1 if self.decays else truncation.WORST_PLACE), tolerance)
        # The grid is never trimmed, since a landmark that is cut off would not be looked for again.
        cut = cut._replace(needed=np.ones_like(cut.needed))

        def on_all_nodes(rows: Floats) -> Floats:
            return np.array([self._elements.at_nodes({self._state: row}, 0 * row[0]) for row in rows])

        importance = np.sum([one / (one.sum() + TINY) for one in influences], axis=0) / len(influences)
        indicators = aliasing(operator, grid, u, importance, on_all_nodes)
        return Needs(indicators, cut, self._unseen(), tolerance / 2, is_truncation=False)
