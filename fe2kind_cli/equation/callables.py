"""Let a NumPy callable stand where a formula would."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.complexes import complex_of
from fe2kind_cli.formula.graph import Expr, Opaque, call, variable


@dataclass(frozen=True, eq=False)
class _Difference:
    function: Opaque
    index: int

    def __call__(self, *values: Floats) -> Floats:
        step = 1e-6 * (1e-2 + np.abs(values[self.index]))
        ahead, behind = (
            self.function(*(value + shift if i == self.index else value for i, value in enumerate(values)))
            for shift in (step, -step)
        )
        return np.asarray((ahead - behind) / (2 * step))

    def partial(self, index: int) -> Opaque:
        return _Difference(self, index)


@dataclass(frozen=True, eq=False)
class _UserFunction:
    function: Callable[..., Any]
    dimensions: tuple[int, ...]  # of each argument
    part: Callable[[Floats], Floats] | None = None  # np.real or np.imag, of a function that is complex

    def whole(self, *values: Floats) -> Floats:
        full = np.broadcast_arrays(*values)
        sides = [full[start:end] for start, end in pairwise(accumulate(self.dimensions, initial=0))]
        result = np.asarray(self.function(*(side[0] if len(side) == 1 else np.stack(side, -1) for side in sides)))
        if result.shape not in ((), full[0].shape):
            raise InputError(f"a callable must give one value per point: shape {full[0].shape}, not {result.shape}.")
        return result

    def __call__(self, *values: Floats) -> Floats:
        result = self.whole(*values)
        if self.part is None and np.iscomplexobj(result):
            raise InputError("a callable must give complex values at all points or at none.")
        return (result if self.part is None else self.part(result)).astype(float)

    def partial(self, index: int) -> Opaque:
        return _Difference(self, index)


def from_callable(function: Callable[..., Any], samples: dict[str, Floats]) -> Expr:
    """An expression that calls a NumPy function.

    function: it takes an array for each of "x" and "y" that `samples` has, in that order. In several dimensions the
        last axis holds the coordinates.
    samples: points (d,) at which it is tried, to see whether it is complex.
    """
    variables = [variable(side, axis) for side, sample in samples.items() for axis in range(len(sample))]
    real = _UserFunction(function, tuple(map(len, samples.values())))
    with np.errstate(all="ignore"):
        is_complex = np.iscomplexobj(real.whole(*(np.full(2, value) for point in samples.values() for value in point)))
    if not is_complex:
        return call(real, *variables)
    return complex_of(*(call(replace(real, part=part), *variables) for part in (np.real, np.imag)))
