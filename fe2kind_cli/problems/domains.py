"""Read a `domain`, or a state's: sides that are intervals or ranges of whole numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.equation.domains.base import Box, Domain
from fe2kind_cli.equation.domains.states import Lattice, count_labels
from fe2kind_cli.errors import InputError
from fe2kind_cli.settings import fold

_LARGEST_WHOLE = 1e12  # a float holds the halves on either side of a whole number with room to spare up to here

Number = Callable[[Any], float]  # from a number or a formula in the parameters


def _ends(side: Any) -> Any:
    if not isinstance(side, dict):
        return side
    if [fold(str(key)) for key in side] != ["integers"]:
        raise InputError("an axis is [low, high], or {integers: [low, high]}.")
    return next(iter(side.values()))


def sides_of(domain: Any, dimension: int | None = None) -> list[Any]:
    """One entry for each axis."""
    is_listed = isinstance(domain, list | tuple) and domain and all(isinstance(s, list | tuple | dict) for s in domain)
    sides = list(domain) if is_listed else [domain]
    for ends in map(_ends, sides):
        if not isinstance(ends, list | tuple) or len(ends) != 2 or any(isinstance(end, dict) for end in ends):
            is_split = isinstance(ends, list | tuple) and len(ends) > 2
            hint = " A decimal comma splits a number in two: write 0.5, not 0,5." if is_split else ""
            raise InputError(f"a domain is [low, high], or a list of these.{hint}")
    if len(sides) > limits.DIMENSION:
        raise InputError(f"the limit is {limits.DIMENSION} dimensions.")
    if len(sides) > 1 and dimension not in (None, len(sides)):
        raise InputError(f"the domain has {len(sides)} sides, but 'dimension' is {dimension}.")
    return sides if len(sides) > 1 else sides * (dimension or 1)


def _whole_side(low: float, high: float) -> tuple[float, float]:
    if not all(abs(end) <= _LARGEST_WHOLE and end.is_integer() for end in (low, high)) or low > high:
        raise InputError(
            f"'integers' takes two finite whole numbers with low ≤ high, not [{low:g}, {high:g}]. "
            "Cut an endless range where the solution has faded."
        )
    return low - 0.5, high + 0.5


def require_few_states(count: int) -> None:
    if count > limits.STATES:
        raise InputError(
            f"that makes {count:,} states, counting each whole number as one; the limit is {limits.STATES:,}."
        )


def box_of(sides: list[Any], number: Number) -> Box:
    whole_axes = tuple(axis for axis, side in enumerate(sides) if isinstance(side, dict))
    ends = [(number(low), number(high)) for low, high in map(_ends, sides)]
    try:
        box = Domain.from_sides([_whole_side(*one) if axis in whole_axes else one for axis, one in enumerate(ends)])
    except InputError as error:
        raise InputError(str(error)) from None  # the caller knows which key it is
    if not whole_axes:
        return box
    lattice = Lattice(box.low, box.high, whole_axes)
    require_few_states(count_labels(lattice))
    return lattice


def ranges_of(box: Domain) -> tuple[range | None, ...]:
    """For each axis its whole numbers, or None. A discrete state gets one axis, so that a use of it can be named."""
    ends = np.where(box.whole, np.array([box.low, box.high]) + 0.5, 0).astype(int).T
    return tuple(range(*one) if is_whole else None for one, is_whole in zip(ends, box.whole, strict=True)) or (None,)
