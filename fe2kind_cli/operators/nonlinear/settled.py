"""A nonlinear solution in the form that the error estimators know: as that of its linearised equation."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.linear import Resolvent
from fe2kind_cli.operators.nonlinear.iterate import Collocation, Iterate
from fe2kind_cli.operators.nonlinear.stability import Rates, Steps

CRITICAL = 1e-6  # a smaller rate is that of a fold or a branch point, where an error is the root of its residual
_CRITICAL_ERROR = 3 * CRITICAL  # which the first-order bound may then miss
_FLAT = 1e-9  # of a state's size


class Character(NamedTuple):
    """What is known of a solution's stability."""

    rates: Rates  # without those of a family
    family: Floats  # (n, k): the directions in which other solutions lie, as a symmetry makes them

    @property
    def growth(self) -> float:
        return float(self.rates.values.real.max(initial=-np.inf)) if len(self.rates.values) else -1.0

    @property
    def is_critical(self) -> bool:
        return bool((np.abs(self.rates.values) < CRITICAL).any())

    @property
    def is_unstable(self) -> bool:
        return self.growth > CRITICAL


def is_flat(iterate: Iterate) -> bool:
    """Whether each state is the same at all its nodes."""
    starts, relative = iterate.nodes.operator.starts[:-1], iterate.u / iterate.scale
    return bool((np.maximum.reduceat(relative, starts) - np.minimum.reduceat(relative, starts) < _FLAT).all())


@dataclass(frozen=True, eq=False, kw_only=True)
class Settled(Discrete):
    """Its operator's matrix is the slope of u - residual/divisor, so that the resolvent carries a residual to u."""

    iterate: Iterate
    character: Character
    divisor: Floats  # (n,)

    @classmethod
    def of(
        cls, iterate: Iterate, character: Character, is_confirmed: bool = True, held: Floats | None = None
    ) -> "Settled":
        """held: the directions that the error is not measured in, if not those of the family."""
        steps = Steps(
            iterate, 1 / CRITICAL if character.is_critical else np.inf, character.family if held is None else held
        )
        divisor = np.where(iterate.inertia != 0, iterate.inertia, iterate.row_sizes / iterate.scale)
        tangent = copy.copy(iterate.nodes.operator)
        vars(tangent).pop("magnitudes", None)
        tangent.matrix = np.eye(tangent.size) - steps.matrix / divisor[:, None]
        return cls(
            tangent,
            iterate.u[:, None],
            np.ones(1),
            resolvent=Resolvent(tangent, 1.0, iterate.scale / iterate.scale.max(), direct=True),
            least_error=_CRITICAL_ERROR * (character.is_critical and held is None),
            is_confirmed=is_confirmed,
            iterate=iterate,
            character=character,
            divisor=divisor,
        )

    def leftovers(self, modes: int) -> Floats:
        return np.asarray(-self.iterate.residual / self.divisor)[:, None]

    def leftover_on(self, operator: Operator, factor: complex) -> Floats:
        iterate = self.iterate if operator is self.operator else Collocation(operator).at(self.first)
        return np.asarray(-iterate.residual / self.divisor)
