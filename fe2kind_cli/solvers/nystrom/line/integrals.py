"""Integrals of a solution on panels, each with its own tail and its own error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.quadrature.panels import ORDER
from fe2kind_cli.solvers.nystrom.line.farfield import MOST_SHELLS, FarField
from fe2kind_cli.solvers.nystrom.line.tails import Decay, Shells, Tail, sum_tail

_GROWN = 1e5  # a solution that has grown this much towards an infinite end has no integral there


class Integral(NamedTuple):
    """∫g·u = Σ multipliers × the rule's terms. Its tails are those of the two ends, where these are open."""

    multipliers: Floats  # (n,)
    tails: dict[int, Tail]
    ends: tuple[int, int] = (0, 2)  # in a system: the number of the lower end, and the count of all ends

    @property
    def why_infinite(self) -> str | None:
        if self.decay is Decay.UNDECIDED:
            return "the integral diverges, or converges too slowly to tell."
        return "the integral diverges." if self.decay is Decay.DIVERGES else None

    @property
    def decay(self) -> Decay:
        order = list(Decay)
        return max((tail.decay for tail in self.tails.values()), key=order.index, default=Decay.QUICK)

    def by_side(self, name: str) -> Floats:
        found = np.zeros(self.ends[1])
        for side, tail in self.tails.items():
            found[self.ends[0] + side] = getattr(tail, name)
        return found


class Integrator:
    """For u at nodes x. `rounding` and `errors` bound its error at each, the cut aside; `outflow` gives |φ + λKu|."""

    def __init__(
        self,
        far: FarField,
        x: Floats,
        u: Floats,
        outflow: Callable[[Floats], Floats],
        rounding: Floats,
        errors: Floats,
        ends: tuple[int, int] = (0, 2),
    ) -> None:
        self._far, self._u, self._rounding, self._errors, self._ends = far, u, rounding, errors, ends
        self._shells = {side: far.shells(x, side) for side in far.sides}
        self._core = far.distance(x) <= 1
        self._beyond = {}  # for each side: places, and the mass of u around each
        for side, shells in self._shells.items():
            places = far.place(side, np.arange(shells.max(), MOST_SHELLS + 2) + 0.5)
            self._beyond[side] = places, outflow(places) * np.abs(places - far.centre)

    def include(self, places: Floats, values: Floats) -> None:
        """Count each destination past the ends as if it filled its shell."""
        for side, (_, masses) in self._beyond.items():
            index = self._far.shells(places, side) - self._shells[side].max() - 1
            landed = values * np.abs(places - self._far.centre)
            seen = (index >= 0) & (index < len(masses) - 2)
            np.maximum.at(masses, index[seen], landed[seen])

    @property
    def far_places(self) -> dict[int, Floats]:
        """For each open side, the middle of each shell past the last."""
        return {side: places for side, (places, _) in self._beyond.items()}

    def integral(
        self, row: Floats, far_sizes: dict[int, Floats], parts: tuple[Floats, Floats] | None = None
    ) -> Integral:
        """`row` is the rule for g·u on the nodes, and `far_sizes` is |g| at each side's `far_places`.

        `parts` are the integral and that of its absolute value on each panel, for an integrand of another form.
        """
        multipliers, tails, sizes = np.ones(len(row)), {}, np.abs(self._u)
        for side, shells in self._shells.items():
            counted = (shells > 0) | self._core
            terms = [(row * self._u).real, *(np.abs(row) * part for part in (sizes, self._rounding, self._errors))]
            if parts is not None:
                terms[:2] = (np.repeat(part.real / ORDER, ORDER) for part in parts)
            signed, absolute, rounding, errors = (np.bincount(shells[counted], part[counted]) for part in terms)
            beyond = np.nan_to_num(self._beyond[side][1] * far_sizes[side], posinf=1e300)
            tail = sum_tail(Shells(signed, absolute, rounding, errors, beyond))
            has_grown = sizes[shells == shells.max()].max() > _GROWN * sizes[self._core].max()
            if has_grown and absolute[-1] > absolute[-2] and tail.decay is not Decay.QUICK:
                tail = tail._replace(decay=Decay.DIVERGES)
            tails[side] = tail
            multipliers[shells > 0] = tail.weights[shells[shells > 0]]
        return Integral(multipliers, tails, self._ends)
