"""Trace a curve of solutions (u, p) by pseudo-arclength continuation, and find the special points on it.

A step goes along the tangent, and Newton's method then returns to the curve within the plane across that tangent. That
problem is regular at a fold too, where the one for a fixed p is not.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.operators.dense import factored
from fe2kind_cli.operators.nonlinear.iterate import Iterate
from fe2kind_cli.operators.nonlinear.stability import Steps, parts_along

LONGEST_STEP = 0.08  # in p, in the units of the curve: those in which p's interval and u's size are 1
_STEEPEST = 0.25  # where p has less than this share in a step, the step is no longer for that
_LEVEL = 0.4  # where p has more than this share in the tangent, it serves as the curve's own parameter
_SHORTEST_STEP = 1e-7  # a curve that needs a shorter one is lost
_CORRECTIONS = 12  # of Newton's method: a step that needs more was too long
ON_THE_CURVE = 1e-12  # a correction that is this small leaves a point where it is
_NUDGE = 1e-7  # of p's interval, for the residual's slope by it
_STRAIGHT, _BENT = 0.997, 0.97  # cosines between successive tangents: above it the step grows, and below is refused
_NARROWINGS, _LOCATED = 4, 1e-10  # a special point is sought at most so often, until it has this share of the interval
_FITTED = 10  # points through which a stretch of the curve is interpolated. An even number has none at the middle

Family = Callable[[float, Floats], Iterate | None]  # from p and u; None where the equation has no value


class Point(NamedTuple):
    iterate: Iterate
    p: float
    tangent: Floats  # (n + 1,), with p last, of length 1 in the curve's units
    held: Floats | None = None  # the directions of a family of solutions, which are not moved in

    @property
    def place(self) -> Floats:
        return np.append(self.iterate.u, self.p)


@dataclass(frozen=True)
class Curve:
    """ends: of p's interval. sizes: (n,), what u is measured against at least."""

    family: Family
    ends: tuple[float, float]
    sizes: Floats
    accuracy: float = ON_THE_CURVE

    def _units(self, iterate: Iterate) -> Floats:
        """Those in which a length is the root mean square of u's relative change, with p's beside it."""
        sizes = np.maximum(self.sizes, np.abs(iterate.u))
        return np.append(sizes * np.sqrt(len(sizes)), abs(self.ends[1] - self.ends[0]))

    def grown_to(self, iterate: Iterate) -> "Curve":
        return replace(self, sizes=np.maximum(self.sizes, iterate.nodes.tops(iterate.u) * iterate.u.any()))

    def _solver(
        self, iterate: Iterate, p: float, across: Floats, held: Floats | None
    ) -> Callable[[Floats], Floats] | None:
        """From a residual and an offset from the plane across a direction, (n + 1,), to the correction."""
        units, nudge = self._units(iterate), _NUDGE * abs(self.ends[1] - self.ends[0])
        nudge = -nudge if p + nudge > max(self.ends) else nudge
        beside = self.family(p + nudge, iterate.u)
        if beside is None:
            return None
        jacobian = iterate.jacobian if held is None or not held.size else Steps(iterate, np.inf, held).matrix
        matrix = (
            np.vstack([np.column_stack([jacobian, (beside.residual - iterate.residual) / nudge]), across / units**2])
            * units
        )
        sizes = np.abs(matrix).max(axis=1) + TINY
        iterate.trial.work.flops(2 / 3 * len(matrix) ** 3)
        factors = factored(matrix / sizes[:, None])
        return lambda right: np.asarray(-units * factors.solve(right / sizes, False))

    def corrected(
        self, guess: Floats, across: Floats, held: Floats | None = None, with_tangent: bool = True
    ) -> Point | None:
        """The point of the curve in the plane through a guess (n + 1,) that lies across a direction.

        with_tangent: its tangent must be accurate.
        """
        place, solve, before = guess, None, np.inf
        for _ in range(_CORRECTIONS):
            if (iterate := self.family(place[-1], place[:-1])) is None:
                return None
            if (solve := solve or self._solver(iterate, place[-1], across, held)) is None:
                return None
            units = self._units(iterate)
            change = solve(np.append(iterate.residual, (across / units) @ ((place - guess) / units)))
            if held is not None and held.size:
                change[:-1] -= held @ (parts_along(iterate, held) @ change[:-1])
            if not across[:-1].any():
                change[-1] = 0  # not even by rounding, since each new p has an equation to be built
            length = np.linalg.norm(change / units)
            if length < self.accuracy or before / 2 < length < 1e3 * self.accuracy:
                solve = (with_tangent and self._solver(iterate, place[-1], across, held)) or solve
                tangent = solve(-np.eye(1, len(place), len(place) - 1)[0])
                return Point(iterate, float(place[-1]), tangent / np.linalg.norm(tangent / units), held)
            if not length < before:
                return None
            solve = solve if length < 0.02 * before else None  # a Jacobian that still serves is kept
            place, before = place + change, float(length)
        return None

    def at_value(self, u: Floats, p: float, direction: float, held: Floats | None = None) -> Point | None:
        """The point at a given p, with its tangent in that direction of p."""
        return self.corrected(np.append(u, p), np.append(0 * u, direction), held)

    def p_share(self, point: Point) -> float:
        """p's part in the tangent, from 0 to 1."""
        tangent = point.tangent / self._units(point.iterate)
        return float(abs(tangent[-1]) / np.linalg.norm(tangent))

    def _cosine(self, first: Point, second: Point) -> float:
        one, other = (point.tangent / self._units(first.iterate) for point in (first, second))
        return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other)))

    def advanced(self, point: Point, step: float) -> tuple[Point, float] | None:
        """The next point, which lands on an end of the interval if it gets there, and the next step's length.

        Far from a fold it is first sought at a fixed p, which needs one equation for all of Newton's steps.
        """
        low, high = sorted(self.ends)
        units = self._units(point.iterate)
        tangent = point.tangent / np.linalg.norm(point.tangent / units)
        while step > _SHORTEST_STEP:
            guess = point.place + step * tangent
            if low < guess[-1] < high:
                is_level = self.p_share(point) > _LEVEL
                found = self.at_value(guess[:-1], guess[-1], np.sign(tangent[-1]), point.held) if is_level else None
                found = found or self.corrected(guess, tangent, point.held)
            else:
                end = high if tangent[-1] > 0 else low
                guess = point.place + (end - point.p) / tangent[-1] * tangent
                found = self.at_value(guess[:-1], end, np.sign(tangent[-1]), point.held)
                found = found and found._replace(p=end)
            if found is not None and low <= found.p <= high:
                cosine, is_near = self._cosine(point, found), np.linalg.norm((found.place - guess) / units) < step / 2
                # At a kink of the curve no step is short enough for the tangent to turn gently.
                if is_near and (cosine > _BENT or step < 1e3 * _SHORTEST_STEP):
                    return found, min(
                        LONGEST_STEP / max(self.p_share(found), _STEEPEST), step * (2 if cosine > _STRAIGHT else 1)
                    )
            step /= 3
        return None

    def _between(self, first: Point, second: Point) -> list[Point]:
        """Points of the curve around two others, in order, from a cubic through those with their tangents."""
        chord = second.place - first.place
        shares = 0.5 - 0.6 * np.cos(np.pi * (np.arange(_FITTED) + 0.5) / _FITTED)
        lengths = [np.linalg.norm(one / self._units(first.iterate)) for one in (chord, first.tangent, second.tangent)]
        bends = first.tangent * lengths[0] / lengths[1] - chord, chord - second.tangent * lengths[0] / lengths[2]
        guesses = [first.place + s * chord + s * (1 - s) * ((1 - s) * bends[0] + s * bends[1]) for s in shares]
        return [point for guess in guesses if (point := self.corrected(guess, chord, first.held, False)) is not None]

    def located(self, first: Point, second: Point, test: Callable[[Point], float] | None = None) -> "Located | None":
        """Between two points: where a test changes its sign, or with no test where p turns.

        The curve is interpolated, and the special point itself is never solved for, since two branches may cross there.
        While the interpolation is poor, it is repeated over a shorter stretch.
        """
        best = None
        for _ in range(_NARROWINGS):
            if len(points := self._between(first, second)) < _FITTED - 2:
                break
            chord = second.place - first.place
            across = chord / self._units(first.iterate) ** 2
            along = np.array([across @ (point.place - first.place) / (across @ chord) for point in points])
            values = np.array([[point.p, 0 if test is None else test(point)] for point in points])
            (share, p), (_, rougher) = (
                _fitted_zero(along, values, len(points) - less, test is None) for less in (1, 3)
            )
            nearest = int(np.abs(along - share).argmin())
            found = Located(
                p, abs(p - rougher), points[nearest].place + (share - along[nearest]) * chord, (first, second)
            )
            best = found if best is None or found.error < best.error else best
            if found.error < _LOCATED * abs(self.ends[1] - self.ends[0]):
                break
            after = int(np.searchsorted(along, share).clip(1, len(points) - 1))
            first, second = points[after - 1], points[after]
        return best


class Located(NamedTuple):
    p: float
    error: float  # of the interpolation
    place: Floats  # (n + 1,), roughly
    bracket: tuple[Point, Point]


def _fitted_zero(along: Floats, values: Floats, degree: int, is_a_turn: bool) -> tuple[float, float]:
    """The place nearest the middle at which p turns or the test is 0, and p there. values: (m, 2), p and the test."""
    p, tested = (Chebyshev.fit(along, column, degree) for column in values.T)
    zeros = np.asarray((p.deriv() if is_a_turn else tested).roots(), complex)
    share = float(zeros[np.abs(zeros - 0.5).argmin()].real)
    return share, float(p(share))
