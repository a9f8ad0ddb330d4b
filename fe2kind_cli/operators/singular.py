"""The form in which singular functions are held."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.paired import TO_UNIT_NORM, in_pair, paired
from fe2kind_cli.operators.series import StateSeries


@dataclass(frozen=True)
class SingularSeries:
    """The paired system's `StateSeries`, read on one side. Then k(x, y) = Σ σ u(x) left(y)."""

    counts: Ints
    places: Floats
    coefficients: Floats
    rough: Mask
    factors: Floats
    is_left: Mask  # (1,)

    @classmethod
    def of(cls, pair: StateSeries) -> Self:
        return cls(**vars(pair), is_left=np.zeros(1, bool))

    @property
    def left(self) -> Self:
        return replace(self, is_left=np.ones(1, bool))

    def values(self, equation: Equation, x: Floats) -> Floats:
        pair = StateSeries(self.counts, self.places, self.coefficients, self.rough, self.factors)
        values = TO_UNIT_NORM * pair.values(paired(equation), in_pair(equation, x, bool(self.is_left[0])))
        return values.conj() if self.is_left[0] else values
