"""The Matérn function of a fixed order from a table of cubics, at about the cost of an exponential.

With M(z) = 2^(1-ν)/Γ(ν) z^ν K_ν(z), the tables hold log M + z and M'/M. Each doubling of z has 256 cubics, so the
bits of the float z are the index and the position, and no logarithm is taken. The error is about 1e-13 ν.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats

POSITION_BITS = 44  # of a float's 52, which leaves 8 for the index
HEADER = 2  # the lowest and the highest z, before the coefficients
HIGHEST_ORDER = 200  # past this a table takes seconds to build, and M is a Gaussian to within 0.2%
_HIGHEST = 2.0**24  # M is exp(-1.7e7) there
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2  # Chebyshev's, on [0, 1]


def _exact(z: Floats, order: float) -> tuple[Floats, Floats]:
    """log M + z and M'/M, from an order of at most 1 upwards, by a recurrence whose terms are all positive."""
    from scipy.special import kve

    current = order - math.ceil(order) + 1
    scaled = kve(current, z)
    logarithm = np.log(2 ** (1 - current) / math.gamma(current) * z**current * scaled)
    ratio = kve(current - 1, z) / scaled  # K_(ν-1)/K_ν, which is -M'/M
    for _ in range(math.ceil(order) - 1):
        logarithm += np.log1p(z * ratio / (2 * current))
        ratio = z / (2 * current + z * ratio)
        current += 1
    return logarithm, -ratio


@lru_cache(maxsize=8)
def _tables(order: float) -> list[Floats]:
    # Below the lowest z, 1 - M is under 1e-17: it falls like z^(2ν), or like z² from ν = 1 on.
    lowest = 2.0 ** -min(900, math.ceil(29 / min(order, 1)) + 2)
    first, last = (np.float64(end).view(np.int64) >> POSITION_BITS for end in (lowest, _HIGHEST))
    edges = (np.arange(first, last + 2) << POSITION_BITS).view(np.float64)
    z = edges[:-1, None] + np.diff(edges)[:, None] * _NODES
    to_powers = np.linalg.inv(np.vander(_NODES)).T
    return [np.concatenate([[lowest, _HIGHEST], (values @ to_powers).ravel()]) for values in _exact(z, order)]


def log_table(order: float) -> Floats:
    return _tables(order)[0]


def slope_table(order: float) -> Floats:
    return _tables(order)[1]


def looked_up(table_of: Callable[[float], Floats]) -> Callable[[Any, float], Floats]:
    def evaluate(z: Any, order: float) -> Floats:
        table = table_of(float(order))
        bits = np.atleast_1d(np.clip(z, table[0], table[1])).view(np.int64)
        index = (bits >> POSITION_BITS) - (table[0].view(np.int64) >> POSITION_BITS)
        position = (bits & ((1 << POSITION_BITS) - 1)) * 2.0**-POSITION_BITS
        cubics = table[HEADER:].reshape(-1, 4).take(index, axis=0, mode="clip")
        result = cubics[..., 0] * position
        for power in (1, 2):
            result += cubics[..., power]
            result *= position
        result += cubics[..., 3]
        return np.asarray(result.reshape(np.shape(z)))

    return evaluate
