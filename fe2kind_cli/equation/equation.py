"""The equation u = φ + λ∫k(x, y) u(y) dy, or without a forcing the eigenproblem μu = ∫k(x, y) u(y) dy."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, Literal, TypeVar

import numpy as np

from fe2kind_cli.arrays import Floats, Scalar
from fe2kind_cli.equation.domain import Box, Domain
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.landmarks import Landmark, blind_guess, find_landmarks
from fe2kind_cli.equation.peaks import Chain
from fe2kind_cli.equation.wells import Well, find_wells

T = TypeVar("T")

_WIDE = 0.04  # of the domain's side: the first nodes of any method see a peak as wide as this
_NEAR = 3.0  # in widths: a landmark this near a well already stands for it


@dataclass(frozen=True, eq=False)
class Equation:
    kernel: Kernel
    domain: Domain
    forcing: Kernel | None = None
    lam: Scalar = 1.0
    modes: int = 1
    normalize: Literal["mass", "l2"] = "mass"
    stated_mass: float | None = None  # ∫u, where the problem's construction fixes it
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def dimension(self) -> int:
        return self.domain.dimension

    @property
    def is_complex(self) -> bool:
        is_complex_lambda = self.forcing is not None and isinstance(self.lam, complex)
        return is_complex_lambda or any(part.is_complex for part in (self.kernel, self.forcing) if part is not None)

    @cached_property
    def transposed(self) -> "Equation":
        """The eigenproblem of the first left eigenfunction."""
        return Equation(self.kernel.transposed, self.domain, normalize="l2")

    @cached_property
    def _peaks(self) -> list[Landmark]:
        return find_landmarks(self.kernel, self.forcing, self.domain)

    @property
    def _guesses(self) -> list[Landmark]:
        return self._peaks or [blind_guess(self.domain)]

    @cached_property
    def chain(self) -> Chain:
        """Where each branch of the kernel sends a point."""
        with np.errstate(all="ignore"):
            return Chain(self.kernel, self.domain, self._guesses[0])

    @cached_property
    def wells(self) -> list[Well]:
        """The places that may hold the first eigenfunction. A kernel as wide as its domain cannot hide one."""
        if self.forcing is not None:
            return []
        sides = self.domain.high - self.domain.low
        if all((mark.width > _WIDE * sides).all() for mark in self._guesses):
            return []
        with np.errstate(all="ignore"):
            return find_wells(self.kernel, self.chain, self._guesses[0])

    @cached_property
    def landmarks(self) -> list[Landmark]:
        """Places and scales where the solution is likely to live; the first is the best guess."""

        def is_near(mark: Landmark, well: Well) -> bool:
            return bool((np.abs(mark.centre - well.centre) < _NEAR * np.minimum(mark.width, _NEAR * well.width)).all())

        if not self.wells or (len(self.wells) == 1 and self._peaks and is_near(self._peaks[0], self.wells[0])):
            return self._guesses
        return [Landmark(well.centre, well.width) for well in self.wells] + self._peaks

    def region(self, widths: float) -> Box:
        """A finite box: the domain, with each infinite end cut this many widths past the landmarks."""
        low, high = self.domain.low, self.domain.high
        if self.domain.bounded:
            return Box(low, high)
        lowest = np.min([mark.centre - widths * mark.width for mark in self.landmarks], axis=0)
        highest = np.max([mark.centre + widths * mark.width for mark in self.landmarks], axis=0)
        return Box(np.where(np.isinf(low), lowest, low), np.where(np.isinf(high), highest, high))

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
