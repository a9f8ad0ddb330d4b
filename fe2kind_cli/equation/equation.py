"""The equation u = φ + λ∫k(x, y) u(y) dy, or without a forcing the eigenproblem μu = ∫k(x, y) u(y) dy."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, Literal, TypeVar

import numpy as np

from fe2kind_cli.arrays import Floats, Scalar
from fe2kind_cli.equation.domains.base import Box, Domain
from fe2kind_cli.equation.domains.region import Region
from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.domains.states import Lattice, State, States
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.nonlinear import Nonlinear
from fe2kind_cli.equation.probing.landmarks import Landmark, blind_guess, find_landmarks
from fe2kind_cli.equation.probing.peaks import Chain
from fe2kind_cli.equation.probing.places import find_places, region_around
from fe2kind_cli.equation.probing.wells import Well, find_wells
from fe2kind_cli.equation.system import System
from fe2kind_cli.formula.graph import substitute

T = TypeVar("T")
Wanted = Literal["largest", "largest-real", "smallest-real", "singular"]

_WIDE = 0.04  # of the domain's side: the first nodes of any method see a peak as wide as this
_NEAR = 3.0  # in widths: a landmark this near a well already stands for it


@dataclass(frozen=True, eq=False)
class Equation:
    """What a solver is given: formulas, a domain, and how many modes are wanted.

    Its cached properties are what can be learned before solving, such as where the solution is likely to live.

    A `nonlinear` one has a kernel and a forcing too. They are only its skeleton: the parts of its formulas that hold
    no unknown, which show where the solution lives and where it may be rough.
    """

    kernel: Kernel
    domain: Domain
    forcing: Kernel | None = None
    lam: Scalar = 1.0
    modes: int = 1
    normalize: Literal["mass", "l2"] = "mass"
    stated_mass: float | None = None  # ∫u, where the problem's construction fixes it
    explained: float | None = None  # the share of the variance that the modes are to hold, in place of their number
    spectrum: Wanted = "largest"
    pair_of: "Equation | None" = None  # the equation whose singular values are the eigenvalues of this one
    nonlinear: Nonlinear | None = None
    as_typed: "Callable[[], Equation] | None" = None  # of a linear one that was typed whole: its nonlinear form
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
        return Equation(self.kernel.transposed, self.domain, normalize="l2", spectrum=self.spectrum)

    @property
    def in_nonlinear_form(self) -> "Equation":
        """At some values of its parameters a nonlinear equation may happen to be linear."""
        return self if self.as_typed is None else self.as_typed()

    @property
    def is_line(self) -> bool:
        """Whether the domain is one interval."""
        return self.domain.kind == "box" and self.dimension == 1

    @cached_property
    def on_box(self) -> "Equation":
        """Of a region: the same equation on its box, with formulas that are 0 outside it. Any other stays as it is."""
        region = self.domain
        if not isinstance(region, Region):
            return self
        in_y = substitute(region.condition, dict(zip(self.kernel.x, self.kernel.y, strict=True)))
        forcing = self.forcing and self.forcing.only_where(region.condition)
        return replace(self, domain=region.box, kernel=self.kernel.only_where(region.condition, in_y), forcing=forcing)

    @property
    def is_system(self) -> bool:
        return isinstance(self.domain, Lattice | States)

    @property
    def continuous_dimension(self) -> int:
        """The axes that are integrated over; in a system, the most that a state has."""
        boxes = [box for _, box in self.domain.states] if isinstance(self.domain, States) else [self.domain]
        return max(int((~box.whole).sum()) for box in boxes)

    @cached_property
    def by_states(self) -> "Equation":
        """Of a system: the same equation on `States`, as which a lattice is one state without a name."""
        if not isinstance(self.domain, Lattice):
            return self
        return replace(self, domain=States.of([State("u", self.domain)], named=False))

    @cached_property
    def system(self) -> System:
        """Its unknowns and its terms. A single equation is a system of one state, on the box around its domain."""
        if self.by_states is not self:
            return self.by_states.system
        states = self.domain
        if not isinstance(states, States):
            states = States.of([State("u", Box(self.domain.low, self.domain.high))], named=False)
        found = System.of(states, self.kernel, self.forcing)
        return found if self.nonlinear is None else found.with_integrals(self.nonlinear)

    @cached_property
    def places(self) -> list[list[Landmark]]:
        """Each state's landmarks, in its continuous coordinates."""
        if not self.is_system:
            return [self.landmarks]
        return find_places(self.system) if self.by_states is self else self.by_states.places

    @cached_property
    def _peaks(self) -> list[Landmark]:
        return find_landmarks(self.kernel, self.forcing, Box(self.domain.low, self.domain.high))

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
        if self.forcing is not None or isinstance(self.domain, States | Shape):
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
        """A finite box, and no `Region`: the domain, with each infinite end cut this many widths past the landmarks."""
        box = Box(self.domain.low, self.domain.high)
        if isinstance(self.domain, States):
            core = self.core(widths)
            return Box(core.low, core.high)
        return box if box.bounded else region_around(box, self.landmarks, widths)

    def core(self, widths: float) -> Domain:
        """The same cut, of the domain itself and not of the box around it."""
        if self.domain.bounded:
            return self.domain
        if not isinstance(self.domain, States):
            return self.region(widths)
        states = []
        for unknown, marks in zip(self.system.unknowns, self.places, strict=True):
            name, box = unknown.state
            region, low, high = region_around(unknown.box, marks, widths), box.low.copy(), box.high.copy()
            low[~box.whole], high[~box.whole] = region.low, region.high
            states.append(State(name, replace(box, low=low, high=high)))
        return States.of(states, self.domain.named)

    def forcing_at(self, x: Floats) -> Floats:
        return np.zeros(x.shape[1:]) if self.forcing is None else self.forcing(x)

    def right_hand_side(self, x: Floats, factors: Floats | Scalar, integrals: Floats) -> Floats:
        """φ + factor·Ku at points (d, n), where the factor is λ, or 1/μ in an eigenproblem.

        integrals: Ku there, (n,) or for several modes (n, modes). factors: one, or one for each mode.
        """
        forcing = self.forcing_at(x)
        return np.asarray(factors * integrals + (forcing if integrals.ndim == 1 else forcing[:, None]))


def per_equation(function: Callable[[Equation], T]) -> Callable[[Equation], T]:
    """Compute a pure function of an equation once, however many runs share that equation."""

    @wraps(function)
    def remembered(equation: Equation) -> T:
        if function not in equation.memo:
            equation.memo[function] = function(equation)
        value: T = equation.memo[function]
        return value

    return remembered
