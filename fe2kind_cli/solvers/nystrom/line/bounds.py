"""Bound the error of a solution on panels. docs/errors.md derives the formulas.

The discrete solution satisfies the true equation up to a residual: the defect of each panel's polynomial, the
quadrature's errors, and rounding. To first order the error is G times the residual, where G is the inverse of I - λK.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Ints, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.operators.collocation import PanelOperator
from fe2kind_cli.operators.discrete import Discrete, as_real_as_it_is, bordered
from fe2kind_cli.operators.spectrum import clusters
from fe2kind_cli.quadrature.panels import ORDER, Panels, tails
from fe2kind_cli.quadrature.rows import RowIntegrals

_SAFETY = 2.0  # a polynomial through nodes misses by up to twice the part of the series that it lacks
_STEADY_ROUNDING = 2e-15  # of Ku: what the rules' weights and the transforms, each rounded once, do to every row alike
_RANDOM_ROUNDING = 5e-16  # of |K||u|: the rounding of one row's sum
_PLACING = 2e-16  # of |x|: how far a node is from where it should be
SIGMAS = 3.0  # random errors add in squares, and are counted at this many standard deviations
_NOISE_IN_TAILS = 8.0  # noise at the nodes shows in the last two coefficients about this many times over
_TOP_DEGREES = 4  # K acts on a defect about as it does on the highest polynomials that are kept
_NEWTON_STEPS, _SMALL_STEP = 3, 1e-6  # a larger step means that the eigenvalue is not simple
_TINY_MODE = 1e-10  # of the largest eigenvalue: G of a smaller mode is all rounding
_SEPARATE = 1e-4  # a first eigenvalue further than this from the others is simple beyond doubt
_CLOSEST = 1e4  # modes whose eigenvalues are closer than 1/this mix, which is warned of and not counted in full


class Noise(NamedTuple):
    """The part of a residual that no refinement removes, at each of some points."""

    steady: Floats  # may have one sign throughout
    random: Floats
    formula: Floats  # the share of the two that is the formulas' own rounding

    @property
    def size(self) -> Floats:
        return self.steady + self.random


class Residual(NamedTuple):
    defects: Floats  # (panels,)
    cuts: Floats  # (2, panels): the size of u in each last shell, all of which is taken to be wrong
    escapes: Floats  # (2, n): the part of Ku that lies far past each end
    noise: Noise
    leftover: Floats  # (n,): from the linear algebra, with its signs


class Effect(NamedTuple):
    """The error that a residual causes in each of q quantities."""

    by_panel: Floats  # (q, panels)
    cut: Floats  # (q, 2)
    floor: Floats  # (q,)
    formula: Floats  # (q,): the part of the floor that is the formulas' own rounding

    @property
    def total(self) -> Floats:
        return np.asarray(self.by_panel.sum(axis=1) + self.cut.sum(axis=1) + self.floor)

    def scaled(self, weights: Floats) -> "Effect":
        return Effect(*(np.where(weights == 0, 0, part.T * weights).T for part in self))


def worst_of(effects: list[Effect]) -> Effect:
    """The one quantity, among all of theirs, whose error is the largest."""
    totals = [np.nan_to_num(effect.total, nan=np.inf) for effect in effects]
    index = int(np.argmax([total.max() for total in totals]))
    return Effect(*(part[[totals[index].argmax()]] for part in effects[index]))


class Demand(NamedTuple):
    """Where an error comes from, and so what would reduce it."""

    by_panel: Floats  # (panels,)
    modes: Ints  # (panels,): the mode that each panel serves worst
    cut: Floats  # (2,)
    reach: Floats  # (2,): more shells that are known to be needed

    @classmethod
    def none(cls, panels: int, ends: int = 2) -> "Demand":
        return cls(np.zeros(panels), np.zeros(panels, int), np.zeros(ends), np.zeros(ends))

    @classmethod
    def of(cls, effect: Effect, mode: int = 0) -> "Demand":
        parts = effect.by_panel.max(axis=0)
        return cls(parts, np.full(len(parts), mode), effect.cut.max(axis=0), np.zeros(effect.cut.shape[1]))

    def join(self, other: "Demand") -> "Demand":
        return Demand(
            np.fmax(self.by_panel, other.by_panel),
            np.where(other.by_panel > self.by_panel, other.modes, self.modes),
            np.fmax(self.cut, other.cut),
            np.fmax(self.reach, other.reach),
        )


def by_panel(values: Floats) -> Floats:
    """(panels, ORDER) from values (n,)."""
    return values.reshape(-1, ORDER)


def noise_at(
    equation: Equation, x: Floats, rows: RowIntegrals, matrix: Floats, sizes: Floats, u: Floats, factors: Floats
) -> Noise:
    """In φ + factor·Ku at the points x, for each column of u. `matrix` is K there, and `sizes` its absolute value."""
    peaks, weights = np.abs(u).reshape(-1, ORDER, u.shape[1]).max(axis=1), np.abs(factors)
    forcing, in_forcing = np.zeros((2, len(x), 1))
    if equation.forcing is not None:
        forcing = np.abs(equation.forcing(x[None]))[:, None]
        in_forcing = np.nan_to_num(equation.forcing.rounding.stacked(x[None], x[None]).T, posinf=0)
    from_rows = [weights * (part @ peaks) for part in rows[1:]]
    return noise_of(weights * np.abs(matrix @ u) + forcing, weights * (sizes @ np.abs(u)), from_rows, in_forcing)


def noise_of(sums: Floats, terms: Floats, from_rows: list[Floats], in_forcing: Floats) -> Noise:
    """From |φ| + |λKu|, from |λ||K||u|, from the three errors of the row integrals, and from the forcing's own."""
    unresolved, in_kernel, cancelled = from_rows
    steady = unresolved + cancelled + _STEADY_ROUNDING * sums
    random = _RANDOM_ROUNDING * terms + in_kernel + in_forcing
    return Noise(steady, random, (cancelled + in_kernel + in_forcing) / (steady + random + TINY))


