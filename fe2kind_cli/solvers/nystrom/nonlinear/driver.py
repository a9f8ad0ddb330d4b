"""Choose the solution that is given, and carry it from each set of nodes to the next."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.costs import TooLargeError
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.nonlinear.iterate import Collocation, Iterate
from fe2kind_cli.operators.nonlinear.settled import Character, Settled, is_flat
from fe2kind_cli.operators.nonlinear.stability import Rates, growth_rates
from fe2kind_cli.solvers.nystrom.nonlinear.homotopy import FoldError, Homotopy, NoSolutionError
from fe2kind_cli.solvers.nystrom.nonlinear.iteration import NEAR, SOLVED, evaluated, flow, newton

_LEVELS = (1.0, 1e-2, 1e-6, 0.0, 1e2)  # of the constant guesses, in the order in which they are tried
_ALMOST = 1e-4  # Newton's method may stall at this residual beside a family, which coarse nodes only nearly have
_NEUTRAL = 1e-4  # a smaller rate may be that of a family
_ASIDE = 0.03  # relative: so far along a neutral direction, a fold or a branch point leaves a residual above NEAR
_CLOSE = 0.1  # relative: a solution this near to its start has no rival
_PUSHES = 10.0 ** np.arange(-24, 25)  # relative to u's size, or to 1 if u is 0
_FELT = 0.02  # a push is large enough once the residual is this far from its linear forecast
_LONGEST_PUSH = 0.1  # of a solution that is not 0
_UNCHANGED, _PLAINLY_STABLE = 1e-3, 0.05  # a solution that moves less, and has such a rate, keeps its rates
_SURE = 0.3  # of a rate: if it has changed by less since the nodes before, its sign is certain


class Found(NamedTuple):
    iterate: Iterate
    character: Character


def _lies_along_a_family(iterate: Iterate, direction: Floats, neutral: Floats) -> bool:
    aside = evaluated(iterate.nodes, iterate.u + _ASIDE * direction, iterate.strength)
    return aside is not None and newton(aside, neutral).miss < NEAR


def character_of(iterate: Iterate) -> Character:
    values, vectors = growth_rates(iterate)
    is_neutral = np.abs(values) < _NEUTRAL
    is_family = np.zeros(len(values), bool)
    for index in np.flatnonzero(is_neutral & iterate.u.any()):
        is_family[index] = _lies_along_a_family(iterate, vectors[:, index], vectors[:, is_neutral])
    return Character(Rates(values[~is_family], vectors[:, ~is_family]), vectors[:, is_family])


def _as_found(iterate: Iterate) -> Found:
    return Found(iterate, character_of(iterate))


def settled(iterate: Iterate | None) -> Found | None:
    """The solution that an iterate is near, to rounding; None if there is none."""
    if iterate is None or not iterate.miss < _ALMOST:
        return None
    character = character_of(iterate)
    if iterate.miss < SOLVED / 1e4:
        return Found(iterate, character)
    polished = newton(iterate, character.family if character.family.size else None)
    if not polished.miss < (NEAR if character.family.size else SOLVED):
        return None
    is_delicate = (np.abs(character.rates.values) < 1e3 * np.sqrt(iterate.miss)).any()
    return Found(polished, character_of(polished) if is_delicate else character)


def _pushed(iterate: Iterate, direction: Floats) -> Iterate | None:
    """Along an unstable direction, just so far that the nonlinear terms are felt."""
    forecast, last = iterate.jacobian @ direction / iterate.row_sizes, None
    for size in _PUSHES[(_PUSHES > 1e-7) & (_PUSHES <= _LONGEST_PUSH)] if iterate.u.any() else _PUSHES:
        if (found := evaluated(iterate.nodes, iterate.u + size * direction)) is None:
            return last
        last, slope = found, (found.residual - iterate.residual) / (size * iterate.row_sizes)
        if np.linalg.norm(slope - forecast) > _FELT * np.linalg.norm(forecast):
            break
    return last


def _left(found: Found) -> Found:
    """The stable solution that the flow reaches from an unstable one: upwards, or failing that downwards."""
    for _ in range(len(found.character.rates.values)):
        iterate, (rates, vectors) = found.iterate, found.character.rates
        if not found.character.is_unstable:
            break
        upwards = vectors[:, 0] * (np.sign(iterate.nodes.operator.weights @ vectors[:, 0]) or 1)
        for sign in (1, -1):
            start = _pushed(iterate, sign * upwards)
            reached = start and flow(start, dt=0.3 / abs(rates[0]))
            if reached and reached.is_unbounded and not iterate.u.any():
                raise NoSolutionError("u = 0 is unstable, and any small positive u grows without bound", has_zero=True)
            other = reached and settled(reached.iterate)
            if other and other.character.growth < found.character.growth * (1 - _SURE):
                found = other
                break
        else:
            break
    return found


def _with_conditions_last(start: Iterate) -> Found | None:
    """A side condition that a guess is far from would throw its unknown far off. So the other states settle first."""
    operator, nonlinear = copy.copy(start.nodes.operator), start.nodes.nonlinear
    if not nonlinear.conditions:
        return None
    values = {state: float(start.u[operator.starts[state]]) for state in nonlinear.conditions}
    operator.equation = replace(operator.equation, nonlinear=nonlinear.pinned(values))
    pinned = evaluated(Collocation(operator), start.u)
    reached = pinned and flow(pinned).iterate
    return settled(newton(start.nodes.at(reached.u))) if reached else None


def _distance(found: Found, start: Iterate) -> float:
    return float(np.abs((found.iterate.u - start.u) / start.scale)[start.nodes.is_central].max())


def _near(start: Iterate) -> Found | None:
    """Newton's method keeps an unstable solution that the flow would leave, but it can also fall to a far one."""
    first = settled(newton(start))
    if first is not None and _distance(first, start) < _CLOSE:
        return first
    both = [
        found for found in (first, _with_conditions_last(start) or settled(flow(start).iterate)) if found is not None
    ]
    return min(both, key=lambda found: _distance(found, start), default=None)


