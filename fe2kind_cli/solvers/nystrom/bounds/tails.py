"""Sum an integral over the doublings towards one infinite end, or find that it diverges.

A tail that falls as a power makes their parts a geometric series. The parts nearest the core still feel the core, and
the last ones feel the cut, so the series is fitted where its sum changes least from one doubling to the next.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats

_COLLAPSE = 1e-3  # a doubling this much below the one before ends the tail; the cut alone lowers it only about twofold
_NEGLIGIBLE = 1e-17  # of the whole integral
_FEWEST = 4  # parts, before their ratio is measured; until then it is taken to be a half
_FELT = 8  # doublings from the end, within which the cut distorts the ratio
_SLOW = 0.55  # past this ratio, reaching a tolerance by more doublings alone takes too many
_LEVEL = 1 - 1e-5  # doublings that shrink more slowly than this are not shrinking
_DECIDED = 24  # doublings that have not begun to shrink by 2e7 radii are taken never to
_STEADY = 0.98  # unless their ratio has fallen by more than this over the outer half
_FIRST_FIT = 5  # the first doubling at which a series is fitted: earlier ones have too few neighbours
_FIT_SAFETY = 4.0  # on the spread of neighbouring fits, which understates a slowly fading correction


class Decay(Enum):
    QUICK = "the last doubling bounds the rest"
    SLOW = "it converges slowly"
    UNDECIDED = "the doublings do not shrink yet"
    DIVERGES = "it is infinite"


class TailParts(NamedTuple):
    """An integral's parts: the core first, then each doubling."""

    signed: Floats
    sizes: Floats  # of the absolute value
    rounding: Floats  # what rounding alone could put there
    errors: Floats  # that, with the discretisation's errors
    beyond: Floats  # in each doubling past the last: what the forcing and one step of the kernel put there


class Tail(NamedTuple):
    decay: Decay
    weights: Floats  # of the core and each doubling in the sum
    error: float  # from the cut or the fit
    unseen: float = 0.0  # in features past the last doubling, which are no continuation of the tail
    reach: int = 0  # more doublings that would take those features in


def _ratio(sizes: Floats, doubling: int) -> float:
    return float(sizes[doubling] / sizes[doubling - 1]) if sizes[doubling - 1] > 0 else 0.0


def _fit(signed: Floats, last: int) -> tuple[float, Floats] | None:
    """The sum up to one doubling, continued as a geometric series, and its derivative by each part.

    The ratio is taken over a stride of several doublings, so that their errors matter less. None if they do not shrink.
    """
    stride = max(1, last // 3)
    quotient = signed[last] / signed[last - stride]
    if not 0 < quotient < _LEVEL:
        return None
    ratio = quotient ** (1 / stride)
    through_ratio = ratio / (1 - ratio) ** 2 / stride
    weights = (np.arange(len(signed)) <= last).astype(float)
    weights[last] += ratio / (1 - ratio) + through_ratio
    weights[last - stride] -= through_ratio * quotient
    return float(weights @ signed), weights


def _rises(parts: Floats) -> Floats:
    """The parts that outweigh the one before, and so are features and no tail; 0 for the others."""
    return np.where(np.diff(parts.clip(0), prepend=np.inf) > 0, parts, 0)


def _best_fit(parts: TailParts, count: int) -> tuple[float, Floats] | None:
    """The error and the weights of the fit that its neighbours agree with best, and that leaves out no feature."""
    fits = {last: _fit(parts.signed, last) for last in range(_FIRST_FIT - 2, count + 1)}
    found = []
    for last in range(_FIRST_FIT, count):
        reach = max(2, last // 6)
        around = [fit for other in range(last - reach, last + reach + 1) if (fit := fits.get(other))]
        has_one_sign = abs(parts.signed[last]) > 0.99 * parts.sizes[last]
        if len(around) == 2 * reach + 1 and has_one_sign:
            value, weights = around[reach]
            spread = max(abs(other - value) for other, _ in around)
            found.append((_FIT_SAFETY * spread + _rises(parts.sizes[last:] - parts.errors[last:]).sum(), weights))
    return min(found, key=lambda fit: fit[0], default=None)


def _surge(beyond: Floats) -> tuple[float, int]:
    """Mass past the cut that is no continuation of the tail, and how many more doublings would take it in.

    beyond: the parts past the last panel.
    """
    rises = _rises(beyond)
    return float(rises.sum()), int(rises.argmax()) + 3


def sum_tail(parts: TailParts) -> Tail:
    """Judge a tail from its parts, and say how to sum it.

    1. If the forcing or one step of the kernel alone does not shrink out to the furthest doubling, it diverges.
    2. Parts that hold nothing but rounding are dropped, since a moment's powers of x would magnify them.
    3. If the last part has collapsed, it bounds the rest.
    4. If the parts have not begun to shrink after very many doublings, it diverges.
    5. Otherwise the rest is a geometric series: fitted if the fits agree, and else only bounded.
    """
    sizes, beyond = parts.sizes, parts.beyond
    if len(beyond) > 1 and beyond[-1] > 0 and not beyond[-1] < _LEVEL * beyond[-2]:
        return Tail(Decay.DIVERGES, np.ones(len(sizes)), np.inf)
    count = min(len(sizes) - 1, 1 + int(np.flatnonzero(sizes + parts.errors > 3 * parts.rounding).max(initial=0)))
    plain, last = (np.arange(len(sizes)) <= count).astype(float), float(sizes[count])
    unseen, reach = _surge(beyond)
    has_ended = last <= _COLLAPSE * sizes[count - 1] or last <= _NEGLIGIBLE * sizes.sum()
    if has_ended or count < _FEWEST:
        return Tail(Decay.QUICK, plain, 2 * last + float(beyond.sum()), unseen, reach)
    certain = np.maximum(0, sizes - parts.errors)
    ratio = _ratio(certain, count - min(count // 2 - 1, _FELT))
    middle = _ratio(certain, count // 2)
    if count >= _DECIDED and middle > _LEVEL and ratio > _STEADY * middle:
        return Tail(Decay.DIVERGES, plain, np.inf)
    error = 2 * last / (1 - ratio) + float(beyond.sum()) if ratio < _LEVEL else np.inf
    fit = _best_fit(parts, count)
    if fit is not None and fit[0] < error:
        return Tail(Decay.SLOW, fit[1], fit[0], unseen, reach)
    if not np.isfinite(error):
        return Tail(Decay.UNDECIDED, plain, error, unseen, reach)
    is_slow = ratio > _SLOW or count < len(sizes) - 1  # a tail that sinks into rounding cannot be followed either
    return Tail(Decay.SLOW if is_slow else Decay.QUICK, plain, error, unseen, reach)
