"""What a grid can tell of its solution: where it decays, what is cut off, and how far its gaps can be trusted."""

from functools import cached_property

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.probing.traits import jumps, place_text, traits
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.sampled import GridOperator
from fe2kind_cli.quadrature.following import has_unfollowed_curves
from fe2kind_cli.solvers.nystrom.green import green_of
from fe2kind_cli.solvers.nystrom.grid import truncation
from fe2kind_cli.solvers.nystrom.grid.aliasing import aliasing
from fe2kind_cli.solvers.nystrom.grid.placement import Needs
from fe2kind_cli.solvers.nystrom.grid.truncation import Cut, cut_off, shares
from fe2kind_cli.solvers.nystrom.questions.evaluator import Evaluator
from fe2kind_cli.solvers.nystrom.successive.comparison import sample_nodes
from fe2kind_cli.solvers.nystrom.successive.scheme import ROUNDING, Caution, Hidden, Inspection
from fe2kind_cli.solvers.nystrom.successive.spread import spread_of
from fe2kind_cli.solvers.verdict import Code, Finding

_EIGEN_CONDITION = 10.0  # times what the gap to the next eigenvalue says
_NODE_ROUNDING = 4e-16  # of |x|, beside the spacing: how far a node is from where it should be
_POWER_LAW = 0.45  # layers that shrink more slowly than this are a tail that no grid will exhaust
_SPREAD_OUT = 4.0  # if the spacing has grown this much by the ends; a Gaussian's shrink slowly too on a narrow grid
_UNKNOWN = 0.95  # and from this ratio on, the integral may be infinite
# After a strong and after a gentle step. The least and the most are about what is left of an error that falls as the
# cube of the spacing, and as the spacing itself.
_STRONG_CAUTION, _GENTLE_CAUTION = Caution(3.0, 1.0, 5.0), Caution(3.0, 5.0, 12.0)
_RIVAL_WEIGHT = 0.7  # of each further well's mode, in the function that the next grid must resolve


