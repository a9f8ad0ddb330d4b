"""Infinite ends: panels double in width towards them for as long as what lies beyond could matter."""

from dataclasses import dataclass

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.quadrature.panels import Panels

_CORE = 2.0  # in radii: the error is held to the tolerance this far out
_FADED = 100.0  # and to a share that fades with the square of the distance until here
_NEGLIGIBLE = 1e-6  # of a moment: shells smaller than this need not shrink
_SLOWEST = 1e6  # a solution that has not faded this far out is taken not to
_HORIZON = 1e30


@dataclass(frozen=True)
class FarField:
    open_ends: Mask  # (2,): which ends are infinite
    centre: float
    radius: float

    @classmethod
    def around(cls, equation: Equation, edges: Floats) -> "FarField":
        ends = np.isinf([equation.domain.low[0], equation.domain.high[0]])
        centre = (edges[0] + edges[-1]) / 2 if ends[0] == ends[1] else edges[-1] if ends[0] else edges[0]
        return cls(ends, float(centre), float(max(edges[-1] - centre, centre - edges[0])))

    def distance(self, x: Floats) -> Floats:
        return np.abs(x - self.centre) / self.radius

    def attention(self, x: Floats) -> Floats:
        """How much an error at x counts. Without this a solution that never decays could never be finished."""
        distance = self.distance(x)
        return np.where(distance > _FADED, 0, _CORE**2 / np.maximum(distance, _CORE) ** 2)

    def extended(self, panels: Panels, sides: Mask, doublings: int) -> Panels:
        ends = panels.edges[[0, -1]]
        ends = ends[sides & self.open_ends & (self.distance(ends) < _HORIZON)]
        return panels.with_edges(
            (self.centre + np.outer(ends - self.centre, 2.0 ** np.arange(1, doublings + 1))).ravel()
        )

    def shell(self, panels: Panels, side: int, depth: int = 0) -> Mask:
        """The panels of the outermost doubling on one side, or of an earlier one."""
        end = panels.edges[-side] - self.centre
        share = (panels.edges[:-1] + panels.widths / 2 - self.centre) / (end or 1.0)
        return np.asarray(self.open_ends[side] & (share > 0.5 ** (depth + 1)) & (share < 0.5**depth))

    def _decay(self, panels: Panels, parts: Floats, side: int) -> tuple[float, float]:
        """The integral over the two outermost shells, and the ratio of shells further in, where the cut is not felt.

        Shells inside the first radius say nothing of the tail. Until there are enough others, the ratio is a half.
        """
        doublings = round(np.log2(max(1, self.distance(panels.edges[[-side]])[0])))
        depth = int(np.clip(doublings / 2, 1, 8))
        last, before, outer, inner = (parts[self.shell(panels, side, k)].sum() for k in (0, 1, depth, depth + 1))
        if doublings < depth + 2:
            return float(last), 0.5
        return float(last + before), float(outer / inner) if inner else 0.0

    def lost(self, panels: Panels, parts: Floats) -> Floats:
        """For each end, a bound on what lies in and past the outermost shell, of an integral given by its parts."""
        ratios = np.minimum([self._decay(panels, parts, side)[1] for side in (0, 1)], 0.9)
        return np.asarray([parts[self.shell(panels, side)].sum() for side in (0, 1)] / (1 - ratios))

    def moments(self, panels: Panels, sizes: Floats) -> tuple[int, int]:
        """How many of ∫|u|, ∫|x u| and ∫x²|u| exist, and how many converge fast enough to be followed to the end.

        `sizes` is |u| at the nodes, less its error. A moment exists if its shells shrink.
        """
        finite, quick = 3, 3
        for power in (2, 1, 0):
            parts = (panels.weights * sizes * (self.distance(panels.nodes) + 0.01) ** power).sum(axis=1)
            for side in (0, 1):
                outermost, ratio = self._decay(panels, parts, side)
                # Shells that grow more slowly than their widths may yet shrink: u is falling, if slowly.
                falling = ratio < 2 - 1e-6 and self.distance(panels.edges[[-side]])[0] < _SLOWEST
                if outermost > _NEGLIGIBLE * parts.sum() and not (falling and power == 0):
                    finite, quick = power if ratio > 0.9 else finite, power if ratio > 0.55 else quick
        return finite, quick

    def beyond(self, panels: Panels, values: Floats, power: int) -> float:
        """∫(x - centre)^power u past the last panels, as the geometric series that the outer shells begin."""
        parts = (panels.weights * values * (panels.nodes - self.centre) ** power).sum(axis=1)
        rest = 0.0
        for side in (0, 1):
            outermost, ratio = self._decay(panels, parts, side)
            rest += outermost * ratio**2 / (1 - ratio**2) if 0.55 < ratio < 0.9 else 0
        return float(rest)