def with_placing(panels: Panels, functions: Floats, noise: Noise) -> tuple[Noise, Floats]:
    """For columns (n, k): their noise with that of the places of nodes and jumps, and their defects (panels, k)."""
    values = functions.reshape(panels.count, ORDER, -1)
    placing = _PLACING * np.abs(panels.nodes).reshape(-1, 1) * np.repeat(_slopes(panels, values), ORDER, axis=0)
    misplaced = np.repeat(_misplaced_jumps(panels, values), ORDER, axis=0)
    formula = (noise.formula * noise.size + placing + misplaced) / (noise.size + placing + misplaced + TINY)
    noise = Noise(noise.steady + misplaced, noise.random + placing, formula)
    explained = _SAFETY * _NOISE_IN_TAILS * noise.random.reshape(values.shape).max(axis=1)
    return noise, np.maximum(0, column_errors(panels, functions) - explained)


def residuals_of(
    equation: Equation, operator: PanelOperator, functions: Floats, factors: Floats, last_shells: list[Mask]
) -> list[Residual]:
    """For each column of `functions`, which solves an equation with that factor."""
    noises = noise_at(
        equation, operator.nodes[0], operator.rows, operator.matrix, operator.magnitudes, functions, factors
    )
    noises, defects = with_placing(operator.panels, functions, noises)
    operator.work.entries(3 * operator.matrix.size)
    residuals = []
    for column, u in enumerate(functions.T):
        noise = Noise(*(part[:, column] for part in noises))
        cuts = np.array(last_shells) * by_panel(np.abs(u)).max(axis=1)
        residuals.append(Residual(defects[:, column], cuts, np.zeros((2, len(u))), noise, np.zeros(len(u))))
    return residuals


def column_errors(panels: Panels, functions: Floats) -> Floats:
    """(panels, k): how far each polynomial may be from the function that it stands for, noise included."""
    return _SAFETY * tails(panels.coefficients(functions))


def polynomial_errors(panels: Panels, u: Floats) -> Floats:
    """The same of one function."""
    return column_errors(panels, u)[:, 0]


def _misplaced_jumps(panels: Panels, values: Floats) -> Floats:
    """A jump of u lies at an edge only to the nearest float. The sliver is spread over the panel on its higher side."""
    before, after, edges = values[:-1, -1], values[1:, 0], panels.edges[1:-1, None]
    slivers = np.abs(after - before) * np.spacing(np.abs(edges)) * ~np.isin(edges, panels.poles)
    rises, found = np.abs(after) > np.abs(before), np.zeros((panels.count, values.shape[2]))
    found[:-1] += slivers * ~rises
    found[1:] += slivers * rises
    return found / panels.widths[:, None]


def _slopes(panels: Panels, values: Floats) -> Floats:
    return np.asarray(2 * np.abs(values - values.mean(axis=1, keepdims=True)).max(axis=1) / panels.widths[:, None])


def floor_of(gain: Floats, sizes: Floats, noise: Noise, leftover: Floats) -> tuple[Floats, Floats]:
    """What no refinement removes from q quantities, and the formulas' part of it. `sizes` is |gain|."""
    terms = sizes * noise.random
    top = terms.max(axis=1) + TINY
    terms /= top[:, None]
    in_squares = SIGMAS * top * np.sqrt(np.einsum("qn,qn->q", terms, terms))
    floor = sizes @ noise.steady + in_squares + np.abs(gain @ leftover)
    return floor, floor * (sizes @ (noise.formula * noise.size)) / (sizes @ noise.size + TINY)


