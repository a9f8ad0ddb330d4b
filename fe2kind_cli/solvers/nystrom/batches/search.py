"""`find` for many sets of parameters at once, by the secant method from the value that it had for their own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.questions.quantities import SIDES
from fe2kind_cli.solvers.nystrom.batches.ladder import Batch, Ladder

_MOST_STEPS = 14  # a set that needs more is far from the start, and is searched for between the ends instead
_FIRST_STEP, _LONGEST_STEP = 1e-4, 0.1  # of the interval
_CLEAR = 30.0  # errors: two gaps that differ by less say little of the slope


class Sought(NamedTuple):
    """The last of the template's open parameters."""

    name: str
    start: float
    between: tuple[float, float]


def searched(ladder: Ladder, values: Floats, rung: int, sought: Sought, everywhere: bool) -> Iterator[Batch]:
    """A set is done when the two sides agree within their errors. Its own error is theirs over the slope, twice."""
    (low, high), sides = sorted(sought.between), [ladder.reader.names.index(side) for side in SIDES]
    places, left = np.full(len(values), sought.start), np.arange(len(values))
    last_places, last_gaps, slopes = np.full((3, len(values)), np.nan)
    first_step = _FIRST_STEP * (high - low) * (1 if sought.start < (low + high) / 2 else -1)
    for step in range(_MOST_STEPS):
        goes_on = np.zeros(len(values), bool)
        for batch in ladder.climb(np.column_stack([values[left], places[left]]), rung, everywhere):
            sets, errors = left[batch.indices], batch.errors[sides].sum(axis=0)
            gaps = batch.answers[sides[0]] - batch.answers[sides[1]]
            with np.errstate(all="ignore"):
                rises = gaps - last_gaps[sets]
                secants = rises / (places[sets] - last_places[sets])
                slopes[sets] = np.where(np.abs(rises) > _CLEAR * errors, secants, slopes[sets])
                found = np.array([places[sets], 2 * (np.abs(gaps) + errors) / np.abs(slopes[sets])])
                moves = np.clip(-gaps / slopes[sets] / (high - low), -_LONGEST_STEP, _LONGEST_STEP) * (high - low)
            is_done = (np.abs(gaps) <= errors) & np.isfinite(found[1])
            yield batch._replace(indices=sets, found=found).only(is_done)
            last_places[sets], last_gaps[sets] = places[sets], gaps
            places[sets] += moves if step else first_step
            goes_on[sets] = ~is_done & (low <= places[sets]) & (places[sets] <= high)
        left = np.flatnonzero(goes_on)
