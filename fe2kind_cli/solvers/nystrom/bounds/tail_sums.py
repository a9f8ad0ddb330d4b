"""Integrals of a solution over an infinite line, each with its own tails."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.quadrature.panels import ORDER
from fe2kind_cli.solvers.nystrom.bounds.farfield import MOST_DOUBLINGS, FarField
from fe2kind_cli.solvers.nystrom.bounds.tails import Decay, Tail, TailParts, sum_tail

GROWN = 1e5  # a solution that has grown this much towards an infinite end is followed no further


class TailSum(NamedTuple):
    """An integral is the sum of its rule's terms times these multipliers, which stand for the tails too."""

    multipliers: Floats  # (n,)
    tails: dict[int, Tail]  # by the number of each open end

    @property
    def decay(self) -> Decay:
        """The slowest."""
        return max((tail.decay for tail in self.tails.values()), key=list(Decay).index, default=Decay.QUICK)

    @property
    def why_infinite(self) -> str | None:
        if self.decay is Decay.UNDECIDED:
            return "the integral diverges, or converges too slowly to tell."
        return "the integral diverges." if self.decay is Decay.DIVERGES else None

    def by_end(self, name: str, ends: int) -> Floats:
        """(ends,): one field of the tails."""
        found = np.zeros(ends)
        for end, tail in self.tails.items():
            found[end] = getattr(tail, name)
        return found


class TailSummer:
    """Sums the tails of any integral of one state's solution.

    x, u: (n,), its nodes in all labels, and its values.
    errors: two (n,), the errors of those values from rounding, and from everything but the cut.
    far_size: from points past the panels to |φ + λKu| there.
    """

    def __init__(
        self,
        far: FarField,
        state: int,
        x: Floats,
        u: Floats,
        errors: tuple[Floats, Floats],
        far_size: Callable[[Floats], Floats],
    ) -> None:
        self._far, self._state, self._u, self._errors = far, state, u, errors
        self._doublings = {side: far.doubling_of(x, side) for side in far.sides}
        self._core = far.distance(x) <= 1
        self.far_places: dict[int, Floats] = {}  # for each open side, the middle of each doubling past the last
        self._far_masses: dict[int, Floats] = {}  # about the mass of u in each
        for side, doublings in self._doublings.items():
            self.far_places[side] = places = far.place(side, np.arange(doublings.max(), MOST_DOUBLINGS + 2) + 0.5)
            self._far_masses[side] = far_size(places) * np.abs(places - far.centre)

    def add_far_mass(self, points: Floats, values: Floats) -> None:
        """Raise the tail's estimate for mass that the kernel sends past the last panel.

        A value v at the distance r counts as v·r, as though u were that large over its whole doubling, which errs on
        the safe side.

        points, values: (n,), where the kernel's terms peak, and |u| there.
        """
        for side, masses in self._far_masses.items():
            index = self._far.doubling_of(points, side) - self._doublings[side].max() - 1
            is_seen = (index >= 0) & (index < len(masses) - 2)
            np.maximum.at(masses, index[is_seen], (values * np.abs(points - self._far.centre))[is_seen])

    def summed(
        self, row: Floats, far_weights: dict[int, Floats], by_panel: tuple[Floats, Floats] | None = None
    ) -> TailSum:
        """Of ∫g·u.

        row: (n,), the rule's weights times g. far_weights: |g| at each side's `far_places`.
        by_panel: the integral and that of its absolute value on each panel, for an integrand of any other form.
        """
        multipliers, tails, sizes = np.ones(len(row)), {}, np.abs(self._u)
        for side, doublings in self._doublings.items():
            is_counted = (doublings > 0) | self._core
            terms = [(row * self._u).real, *(np.abs(row) * part for part in (sizes, *self._errors))]
            if by_panel is not None:
                terms[:2] = (np.repeat(part.real / ORDER, ORDER) for part in by_panel)
            signed, absolute, rounding, errors = (np.bincount(doublings[is_counted], t[is_counted]) for t in terms)
            beyond = np.nan_to_num(self._far_masses[side] * far_weights[side], posinf=1e300)
            tail = sum_tail(TailParts(signed, absolute, rounding, errors, beyond))
            has_grown = sizes[doublings == doublings.max()].max() > GROWN * sizes[self._core].max()
            if has_grown and absolute[-1] > absolute[-2]:
                tail = tail._replace(decay=Decay.DIVERGES)
            tails[2 * self._state + side] = tail
            multipliers[doublings > 0] = tail.weights[doublings[doublings > 0]]
        return TailSum(multipliers, tails)
