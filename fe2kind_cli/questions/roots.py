"""The place on a line at which a function changes its sign."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats

_FIRST_SAMPLES, _SAMPLES = 257, 65  # over the whole interval, and over each bracket after it
_ROUNDS = 9  # each gains six bits
_SLOPE_STEP = 1e-5  # of the interval


class Root(NamedTuple):
    place: float
    bracket: Floats  # (2,): the last floats on either side. Where pieces of u meet, the function may jump between them
    gap: float  # the larger of its sizes there
    slope: float  # the size of the gentler of those on its two sides


def sign_change(function: Callable[[Floats], Floats], low: float, high: float) -> Root | str:
    """The one root between two ends, or the reason why there is not one."""
    x = np.linspace(low, high, _FIRST_SAMPLES)
    values = function(x)
    if not np.isfinite(values).all():
        return f"the function in root(...) is infinite or NaN at x = {x[~np.isfinite(values)][0]:.6g}."
    changes = np.flatnonzero(np.diff(values > 0))
    if not len(changes):
        return f"the function in root(...) has one sign from {low:.6g} to {high:.6g}."
    if len(changes) > 1:
        places = " and ".join(f"{place:.4g}" for place in x[changes[:2]])
        return f"the function in root(...) changes its sign near x = {places}. Narrow its limits."
    for _ in range(_ROUNDS):
        x = np.linspace(x[changes[0]], x[changes[0] + 1], _SAMPLES)
        changes = np.append(np.flatnonzero(np.diff(function(x) > 0)), 0)
    bracket = x[changes[0] : changes[0] + 2]
    place, step = float(bracket[0]), _SLOPE_STEP * (high - low)
    beside = np.clip(place + step * np.array([-2, -1, 1, 2]), min(low, high), max(low, high))
    slopes = np.abs(np.diff(function(beside)) / np.diff(beside))[[0, 2]]
    return Root(place, bracket, float(np.abs(function(bracket)).max()), float(np.fmin(*slopes)))
