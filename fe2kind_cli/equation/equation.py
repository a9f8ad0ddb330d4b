"""The equation u = φ + λ∫k(x, y) u(y) dy, or without a forcing the eigenproblem μu = ∫k(x, y) u(y) dy."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, Literal, TypeVar

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domain import Domain
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.landmarks import Landmark, find_landmarks

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Equation:
    kernel: Kernel
    domain: Domain
    forcing: Kernel | None = None
    lam: float = 1.0
    modes: int = 1
    normalize: Literal["mass", "l2"] = "mass"
    stated_mass: float | None = None  # ∫u, where the problem's construction fixes it
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def dimension(self) -> int:
        return self.domain.dimension

    @cached_property
    def landmarks(self) -> list[Landmark]:
        """Places and scales where the solution is likely to live; the first is the best guess."""
        return find_landmarks(self.kernel, self.forcing, self.domain)

    def region(self, widths: float) -> Domain:
        """A finite box: the domain, with each infinite end cut this many widths past the landmarks."""
        if self.domain.bounded:
            return self.domain
        low = np.min([mark.centre - widths * mark.width for mark in self.landmarks], axis=0)
        high = np.max([mark.centre + widths * mark.width for mark in self.landmarks], axis=0)
        domain = self.domain
        return Domain(
            np.where(np.isinf(domain.low), low, domain.low), np.where(np.isinf(domain.high), high, domain.high)
        )

    def forcing_at(self, x: Floats) -> Floats:
        return np.zeros(x.shape[1:]) if self.forcing is None else self.forcing(x)


def per_equation(function: Callable[[Equation], T]) -> Callable[[Equation], T]:
    """Compute a pure function of an equation once, however many runs share that equation."""

    @wraps(function)
    def remembered(equation: Equation) -> T:
        if function not in equation.memo:
            equation.memo[function] = function(equation)
        value: T = equation.memo[function]
        return value

    return remembered
