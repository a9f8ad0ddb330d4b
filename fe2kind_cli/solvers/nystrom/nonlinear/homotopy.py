"""The last resort: solve without the integrals, and follow that solution as they grow to their full strength.

Where it turns back on the way, the equation has a fold, past which this branch has no solution.
"""

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import SolveError
from fe2kind_cli.operators.nonlinear.iterate import Collocation, Iterate
from fe2kind_cli.operators.nonlinear.settled import Settled
from fe2kind_cli.solvers.nystrom.nonlinear.arclength import LONGEST_STEP, Curve, Point
from fe2kind_cli.solvers.nystrom.nonlinear.iteration import SOLVED, evaluated, newton

_MOST_STEPS = 400  # along the curve, which usually takes a few dozen
_UNBOUNDED = 1e4  # times the first size
_STEEP = 1e-4  # of the tangent: with less of it in the strength, a large u is on its way to a pole
_HOPELESS = 1e-3  # a fold that is further than this from full strength will not get there on finer nodes
_AT_THE_FOLD = 1e-10  # nodes place a fold no better than this
_BEFORE_THE_FOLD = 1e-2  # in strength: the point from which finer nodes approach it again


class NoSolutionError(SolveError):
    def __init__(self, seen: str, has_zero: bool = False) -> None:
        advice = "Check the parameters, or give a 'start' near the solution that you expect."
        super().__init__(f"no solution was found{' but 0' * has_zero}: {seen}. {advice}")


class FoldError(NoSolutionError):
    def __init__(self, strength: float, is_unbounded: bool = False) -> None:
        """is_unbounded: the flow was seen to be, at full strength."""
        self.strength = strength
        digits = 4 + max(0, int(-np.log10(1 - strength)))
        super().__init__(
            f"{'u grows without bound from every guess, and ' * is_unbounded}the solutions end at a fold (a turning "
            f"point), where the integrals have {strength:.{digits}g} of their strength. `follow` finds the value of a "
            "parameter at that fold"
        )


class Homotopy:
    def __init__(self) -> None:
        self._before_the_fold: Point | None = None

    def _at_a_fold(self, curve: Curve, first: Point, second: Point) -> Iterate:
        """The solution at full strength if the fold lies past that. Else the fold's own, which may be near enough."""
        nodes, fold = first.iterate.nodes, curve.located(first, second)
        if fold is None or fold.p < 1 - _HOPELESS:
            raise FoldError(max(first.p, second.p) if fold is None else fold.p)
        if fold.p >= 1 and (start := evaluated(nodes, first.iterate.u)) and (found := newton(start)).miss < SOLVED:
            return found
        point = curve.corrected(fold.place, second.place - first.place)
        for _ in range(2):  # by the secant method on the tangent's part in p, which is 0 at the fold
            if point is not None:
                share = point.tangent[-1] / (first.tangent[-1] - second.tangent[-1])
                point = curve.corrected(point.place + share * (second.place - first.place), point.tangent) or point
        return (point or first).iterate

    def _traced(self, nodes: Collocation, u: Floats, strength: float) -> Iterate | None:
        """Raises NoSolutionError if it sees why there is none."""
        curve = Curve(lambda p, values: evaluated(nodes, values, p), (0.0, 1.0), nodes.tops(u))
        point, step, size = curve.at_value(u, strength, 1), LONGEST_STEP / 4, curve.sizes.max()
        history = []
        for _ in range(_MOST_STEPS):
            if point is None or (ahead := curve.advanced(point, step)) is None:
                return None
            history.append(point)
            if ahead[0].tangent[-1] < 0 and curve.sizes.max() < _UNBOUNDED * size:
                earlier = [one for one in history if one.p < point.p - _BEFORE_THE_FOLD]
                self._before_the_fold = earlier[-1] if earlier else history[0]
                return self._at_a_fold(curve, point, ahead[0])
            (point, step), curve = ahead, curve.grown_to(ahead[0].iterate)
            if point.p == 1:
                return nodes.at(point.iterate.u)
            if curve.sizes.max() > _UNBOUNDED * size and curve.p_share(point) < _STEEP:
                raise NoSolutionError(f"u grows without bound as the integrals reach {point.p:.4g} of their strength")
        return None

    def search(self, nodes: Collocation, guess: Iterate, is_unbounded: bool) -> Iterate:
        """is_unbounded: the flow was seen to be."""
        start = evaluated(nodes, guess.u, strength=0.0)
        try:
            found = start and self._traced(nodes, newton(start).u, 0.0)
        except FoldError as fold:
            raise FoldError(fold.strength, is_unbounded) from None
        if found is None:
            raise NoSolutionError("u grows without bound from every guess" if is_unbounded else "no iteration settled")
        return found

    def again(self, nodes: Collocation, before: Settled) -> Iterate:
        """On finer nodes, after a fold that was nearly at full strength."""
        assert self._before_the_fold is not None
        point = self._before_the_fold
        u = point.iterate.nodes.operator.interpolate(point.iterate.u, nodes.operator.nodes)
        found = self._traced(nodes, u, point.p)
        if found is None:
            raise FoldError(before.iterate.strength)
        return found


def require_full_strength(settled: Settled) -> None:
    """Of a refined solution, which may be that at a fold short of the equation itself."""
    if 1 - settled.iterate.strength > _AT_THE_FOLD:
        raise FoldError(settled.iterate.strength)
