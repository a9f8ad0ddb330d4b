"""Infinite ends of a line, towards which the panels double in width."""

from dataclasses import dataclass

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.quadrature.panels import Panels

_HELD = 2.0  # in radii: the error is held to the tolerance this far out
_FADED = 100.0  # and to a share that fades with the square of the distance until here
MOST_DOUBLINGS = 100  # 1e30 radii


@dataclass(frozen=True)
class FarField:
    """The *core* is what lies within a radius of the centre. *Doubling* k lies between 2^(k-1) and 2^k radii.

    Any tail that falls as a power is a geometric series over the doublings, and any faster one collapses within a few.
    """

    open_ends: Mask  # (2,): which ends are infinite
    centre: float
    radius: float

    @classmethod
    def around(cls, domain: Domain, edges: Floats) -> "FarField":
        open_low, open_high = ends = np.isinf([domain.low[0], domain.high[0]])
        centre = (edges[0] + edges[-1]) / 2
        if open_low != open_high:  # a half line is measured from its wall
            centre = edges[-1] if open_low else edges[0]
        return cls(ends, float(centre), float(max(edges[-1] - centre, centre - edges[0])))

    @property
    def sides(self) -> list[int]:
        """The open ends: 0 is the lower, and 1 the upper."""
        return [side for side in (0, 1) if self.open_ends[side]]

    def distance(self, x: Floats) -> Floats:
        return np.abs(x - self.centre) / self.radius

    def place(self, side: int, doublings: Floats) -> Floats:
        return np.asarray(self.centre + (2 * side - 1) * self.radius * 2.0**doublings)

    def importance(self, x: Floats) -> Floats:
        """How much an error at x counts. Without this a solution that never decays could never be finished."""
        distance = self.distance(x)
        return np.where(distance > _FADED, 0, _HELD**2 / np.maximum(distance, _HELD) ** 2)

    def doubling_of(self, x: Floats, side: int) -> Ints:
        """The doubling of each point on one side, and 0 for all other points."""
        on_side = (x > self.centre) if side else (x < self.centre)
        doublings = np.ceil(np.log2(np.maximum(self.distance(x), 1)))
        return np.where(on_side & self.open_ends[side], doublings, 0).astype(int)

    def count(self, panels: Panels, side: int) -> int:
        """How many doublings the panels cover on one side."""
        return int(self.doubling_of(panels.middles, side).max())

    def last_doubling(self, panels: Panels, side: int) -> Mask:
        doublings = self.doubling_of(panels.middles, side)
        return np.asarray(doublings == max(1, doublings.max()))

    def extended(self, panels: Panels, more: list[int]) -> Panels:
        """With this many more doublings at each end."""
        for side in self.sides:
            count = self.count(panels, side)
            panels = panels.with_edges(
                self.place(side, np.arange(count, min(count + more[side], MOST_DOUBLINGS)) + 1.0)
            )
        return panels