class NewtonDriver:
    """A `Driver`. On the first nodes it searches for the solution, and on later ones Newton's method refines it."""

    def __init__(self) -> None:
        self._homotopy = Homotopy()
        self._is_stranded = False  # no way was found from an unstable solution to a stable one

    def _search(self, nodes: Collocation) -> Found:
        """With a start, the solution near it. Else, and failing that:

        1. the flow from each of a few constants;
        2. Newton's method from them;
        3. the solution without the integrals, followed as they grow to their full strength.
        """
        starts = [start for level in _LEVELS if (start := evaluated(nodes, nodes.guess(level))) is not None]
        if not starts:
            nodes.at(nodes.guess(_LEVELS[0]))  # it may raise an error that names the place
            raise InputError(
                "the equation is NaN or infinite at the first guess. Give a 'start' at which it has a value."
            )
        if nodes.nonlinear.has_start:
            starts = starts[:1] if all(start is not None for start in nodes.nonlinear.starts) else starts
            if found := _near(starts[0]):
                return found
        is_unbounded = False
        for start in starts[nodes.nonlinear.has_start :]:
            if found := _with_conditions_last(start):
                return found
            reached = flow(start)
            if found := settled(reached.iterate):
                return found
            is_unbounded |= reached.is_unbounded
        for start in starts[nodes.nonlinear.has_start :]:
            if found := settled(newton(start)):
                return found
        return _as_found(self._homotopy.search(nodes, starts[0], is_unbounded))

    def _carried(self, nodes: Collocation, before: Settled) -> Found | None:
        """The same solution on finer nodes, by Newton's method from the one before. None if it is lost there.

        In a family of solutions, the directions along the family are held. A plainly stable solution that has hardly
        moved keeps its growth rates, which cost more than the steps do.
        """
        operator = nodes.operator
        values = before.function.values(operator.equation, operator.nodes)[:, 0]
        if before.iterate.strength != 1:
            return _as_found(self._homotopy.again(nodes, before))
        nearest = before.first[before.operator.nearest(operator.nodes)]
        # Past the old nodes the equation may give nothing, or too little, and their last level may be the better guess.
        is_new = ~np.isfinite(values) | before.operator.is_past(operator.nodes)
        guesses = [
            np.where(np.isfinite(values), values, nearest),
            *[np.where(is_new, nearest, values)] * bool(is_new.any()),
        ]
        starts = [start for guess in guesses if (start := evaluated(nodes, guess)) is not None]
        if not starts:
            return None
        sizes = np.max([start.scale for start in starts], axis=0)
        start = min(starts, key=lambda one: float(np.abs(one.residual / sizes).sum()))
        if count := before.character.family.shape[1]:
            rates = growth_rates(start)
            return settled(newton(start, rates.vectors[:, np.argsort(np.abs(rates.values))[:count]])) or _near(start)
        found = newton(start)
        is_the_same = np.abs((found.u - start.u) / start.scale).max() < _UNCHANGED and not is_flat(found)
        if is_the_same and found.miss < SOLVED and before.character.growth < -_PLAINLY_STABLE:
            return Found(
                found, Character(before.character.rates._replace(vectors=found.u[:, None]), found.u[:, None][:, :0])
            )
        return settled(found) or _near(start)

    def __call__(self, operator: Operator, before: Discrete | None) -> Settled:
        nodes = Collocation(operator)
        try:
            found = (isinstance(before, Settled) and self._carried(nodes, before)) or self._search(nodes)
        except NoSolutionError as failure:
            if before is None or isinstance(failure, FoldError):
                raise
            raise TooLargeError from None  # coarser nodes had one, so it is rather these that have failed
        if not nodes.nonlinear.has_start and found.iterate.strength == 1 and not self._is_stranded:
            found = _left(found)
            self._is_stranded = found.character.is_unstable and not is_flat(found.iterate)
        # A flat solution is exact on any nodes, which may yet be too few to tell whether it is stable.
        growth = found.character.growth
        is_steady = isinstance(before, Settled) and abs(growth - before.character.growth) <= _SURE * abs(growth) + NEAR
        has_nodes_to_add = operator.system.dimension > 0 and not getattr(operator, "is_exact", False)
        return Settled.of(*found, is_confirmed=is_steady or not (has_nodes_to_add and is_flat(found.iterate)))