class Response:
    """How q quantities answer to a residual at the nodes (`gain`), and to a defect between them (`through`)."""

    def __init__(self, gain: Floats, through: Floats | None = None) -> None:
        self._gain, self._sizes = gain, np.abs(gain)
        through = self._sizes if through is None else np.abs(through)
        self._through = through.reshape(len(gain), -1, ORDER).sum(axis=2)

    def effect(self, residual: Residual) -> Effect:
        floor, formula = floor_of(self._gain, self._sizes, residual.noise, residual.leftover)
        cut = self._through @ residual.cuts.T + self._sizes @ residual.escapes.T
        return Effect(self._through * residual.defects, cut, floor, formula)


class Linearisation(NamedTuple):
    """G, which carries a residual to the error of u; for an eigenproblem also the row that carries it to δμ/μ."""

    gain: Floats  # (n, n)
    projector: tuple[Floats, Floats] | None = None  # u and the row that holds its scale
    to_eigenvalue: Floats | None = None

    def at_nodes(self) -> Response:
        """A defect vanishes at the nodes, so it reaches them only through the kernel: G·λK, which is G - I."""
        through = self.gain.copy()
        through[np.diag_indices_from(through)] -= 1
        if self.projector is not None:
            through += np.outer(*self.projector)
        return Response(self.gain, through)


def linearise(discrete: Discrete, mode: int, core: Mask) -> Linearisation:
    """An eigenfunction is held at its scale over the `core` nodes, and its eigenvalue must be simple."""
    operator = discrete.operator
    operator.work.entries(30 * operator.matrix.size)  # for the passes over G that follow
    if discrete.resolvent is not None:
        return Linearisation(discrete.resolvent.inverse())
    resolvent, u, held = bordered(discrete, mode, core, direct=True)
    inverse = resolvent.inverse()
    to_eigenvalue = held @ inverse
    inverse -= np.outer(u, to_eigenvalue)
    return Linearisation(inverse, (u, held), to_eigenvalue)


def polished(discrete: Discrete, gain: Callable[[Floats], Floats]) -> Discrete:
    """The first eigenfunction after Newton's steps, which clear its tails of the eigensolver's noise."""
    values = discrete.values.copy()
    discrete = replace(discrete, values=values)
    for _ in range(_NEWTON_STEPS):
        step = gain(as_real_as_it_is(discrete.leftovers(1)[:, 0]))
        if np.abs(step).max() < _SMALL_STEP * np.abs(values[:, 0]).max():
            values[:, 0] += step if np.iscomplexobj(values) else step.real
    return discrete


def on_unit_defects(rows: RowIntegrals) -> Floats:
    """(rows, panels): K on a unit defect, which G misses where the kernel is as rough as the defect is."""
    return np.asarray(_TOP_DEGREES * np.abs(rows.moments[:, :, -_TOP_DEGREES:]).max(axis=2))


def needs_linearising(equation: Equation, discrete: Discrete, mode: int) -> bool:
    """Not where the gap to the other eigenvalues bounds G well enough, or is all that can be had."""
    eigenvalues, facts = discrete.eigenvalues, traits(equation)
    if eigenvalues is None:
        return True
    gaps = np.abs(np.delete(eigenvalues, mode) - eigenvalues[mode]) / (abs(eigenvalues[mode]) + TINY)
    is_repeated = slice(mode, mode + 1) not in clusters(eigenvalues)
    is_perron = equation.modes == 1 and facts.positive_kernel  # a repeat is then a fault to be found
    if abs(eigenvalues[mode]) <= _TINY_MODE * abs(eigenvalues[0]) or (is_repeated and not is_perron):
        return False
    return is_perron or not facts.symmetric or (mode == 0 and gaps.min(initial=1) >= _SEPARATE)


def gap_gain(eigenvalues: Floats, mode: int) -> float:
    """The norm of G for a normal operator: the largest |μ/(μ - ν)| over the other eigenvalues ν, zero among them."""
    others = np.delete(eigenvalues, next(cluster for cluster in clusters(eigenvalues) if mode < cluster.stop))
    gap = np.abs(others - eigenvalues[mode]).min(initial=np.inf)
    return float(1 + min(_CLOSEST, abs(eigenvalues[mode]) / gap))


def mean_square_effect(operator: PanelOperator, u: Floats, residual: Residual) -> Effect:
    """The residual's L2 norm beside u's, as one quantity. Each panel's part is its share of the square."""
    widths, weights = operator.panels.widths, operator.weights
    length = np.sqrt(weights @ np.abs(u) ** 2)
    squares = residual.defects**2 * widths + by_panel(weights * np.abs(residual.leftover) ** 2).sum(axis=1)
    parts = squares / (np.sqrt(squares.sum()) + TINY)
    cut = np.sqrt(residual.cuts**2 @ widths) + np.sqrt(residual.escapes**2 @ weights)
    noise = residual.noise
    floor, formula = (np.sqrt([weights @ part**2]) for part in (noise.size, noise.size * noise.formula))
    return Effect(parts[None] / length, cut[None] / length, floor / length, formula / length)
