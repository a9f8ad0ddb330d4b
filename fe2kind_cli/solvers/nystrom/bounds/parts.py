"""An error split by its causes, and what refinement is to make of that."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints


class ErrorParts(NamedTuple):
    """The errors of q numbers that are computed from a solution."""

    by_element: Floats  # (q, elements): from each panel or grid being too coarse
    by_end: Floats  # (q, ends): from each infinite end being cut off
    floor: Floats  # (q,): from rounding, which no refinement removes
    formula: Floats  # (q,): the part of the floor that is the formulas' own rounding

    @property
    def total(self) -> Floats:
        return np.asarray(self.by_element.sum(axis=1) + self.by_end.sum(axis=1) + self.floor)

    def scaled(self, weights: Floats) -> "ErrorParts":
        """weights: (q,). A weight of 0 sets an infinite error aside too."""
        return ErrorParts(*(np.where(weights == 0, 0, part.T * weights).T for part in self))

    @staticmethod
    def stacked(all_parts: list["ErrorParts"]) -> "ErrorParts":
        return ErrorParts(*map(np.concatenate, zip(*all_parts, strict=True)))

    def worst(self) -> "ErrorParts":
        """Those of the one number whose error is the largest."""
        index = np.nan_to_num(self.total, nan=np.inf).argmax()
        return ErrorParts(*(part[[index]] for part in self))


class Indicators(NamedTuple):
    """Where an error comes from, and so what would reduce it."""

    by_element: Floats  # (elements,)
    modes: Ints  # (elements,): the mode that each serves worst
    by_end: Floats  # (ends,)
    reach: Floats  # (ends,): more doublings that are known to be needed

    @classmethod
    def of(cls, parts: ErrorParts, mode: int = 0) -> "Indicators":
        by_element, by_end = parts.by_element.max(axis=0), parts.by_end.max(axis=0)
        return cls(by_element, np.full(len(by_element), mode), by_end, np.zeros(len(by_end)))

    def join(self, other: "Indicators") -> "Indicators":
        """What satisfies both."""
        return Indicators(
            np.fmax(self.by_element, other.by_element),
            np.where(other.by_element > self.by_element, other.modes, self.modes),
            np.fmax(self.by_end, other.by_end),
            np.fmax(self.reach, other.reach),
        )

    def scaled(self, weight: float) -> "Indicators":
        return self._replace(by_element=weight * self.by_element, by_end=weight * self.by_end)


class Goals(NamedTuple):
    """Relative errors with their indicators, in two ranks.

    The required ones must meet the tolerance. The optional ones, of integrals whose tails fall too slowly for that, are
    reduced for as long as it is cheap.
    """

    required_error: float
    required: Indicators
    optional_error: float
    optional: Indicators

    def require(self, error: float, indicators: Indicators) -> "Goals":
        return self._replace(required_error=max(self.required_error, error), required=self.required.join(indicators))

    def wish(self, error: float, indicators: Indicators) -> "Goals":
        return self._replace(optional_error=max(self.optional_error, error), optional=self.optional.join(indicators))

    def join(self, other: "Goals", weight: float = 1.0) -> "Goals":
        """With those of another, which count by a weight."""
        if not weight:
            return self
        both = self.require(weight * other.required_error, other.required.scaled(weight))
        return both.wish(weight * other.optional_error, other.optional.scaled(weight))
