"""`find`: solve at one value of a parameter after another, until a quantity meets its target."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from fe2kind_cli.errors import Fe2kindError, InputError, SolveError
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.questions.quantities import SIDES
from fe2kind_cli.solvers.solution import Solution

_NEAR_ENOUGH = 0.25  # of a gap's own error: a smaller gap says nothing more about the root
_MET = 4.0  # errors, within which the target counts as met
_UNSTATED = 0.02  # of the value: the error of a random solver that states none
_NARROWEST = {False: 1e-14, True: 1e-4}  # of the interval, for a solver that is not random and for one that is
_LEFT_OVER = {False: 1e-9, True: 3e-3}  # of the sides: the gap that so narrow a bracket may leave without a jump
_BLOWN_UP = 30.0  # times the larger gap at the ends, on both sides of a narrow bracket: that is a pole
_NARROW = 0.01  # of the interval
_CLEAR = 10.0  # errors between two gaps, for the slope between them to be believed
_MOST_TRIALS = 80


class _Trial(NamedTuple):
    at: float
    left: float
    right: float
    error: float
    solution: Solution

    @property
    def gap(self) -> float:
        return self.left - self.right


class Root(NamedTuple):
    value: float
    error: float
    solution: Solution  # without its sensitivity


class Search:
    def __init__(self, inquiry: Inquiry, solve: Callable[[Inquiry], Solution], is_random: bool) -> None:
        assert inquiry.asked.find is not None
        self._inquiry, self._solve, self._is_random = inquiry, solve, is_random
        self._find, self._name = inquiry.asked.find, inquiry.sought
        self._asked = inquiry.asked.model_copy(update={"sensitivity": None, "follow": None})
        self._trials: dict[float, _Trial] = {}
        self._low, self._high = (self._trial(end) for end in sorted(self._find.between))

    def _trial(self, at: float) -> _Trial:
        if at in self._trials:
            return self._trials[at]
        try:
            solution = self._solve(self._inquiry.at(self._name, at, self._asked))
        except Fe2kindError as failure:
            failure.args = (f"at {self._name} = {at:.10g}: {failure}",)
            raise
        assert solution.report is not None
        left, right = (solution.report[side] for side in SIDES)
        if "imag" in left or "imag" in right:
            raise InputError("the two sides must be real. Take abs(...) or re(...) of them.", ("find", "so_that"))
        if left["value"] is None or right["value"] is None:
            raise SolveError(f"at {self._name} = {at:.10g}, a side of '{self._find.so_that}' is infinite or undefined.")
        error = (left["error"] or 0) + (right["error"] or 0)
        if None in (left["error"], right["error"]) and self._is_random:
            error = _UNSTATED * abs(left["value"])
        self._trials[at] = _Trial(at, left["value"], right["value"], error, solution)
        return self._trials[at]

    def _bracket(self) -> tuple[_Trial, _Trial]:
        """The two nearest trials on opposite sides of the target."""
        pairs = pairwise(self._trials[at] for at in sorted(self._trials))
        return min((pair for pair in pairs if pair[0].gap * pair[1].gap <= 0), key=lambda pair: pair[1].at - pair[0].at)

    def _said(self, trial: _Trial) -> str:
        sides = zip(self._find.sides, (trial.left, trial.right), strict=True)
        values = " and ".join(f"{text} = {value:.6g}" for text, value in sides if not _is_number(text))
        return f"at {self._name} = {trial.at:.8g}, {values}" + ("" if trial.solution.converged else " (not converged)")

    def _no_root(self) -> SolveError:
        below, above = self._bracket()
        return SolveError(
            f"'{self._find.so_that}' is not met near {self._name} = {below.at:.6g}, where the two sides change places: "
            f"that is a pole or a jump, and no root ({self._said(below)}; {self._said(above)}). "
            "Choose an interval 'between' on one side of it."
        )

    def _is_settled(self, trial: _Trial) -> bool:
        return trial.gap == 0 or (trial.solution.converged and abs(trial.gap) <= _NEAR_ENOUGH * trial.error)

    def _compressed_gap(self, at: float) -> float:
        """On a scale that is logarithmic far from zero, where a run length is nearly a straight line."""
        trial, ends = self._trial(at), (self._low, self._high)
        if self._is_settled(trial):
            return 0.0
        below, above = self._bracket()
        is_narrow = above.at - below.at < _NARROW * (self._high.at - self._low.at)
        if is_narrow and min(abs(below.gap), abs(above.gap)) > _BLOWN_UP * max(abs(end.gap) for end in ends):
            raise self._no_root()
        scale = min(abs(end.gap) for end in ends)
        return math.asinh(trial.gap / scale)

    def _error(self, best: _Trial) -> float:
        """The gap that may be left, over the slope."""
        clear = [one for one in self._trials.values() if abs(one.gap - best.gap) > _CLEAR * (one.error + best.error)]
        if not clear:
            return self._high.at - self._low.at
        other = min(clear, key=lambda one: abs(one.at - best.at))
        return (abs(best.gap) + best.error) * abs((other.at - best.at) / (other.gap - best.gap))

    def root(self) -> Root:
        from scipy.optimize import brentq

        low, high = self._low, self._high
        if not self._is_settled(low) and not self._is_settled(high):
            if low.gap * high.gap > 0:
                raise SolveError(
                    f"the interval does not bracket '{self._find.so_that}': {self._said(low)}; {self._said(high)}. "
                    "Choose 'between' so that the target lies between the values at its ends, with no pole inside."
                )
            narrowest = _NARROWEST[self._is_random] * (high.at - low.at)
            brentq(self._compressed_gap, low.at, high.at, xtol=narrowest, maxiter=_MOST_TRIALS, disp=False)
        best = min(self._trials.values(), key=lambda trial: (not self._is_settled(trial), abs(trial.gap)))
        size = max(abs(best.left), abs(best.right), min(abs(low.gap), abs(high.gap)))
        if abs(best.gap) > _MET * best.error + _LEFT_OVER[self._is_random] * size:
            raise self._no_root()
        return Root(best.at, self._error(best), best.solution)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