class GridInspection(Inspection):
    """One grid's solution, and what the grid leaves out.

    asked: (d, m), points at which u must be right too.
    is_strong_step: the grid is a full step finer than the last.
    """

    def __init__(self, discrete: Discrete, tolerance: float, asked: Floats | None, is_strong_step: bool) -> None:
        operator = discrete.operator
        assert isinstance(operator, GridOperator)
        self.discrete, self.function, self._tolerance, self._asked = discrete, discrete.function, tolerance, asked
        self._operator, self._grid, self._equation = operator, operator.grid, operator.equation
        self._sizes = np.abs(discrete.first) + TINY
        self._masses = operator.weights * self._sizes
        self._own = spread_of(self._grid.coordinates, operator.weights, discrete.first)
        self.decays = truncation.decays(self._grid, self._sizes)
        self.watched = np.ones(operator.size, bool)
        if not self.decays:
            self.watched = truncation.central(self._grid, self._equation.region(truncation.WATCHED))
        chosen = sample_nodes(self._sizes, self.watched)
        self.points, self.values = operator.nodes[:, chosen], discrete.values[chosen]
        if not self.decays and asked is not None and asked.size:
            self.points = np.hstack([self.points, asked])
            self.values = np.vstack([self.values, self.function.values(self._equation, asked)])
        self._rivals, self._sensitivity = self._find_rivals()
        self.floor, self.caution = self._floor(), self._caution(is_strong_step)
        self.moment_tails, self.held_moments = self._judge_moments() if self.decays else ([], 0)

    def _find_rivals(self) -> tuple[list[int], float]:
        """The other wells' modes, and by how much an error moves mass between them and the first."""
        eigenvalues, equation = self.discrete.eigenvalues, self._equation
        if eigenvalues is None or equation.modes > 1 or not traits(equation).positive_kernel:
            return [], 1.0
        gaps = np.abs(eigenvalues[1:] / eigenvalues[0] - 1)
        rivals = list(range(1, min(len(equation.wells), len(eigenvalues))))
        return rivals, float(1 / max(gaps.min(initial=1), ROUNDING))

    def _floor(self) -> float:
        resolvent = self.discrete.resolvent
        condition = _EIGEN_CONDITION * self._sensitivity if resolvent is None else resolvent.condition
        leftover = np.abs(self.discrete.leftovers(1)[self.watched]).max() / self._sizes[self.watched].max()
        if resolvent is not None and not resolvent.direct:
            leftover *= condition
        steps = np.array([axis.step for axis in self._grid.axes])
        return float(ROUNDING * condition + leftover + _NODE_ROUNDING * (np.abs(self._own.centre) / steps).max())

    def _caution(self, is_strong_step: bool) -> Caution:
        """A jump across the nodes makes the error fall by fits and starts, so then the larger of two gaps counts."""
        equation, is_rough = self._equation, traits(self._equation).rough
        caution = _STRONG_CAUTION if is_strong_step else _GENTLE_CAUTION
        if has_unfollowed_curves(equation) or (is_rough and jumps(equation.kernel, equation, moving_only=True)):
            return caution._replace(fastest_fall=1.0, needs_two_gaps=True)
        return caution._replace(needs_two_gaps=is_rough)

    def further_gap(self, before: Discrete) -> float:
        """How the wells share the solution hangs on the differences of their eigenvalues."""
        ours, theirs = self.discrete.eigenvalues, before.eigenvalues
        if not self._rivals or ours is None or theirs is None:
            return 0.0
        moved = np.abs(ours[[0, *self._rivals], None] - theirs).min(axis=1).max()
        return float(self._sensitivity * moved / abs(ours[0]))

    def _influence(self) -> Floats:
        """Each node's part in the values that are watched, or in the eigenvalue."""
        if self.discrete.resolvent is None:
            assert self.discrete.left is not None
            return np.asarray(np.abs(self.discrete.left) * self._sizes)
        adjoint = self.discrete.resolvent.solve_transposed(self._operator.weights * self.watched)
        return np.asarray(np.abs(adjoint) * self._sizes)

    def _row_error(self) -> float:
        """What the errors of the subtracted row integrals do: each at its own node, and their mean to the whole."""
        if not self._operator.subtract:
            return 0.0
        (chosen, errors), resolvent = self._operator.row_errors(), self.discrete.resolvent
        errors = errors * abs(self.discrete.factors[0])
        mean = np.average(errors, weights=self._masses[chosen])
        local = (errors * self._sizes[chosen]).max() / self._sizes.max()
        return float(max(local, mean * (self._sensitivity if resolvent is None else resolvent.condition)))

    def is_slow(self, cut: Cut) -> bool:
        """Whether a tail falls as a power, which no grid will exhaust."""
        is_spread = any(axis.spacing(np.array(axis.ends)).max() > _SPREAD_OUT * axis.step for axis in self._grid.axes)
        return is_spread and cut.ratio > _POWER_LAW and cut.lost > self._tolerance

    @cached_property
    def _moment_parts(self) -> list[Floats]:
        """Each node's share in the mass, and in the first and the second moment."""
        distances = np.abs((self._grid.coordinates.T - self._own.centre) / self._own.spread).max(axis=1)
        return [shares(self._masses * (1 + distances) ** power) for power in range(3)]

    def _judge_moments(self) -> tuple[list[float], int]:
        """The share that is cut off of each moment that exists, and how many come before the first slow tail."""
        cuts = [cut_off(self._grid, parts, self._tolerance) for parts in self._moment_parts]
        first_optional = int(self._equation.forcing is None)  # an eigenfunction is scaled by its mass
        held = next((power for power in range(first_optional, 3) if self.is_slow(cuts[power])), 3)
        finite = next((power for power in range(held, 3) if cuts[power].ratio > _UNKNOWN), 3)
        return [cut.lost for cut in cuts[:finite]], held

    def _held_parts(self, held_moments: int, integrals: list[Floats]) -> Floats:
        """(n,): each node's largest share in anything that is held to the tolerance."""
        discrete, equation = self.discrete, self._equation
        terms = [self._moment_parts[held_moments - 1]] if held_moments else []
        if not equation.domain.bounded and (not held_moments or discrete.left is not None):
            terms.append(shares(self._influence()) * (1 if held_moments else truncation.WORST_PLACE))
        if not self.decays:
            asked = truncation.influence_on(self._asked, discrete, lambda: green_of(discrete, 0, self.watched))
            terms += [truncation.WORST_PLACE * shares(one) for one in asked]
        for mode in [*range(1, equation.modes), *self._rivals] if self.decays else ():
            assert discrete.eigenvalues is not None
            size = self._sensitivity if mode in self._rivals else abs(discrete.eigenvalues[mode] * discrete.factors[0])
            terms.append(size * shares(self._operator.weights * np.abs(discrete.values[:, mode])))
        return np.asarray(np.max([*terms, *map(shares, integrals)], axis=0))

    def _integral_tails(self, evaluator: Evaluator) -> tuple[dict[int, float], set[int], list[Floats]]:
        """The share of each integral that is cut off; those whose tails are too slow to hold; and the others' terms."""
        tails, slow, held = {}, set(), []
        is_lost_in_rounding = (
            self._sizes[self._grid.radii > truncation.OUTER].max(initial=0) < ROUNDING * self._sizes.max()
        )
        for (index, _), terms in evaluator.terms.items():
            cut = cut_off(self._grid, shares(terms), self._tolerance)
            tails[index] = cut.lost
            is_at_the_limit = self.is_slow(cut) or is_lost_in_rounding or not self.decays
            is_growing = cut.ratio > _UNKNOWN and cut.lost > 1 and is_at_the_limit
            if is_growing and terms[self._grid.radii < 0.5].any():  # else it is an event that lies too far out
                evaluator.infinite[index] = "the integral diverges, or converges too slowly to tell."
            if is_growing or self.is_slow(cut):
                slow.add(index)
            else:
                held.append(terms)
        return tails, slow, held

    def _find_unseen(self) -> tuple[truncation.Unseen, list[Finding]]:
        if not self.decays:
            return truncation.Unseen.nothing(self._equation.dimension), []
        factor, own = abs(self.discrete.factors[0]), self._own
        unseen = truncation.unseen(self._equation, self._grid, self._masses, factor, own.centre, own.spread)
        findings = []
        for found, where in ((unseen.outside, "outside the grid"), (unseen.between, "between the grid's nodes")):
            if found.shares.sum() > self._tolerance:
                place = place_text(self._grid.frame @ found.centres[:, found.shares.argmax()])
                findings.append(Finding(Code.UNSEEN_MASS, f"Part of the solution lies near x = {place}, {where}."))
        return unseen, findings

    def hidden(self, evaluator: Evaluator | None) -> Hidden:
        integral_tails, slow, integrals = ({}, set(), []) if evaluator is None else self._integral_tails(evaluator)
        self._parts = self._held_parts(self.held_moments, integrals)
        self.cut = cut_off(self._grid, self._parts, self._tolerance)
        self.unseen, findings = self._find_unseen()
        error = self.cut.lost + self.unseen.error + self._row_error() + self._grid.neglected
        return Hidden(error, findings, integral_tails, slow)

    def needs(self, is_truncation: bool) -> Needs:
        """What the next grid must do better. It must resolve the last mode, or the first beside its rivals."""
        last = np.flatnonzero(self.discrete.factors[: self._equation.modes]).max(initial=0)
        hardest = self.discrete.values[:, [last, *self._rivals]] @ (_RIVAL_WEIGHT ** np.arange(1 + len(self._rivals)))
        indicators = aliasing(self._operator, self._grid, hardest, shares(self._parts))
        return Needs(indicators, self.cut, self.unseen, self._tolerance / 2, is_truncation)
