"""The error of a solution on a grid: its distance from the one before, and what both may have left out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import jumps, place_text, traits
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.sampled import GridOperator
from fe2kind_cli.questions.quantities import Answer
from fe2kind_cli.solvers.nystrom.comparison import Sampled, distance, sample_nodes
from fe2kind_cli.solvers.nystrom.grid import edges
from fe2kind_cli.solvers.nystrom.grid.aliasing import aliasing
from fe2kind_cli.solvers.nystrom.grid.answers import Known, with_errors
from fe2kind_cli.solvers.nystrom.grid.placement import Needs
from fe2kind_cli.solvers.nystrom.grid.reading import GridReader
from fe2kind_cli.solvers.nystrom.grid.start import has_oblique_breaks
from fe2kind_cli.solvers.nystrom.moments import Moments
from fe2kind_cli.solvers.nystrom.patches import patch_error
from fe2kind_cli.solvers.nystrom.reading import Asking, Subject, nodal
from fe2kind_cli.solvers.nystrom.refinement import Assessment
from fe2kind_cli.solvers.nystrom.spread import Spread, moment_gaps, spread_of
from fe2kind_cli.solvers.verdict import Code, Finding

_ROUNDING = 1e-15  # times the condition number
_EIGEN_CONDITION = 10.0  # times what the gap to the next eigenvalue says
_PLACING = 4e-16  # of |x|, beside the spacing: how far a node is from where it should be
STAYS_LARGE, RIM = 0.3, 0.85  # a solution that has this share of its top at this share of the reach does not decay
WATCHED = 2  # widths around the landmarks, in which a solution that does not decay is held to the tolerance
WORST_PLACE = 10.0  # the cut is measured on the mean of those values, and the outermost feel it this much more
_POWER_LAW = 0.45  # layers that shrink more slowly than this are a tail that no grid will exhaust
_SPREAD_OUT = 4.0  # if the spacing has grown this much by the ends; a Gaussian's shrink slowly too on a narrow grid
_UNKNOWN = 0.95  # and from this ratio on, the integral may be infinite
_SAFETY = 3.0  # on the sum of the gaps that are still to come
# The least and the most that a gap is multiplied by, after a strong and after a gentle step. They are about what
# is left of an error that falls as the cube of the spacing, and as the spacing itself.
_CAUTION = {True: (1.0, 5.0), False: (5.0, 12.0)}
_FAST = 0.02  # gaps that fall by this much in a step fall geometrically, and the next can be foreseen
_REPEATED = 1e-3  # the first mode of so close a pair is not compared by its moments


@dataclass(frozen=True, kw_only=True, eq=False)
class GridAssessment(Assessment):
    gap: float  # from the grid before
    foreseen: float  # the next gap, if they go on falling as they did
    needs: Needs


class _Tails(NamedTuple):
    rims: list[edges.Rim]  # of the mass, the mean and the variance
    quick: int  # how many of these are held to the tolerance
    held: edges.Rim
    importance: Floats  # (n,): how much each node counts, with a sum of 1


class GridAssessor:
    def __init__(
        self, equation: Equation, discrete: Discrete, tolerance: float, strong_step: bool, asking: Asking
    ) -> None:
        self._asking = asking
        self._least_caution, self._most_caution = _CAUTION[strong_step]
        assert isinstance(discrete.operator, GridOperator)
        self._equation, self._discrete, self._tolerance = equation, discrete, tolerance
        self._operator, self._grid = discrete.operator, discrete.operator.grid
        self._u = discrete.first
        self._sizes = np.abs(self._u) + TINY
        self._masses = self._operator.weights * self._sizes
        self._own = spread_of(self._grid.coordinates, self._operator.weights, self._u)
        self._distances = np.abs((self._grid.coordinates.T - self._own.centre) / self._own.spread).max(axis=1)
        at_rim = np.linalg.norm(self._grid.along_axes("outness"), axis=0) > RIM
        self._decays = bool(self._sizes[at_rim].max(initial=0) < STAYS_LARGE * self._sizes.max())
        self._watched = np.ones(len(self._u), bool) if self._decays else self._central()
        self._rivals, self._sensitivity = self._find_rivals()

    def _central(self) -> Mask:
        central = self._equation.region(WATCHED).contains(self._operator.nodes)
        radii = np.linalg.norm(self._grid.along_axes("outness"), axis=0)
        for point in () if self._asking.points is None else self._grid.to_coordinates(self._asking.points).T:
            steps = np.abs(self._grid.coordinates - point[:, None]) / self._grid.along_axes("weights")
            central[steps.max(axis=0).argmin()] = True
        return np.asarray(central | (radii == radii.min()))

    def _find_rivals(self) -> tuple[list[int], float]:
        """The other wells' modes, and by how much they magnify an error in the first's spread."""
        eigenvalues, equation = self._discrete.eigenvalues, self._equation
        if eigenvalues is None or equation.modes > 1 or not traits(equation).positive_kernel:
            return [], 1.0
        gaps = np.abs(eigenvalues[1:] / eigenvalues[0] - 1)
        rivals = list(range(1, min(len(equation.wells), len(eigenvalues))))
        return rivals, float(1 / max(gaps.min(initial=1), _ROUNDING))

    def _influence(self) -> Floats:
        """Each node's part in the values that are watched, or in the eigenvalue."""
        if self._discrete.resolvent is None:
            assert self._discrete.left is not None
            return np.asarray(np.abs(self._discrete.left) * self._sizes)
        adjoint = self._discrete.resolvent.solve_transposed(self._operator.weights * self._watched)
        return np.asarray(np.abs(adjoint) * self._sizes)

    def _floor(self) -> float:
        resolvent = self._discrete.resolvent
        condition = _EIGEN_CONDITION * self._sensitivity if resolvent is None else resolvent.condition
        leftover = np.abs(self._discrete.leftovers(1)[self._watched]).max() / self._sizes[self._watched].max()
        if resolvent is not None and not resolvent.direct:
            leftover *= condition
        steps = np.array([axis.step for axis in self._grid.axes])
        placing = _PLACING * (np.abs(self._own.centre) / steps).max()
        return float(_ROUNDING * condition + leftover + placing)

    def _row_error(self) -> float:
        """What the errors of the subtracted row integrals do: each at its own node, and their mean to the whole."""
        if not self._operator.subtract:
            return 0.0
        (chosen, errors), resolvent = self._operator.row_errors(), self._discrete.resolvent
        errors = errors * abs(self._discrete.factors[0])
        mean = np.average(errors, weights=self._masses[chosen])
        local = (errors * self._sizes[chosen]).max() / self._sizes.max()
        return float(max(local, mean * (self._sensitivity if resolvent is None else resolvent.condition)))

    def _is_slow(self, rim: edges.Rim) -> bool:
        is_spread = any(axis.spacing(np.array(axis.ends)).max() > _SPREAD_OUT * axis.step for axis in self._grid.axes)
        return is_spread and rim.ratio > _POWER_LAW and rim.lost > self._tolerance

    def _tails(self, integrals: list[Floats]) -> _Tails:
        """A moment whose tail is a power law gets an error of its own, and is not held to the tolerance."""
        discrete, grid, weights = self._discrete, self._grid, self._operator.weights
        by_power = [self._masses * (1 + self._distances) ** power for power in range(3)]
        rims = [edges.rim(grid, parts, self._tolerance) for parts in by_power]
        first_optional = 1 if self._equation.forcing is None else 0  # an eigenfunction is scaled by its mass
        quick = next((power for power in range(first_optional, 3) if self._is_slow(rims[power])), 3)
        quick = quick if self._decays else 0
        terms = [by_power[quick - 1]] if quick else []
        if not self._equation.domain.bounded and (quick == 0 or discrete.left is not None):
            terms.append(self._influence())
        terms = [term / (term.sum() + TINY) * (1 if quick else WORST_PLACE) for term in terms]
        for mode in [*range(1, self._equation.modes), *self._rivals] if self._decays else ():
            assert discrete.eigenvalues is not None
            masses = weights * np.abs(discrete.values[:, mode])
            size = self._sensitivity if mode in self._rivals else abs(discrete.eigenvalues[mode] * discrete.factors[0])
            terms.append(size * masses / masses.sum())
        terms += [part / (part.sum() + TINY) for part in integrals]
        parts = np.max(terms, axis=0)
        held = edges.rim(grid, parts, self._tolerance / parts.sum())
        held = held._replace(lost=held.lost * parts.sum(), by_end=held.by_end * parts.sum())
        return _Tails(rims, quick, held, parts / parts.sum())

    def _gaps(self, before: GridAssessment) -> tuple[float, Floats]:
        """From the solution before: in the values, and in each moment."""
        ours, theirs, equation = self._discrete, before.discrete, self._equation
        chosen = sample_nodes(self._sizes, self._watched)
        values = theirs.function.values(equation, self._operator.nodes[:, chosen])
        self._operator.work.operations(len(chosen) * theirs.operator.size * (equation.kernel.program.cost + 3))
        here = Sampled(ours.values[chosen], ours.eigenvalues)
        gap = distance(here, Sampled(values, theirs.eigenvalues), equation.modes)
        if self._rivals and ours.eigenvalues is not None and theirs.eigenvalues is not None:
            moved = np.abs(ours.eigenvalues[[0, *self._rivals], None] - theirs.eigenvalues).min(axis=1).max()
            gap = max(gap, self._sensitivity * moved * abs(ours.factors[0]))
        is_repeated = equation.modes > 1 and abs(ours.factors[1] / ours.factors[0] - 1) < _REPEATED
        if is_repeated or not self._decays:
            return gap, np.zeros(3)
        return gap, moment_gaps(_spread(ours), _spread(theirs), either_sign=equation.forcing is None)

    def _caution(self, gap: float, before: GridAssessment) -> float:
        """A gap measures the coarser grid's error. It bounds the finer one's only if the gaps fall fast."""
        equation = self._equation
        is_erratic = has_oblique_breaks(equation) or (traits(equation).rough and jumps(equation.kernel, equation))
        if not np.isfinite(before.gap):
            return np.inf if is_erratic or traits(equation).rough else self._most_caution
        caution = float(np.clip(_SAFETY * gap / max(before.gap - gap, TINY), self._least_caution, self._most_caution))
        return caution * max(1, before.gap / (gap + TINY)) if is_erratic else caution

    def _unseen(self) -> tuple[edges.Unseen, list[Finding]]:
        if not self._decays:
            return edges.Unseen.nothing(self._equation.dimension), []
        factor = abs(self._discrete.factors[0])
        unseen = edges.unseen(self._equation, self._grid, self._masses, factor, self._own.centre, self._own.spread)
        findings = []
        for found, where in ((unseen.outside, "outside the grid"), (unseen.between, "between the grid's nodes")):
            if found.shares.sum() > self._tolerance:
                place = place_text(self._grid.frame @ found.centres[:, found.shares.argmax()])
                findings.append(Finding(Code.UNSEEN_MASS, f"Part of the solution lies near x = {place}, {where}."))
        return unseen, findings

    def _moments(self, tails: _Tails, error: float, gaps: Floats) -> Moments:
        spread = _spread(self._discrete)
        if not self._decays:
            return Moments(spread.centre, [], [], diverges=True)
        count = next((power for power in range(tails.quick, 3) if tails.rims[power].ratio > _UNKNOWN), 3)
        own = [0 if power < tails.quick else gaps[power] + tails.rims[power].lost for power in range(count)]
        errors = [scale * (error + more) for scale, more in zip(spread.scales, own, strict=False)]
        return Moments(spread.centre, [self._operator.weights] * count, errors)

    def _hardest_mode(self) -> Floats:
        """The function that the next grid must resolve: the last mode asked for, or the first beside its rivals."""
        last = np.flatnonzero(self._discrete.factors[: self._equation.modes]).max(initial=0)
        return np.asarray(self._discrete.values[:, [last, *self._rivals]] @ (0.7 ** np.arange(1 + len(self._rivals))))

    def _reader(self) -> GridReader | None:
        """It has read each integral once, so that their tails are known."""
        equation, quantities = self._equation, self._asking.quantities
        if quantities is None:
            return None
        rules = [self._operator.weights] * 3 * self._decays
        solution = nodal(
            equation,
            self._discrete,
            Moments(self._own.centre, rules, [np.zeros(()), *np.zeros((2, equation.dimension))]),
        )
        reader = GridReader(Subject(equation, quantities, solution, self._asking.left), self._operator.subtract)
        quantities.graphs(reader.is_complex).values(reader)
        return reader

    def _integral_tails(self, reader: GridReader | None) -> tuple[list[Floats], set[int]]:
        """The terms of the integrals whose tails the grid must take in, and the indices of the others."""
        held, slow = [], set()
        for index, terms in reader.terms.items() if reader else ():
            assert reader is not None
            rim = edges.rim(self._grid, np.abs(terms), self._tolerance)
            is_growing = (
                rim.ratio > _UNKNOWN and rim.lost > 1 and (self._is_slow(rim) or self._is_wide or not self._decays)
            )
            if is_growing:
                reader.infinite[index] = "the integral diverges, or converges too slowly to tell."
            if is_growing or self._is_slow(rim):
                slow.add(index)
            else:
                held.append(np.abs(terms))
        return held, slow

    @property
    def _is_wide(self) -> bool:
        """Whether the grid reaches to where u is lost in rounding."""
        at_rim = np.linalg.norm(self._grid.along_axes("outness"), axis=0) > RIM
        return bool(self._sizes[at_rim].max(initial=0) < _ROUNDING * self._sizes.max())

    def assess(self, before: GridAssessment | None) -> GridAssessment:
        reader, eigenvalues, floor = self._reader(), self._discrete.eigenvalues, self._floor()
        integrals, slow = self._integral_tails(reader)
        tails = self._tails(integrals)
        unseen, findings = self._unseen()
        gap, gaps, caution, foreseen = np.inf, np.full(3, np.inf), np.inf, np.inf
        if before is not None:
            gap, gaps = self._gaps(before)
            gap = max(gap, gaps[: tails.quick].max(initial=0))
            caution = self._caution(gap, before)
            foreseen = gap * gap / before.gap if gap < _FAST * before.gap < np.inf else np.inf
        of_patches, about_patches = patch_error(self._equation, self._discrete, self._tolerance)
        hidden = tails.held.lost + unseen.error + self._row_error() + of_patches  # what no gap between grids shows
        error = float(np.nan_to_num(caution * gap + hidden + floor, nan=np.inf, posinf=np.inf))
        if self._discrete.defies_perron(self._equation, np.ones(len(self._u), bool)):
            error = max(1.0, error)
        is_truncation = before is None or gap < before.needs.rim.lost + before.needs.unseen.error
        moments = self._moments(tails, error, self._most_caution * gaps)
        answers: dict[str, Answer] = {}
        eigenvalue_errors = None if eigenvalues is None else [error * abs(eigenvalues[0])] * self._equation.modes
        if reader is not None:
            reader.solution = reader.solution._replace(moments=moments)
            reader.eigenvalue_error = (eigenvalue_errors or [0])[0]
            reader.infinite = {index: why for index, why in reader.infinite.items() if index in reader.terms}
            earlier = before.reader if before is not None and isinstance(before.reader, GridReader) else None
            answers, held = with_errors(reader, self._grid, Known(error, caution, earlier, slow), self._tolerance)
            error = max(error, held)
        indicators = aliasing(self._operator, self._grid, self._hardest_mode(), tails.importance)
        return GridAssessment(
            discrete=self._discrete,
            error=error,
            floor=floor,
            moments=moments,
            reader=reader,
            answers=answers,
            eigenvalue_errors=eigenvalue_errors,
            truncated=bool(tails.held.lost > 0.3 * error and self._is_slow(tails.held)),
            findings=findings + about_patches,
            gap=gap,
            foreseen=foreseen,
            needs=Needs(indicators, tails.held, unseen, self._tolerance / 2, is_truncation),
        )


def _spread(discrete: Discrete) -> Spread:
    return spread_of(discrete.operator.nodes, discrete.operator.weights, discrete.first)
