"""What a discrete solution leaves of the true equation, and the error which that causes in any sum of its values."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.quadrature.panels import Panels
from fe2kind_cli.solvers.nystrom.bounds.elements import Elements
from fe2kind_cli.solvers.nystrom.bounds.parts import ErrorParts

STEADY_ROUNDING = 2e-15  # of Ku: what the rules' weights and the transforms, each rounded once, do to every row alike
RANDOM_ROUNDING = 5e-16  # of |K||u|: the rounding of one row's sum
SIGMAS = 3.0  # random errors add in squares, and are counted at this many standard deviations
NOISE_IN_DEFECTS = 16.0  # noise at the nodes shows in a polynomial's estimated error about this many times over


class Noise(NamedTuple):
    """The part of a residual that no refinement removes, at each node."""

    steady: Floats  # may have one sign throughout
    random: Floats
    formula: Floats  # the part of their sum that is the rounding of the formulas and of the jumps' places

    @property
    def size(self) -> Floats:
        return self.steady + self.random


@dataclass(frozen=True, eq=False)
class Residual:
    """Of one mode. Each array is (n,)."""

    elements: Elements
    defects: Floats  # how far the polynomial around each node is from φ + λKu, between the nodes
    cuts: Floats  # the size of u in the last doublings, all of which is taken to be wrong
    noise: Noise
    leftover: Floats  # from the linear algebra, with its signs
    quadrature: dict[int, Floats] = field(default_factory=dict)  # what the grid of each state may be off by
    escapes: dict[int, Floats] = field(default_factory=dict)  # the part of Ku that lies far past each end
    densities: Floats | None = None  # (n, elements): what a nonlinear equation's densities are off by on each panel

    @property
    def of_rules(self) -> Floats:
        of_densities = np.zeros(len(self.defects)) if self.densities is None else self.densities.sum(axis=1)
        return sum(self.quadrature.values(), of_densities)

    @property
    def of_escapes(self) -> Floats:
        return sum(self.escapes.values(), np.zeros(len(self.defects)))

    def effect(self, adjoints: Floats, through_kernel: Floats | None = None) -> ErrorParts:
        """The errors of q sums of u's values.

        adjoints: (q, n), their rows times G. through_kernel: their rows times G·λK. Defects and cuts vanish at the
            nodes, so a value at a node feels them only through the kernel.
        """
        sizes, noise = np.abs(adjoints), self.noise
        between = sizes if through_kernel is None else np.abs(through_kernel)
        by_element, by_end = self.elements.reduce(between * self.defects), self.elements.by_end(between * self.cuts)
        if self.densities is not None:
            by_element += sizes @ self.densities
        for state, errors in self.quadrature.items():
            by_element[:, self.elements.span(state).start] += sizes @ errors
        for end, errors in self.escapes.items():
            by_end[:, end] += sizes @ errors
        terms = sizes * noise.random
        largest = terms.max(axis=1) + TINY  # divided out, since the squares could underflow
        in_squares = largest * np.linalg.norm(terms / largest[:, None], axis=1)
        floor = sizes @ noise.steady + SIGMAS * in_squares + np.abs(adjoints @ self.leftover)
        return ErrorParts(by_element, by_end, floor, floor * (sizes @ noise.formula) / (sizes @ noise.size + TINY))


def _forcing_rounding(elements: Elements) -> Floats:
    """(n,): the running error bound of the forcing's formula."""
    operator, found = elements.operator, np.zeros(elements.operator.size)
    for term in operator.system.supplies:
        x = term.everywhere(operator.spaces[term.target].nodes)
        rounding = np.nan_to_num(term.kernel.rounding.stacked(x, x)[0], posinf=0)
        operator.by_label(term.target, found)[term.rows] = rounding.reshape(len(term.rows), -1)
    return found


def _misplaced_jumps(panels: Panels, values: Floats) -> Floats:
    """What rounding the place of a jump of u to a float does: a sliver, spread over the panel on its higher side.

    values: (labels, panels, ORDER, k). The result broadcasts to that.
    """
    before, after, edges = values[:, :-1, -1], values[:, 1:, 0], panels.edges[1:-1, None]
    slivers = np.abs(after - before) * np.spacing(np.abs(edges)) * ~np.isin(edges, panels.poles)
    rises, found = np.abs(after) > np.abs(before), np.zeros(values[:, :, 0].shape)
    found[:, :-1] += slivers * ~rises
    found[:, 1:] += slivers * rises
    return (found / panels.widths[:, None])[:, :, None]


def residuals_of(elements: Elements, values: Floats, factors: Floats) -> list[Residual]:
    """For each column of values (n, k), which solves the equation with that λ or 1/μ."""
    operator, sizes, weights = elements.operator, np.abs(values), np.abs(factors)
    integrals = operator.apply(values)
    images = operator.equation.right_hand_side(operator.nodes, factors, integrals)
    forcing = images - factors * integrals

    in_formulas = weights * elements.through_panels(lambda rows: rows.noise, sizes)
    in_formulas += _forcing_rounding(elements)[:, None]
    cancelled = weights * elements.through_panels(lambda rows: rows.cancelled, sizes)
    unresolved = weights * elements.through_panels(lambda rows: rows.errors, sizes)
    for state, panels in elements.lines.items():
        elements.on_panels(state, cancelled)[:] += _misplaced_jumps(panels, elements.on_panels(state, values))
    steady = unresolved + cancelled + STEADY_ROUNDING * (weights * np.abs(integrals) + np.abs(forcing))
    random = in_formulas + RANDOM_ROUNDING * weights * (operator.magnitudes @ sizes)
    operator.work.entries(2 * operator.matrix.size)

    defects = np.maximum(0, operator.polynomial_errors(values) - NOISE_IN_DEFECTS * elements.largest_nearby(random))
    cuts = elements.largest_nearby(sizes) * elements.is_outermost[:, None]
    columns = zip(defects.T, cuts.T, steady.T, random.T, (cancelled + in_formulas).T, (images - values).T, strict=True)
    return [Residual(elements, defect, cut, Noise(*noise), leftover) for defect, cut, *noise, leftover in columns]
