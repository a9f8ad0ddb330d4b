"""What a system's discrete solution leaves of the true equation, and the effect of that on any sum of its values."""

from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.quadrature.panels import ORDER
from fe2kind_cli.solvers.nystrom.line import bounds
from fe2kind_cli.solvers.nystrom.line.bounds import Effect, Noise
from fe2kind_cli.solvers.nystrom.system.cells import Cells


@dataclass(frozen=True, eq=False)
class Residual:
    """Each field but the last two is (n,). The first two vanish at the nodes, and so act only through the kernel."""

    cells: Cells
    defects: Floats  # of the polynomial around each node
    cuts: Floats  # the size of u in the last shells, all of which is taken to be wrong
    noise: Noise
    leftover: Floats  # from the linear algebra, with its signs
    quadrature: dict[int, Floats]  # what the grid of each state may be off by
    escapes: dict[int, Floats]  # the part of Ku that lies far past each end

    @property
    def of_grids(self) -> Floats:
        return sum(self.quadrature.values(), np.zeros(len(self.defects)))

    @property
    def of_escapes(self) -> Floats:
        return sum(self.escapes.values(), np.zeros(len(self.defects)))

    def effect(self, gains: Floats, through: Floats | None = None) -> Effect:
        """On q sums, given their rows times G, and times G·λK if that is known."""
        sizes = np.abs(gains)
        through = sizes if through is None else np.abs(through)
        by_cell = (self.cells.by_cell @ (through * self.defects).T).T
        cut = (self.cells.by_end @ (through * self.cuts).T).T
        for state, errors in self.quadrature.items():
            by_cell[:, self.cells.span(state).start] += sizes @ errors
        for end, errors in self.escapes.items():
            cut[:, end] += sizes @ errors
        return Effect(by_cell, cut, *bounds.floor_of(gains, sizes, self.noise, self.leftover))


def _forcing_rounding(cells: Cells) -> Floats:
    operator, found = cells.operator, np.zeros(cells.operator.size)
    for term in operator.system.supplies:
        x = term.everywhere(operator.spaces[term.target].nodes)
        rounding = np.nan_to_num(term.kernel.rounding.stacked(x, x)[0], posinf=0)
        operator.by_label(term.target, found)[term.rows] = rounding.reshape(len(term.rows), -1)
    return found


def defects_of(cells: Cells, u: Floats) -> Floats:
    """(n,): how far the polynomial around each node may be from the function, noise included."""
    errors = {s: bounds.column_errors(one, cells.operator.by_label(s, u).T) for s, one in cells.lines.items()}
    return cells.at_nodes({state: np.repeat(one.T, ORDER, axis=1) for state, one in errors.items()}, 0.0)


def residual_of(cells: Cells, discrete: Discrete, mode: int) -> Residual:
    operator, u, factor = cells.operator, discrete.values[:, mode], discrete.factors[mode]
    image, sizes = operator.apply(u), np.abs(u)
    from_rows = [
        abs(factor) * cells.through_panels(attrgetter(name), sizes) for name in ("errors", "noise", "cancelled")
    ]
    terms = np.abs(factor * image) + np.abs(discrete.forcing), abs(factor) * (operator.magnitudes @ sizes)
    noise, defects = bounds.noise_of(*terms, from_rows, _forcing_rounding(cells)), np.zeros(len(u))
    for state, panels in cells.lines.items():
        own = Noise(*(operator.by_label(state, part).T for part in noise))
        own, by_panel = bounds.with_placing(panels, operator.by_label(state, u).T, own)
        for part, placed in zip((*noise, defects), (*own, np.repeat(by_panel, ORDER, axis=0)), strict=True):
            operator.by_label(state, part)[:] = placed.T
    cuts = cells.largest_nearby(sizes) * (cells.end_of >= 0)
    return Residual(cells, defects, cuts, noise, discrete.forcing + factor * image - u, {}, {})
