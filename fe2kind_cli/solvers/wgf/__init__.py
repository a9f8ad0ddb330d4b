"""Crucinio and Johansen's particle method: a Wasserstein gradient flow."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from fe2kind_cli import limits
from fe2kind_cli.advice import use_nystrom
from fe2kind_cli.equation.distributions import Distribution
from fe2kind_cli.settings import Count, Natural, NonNegative, Positive, fold, invalid, to_number
from fe2kind_cli.solvers.base import Context, Solver

if TYPE_CHECKING:
    from fe2kind_cli.equation.equation import Equation
    from fe2kind_cli.questions.inquiry import Inquiry
    from fe2kind_cli.solvers.solution import Solution


_COMPILE_FROM = 1e8  # operations over the whole run: a fraction of a second of NumPy


def _weight_or_auto(value: Any) -> float | str:
    if isinstance(value, str) and fold(value) == "auto":
        return "auto"
    if not 0 <= (weight := to_number(value)) < math.inf:
        raise invalid(f"it should be a finite number from 0, or 'auto', not {weight:g}.")
    return weight


class Wgf(Solver):
    """Interacting particles for a positive equation, with standard errors: the choice in many dimensions."""

    domains: ClassVar[tuple[str, ...]] = ("box", "integers", "region")

    scheme: Literal["auto", "paper", "balanced", "fixed-point", "linear"] = "auto"
    """`paper` is Algorithm 1 to the letter. `linear`, the default, renews the particles with no sums over pairs."""
    renew: bool | None = None
    """Redraw the particles from ν before each step, and accept or reject the step, so that neither leaves a bias.
    Left out: yes, unless scheme, step_size, alpha, eta or init is given."""
    particles: Annotated[Count, Field(ge=2)] | None = None
    """Left out: 1,000 to 8,000, by the kernel, and more if the pilot run shows that a few carry the mass."""
    steps: Count | None = None
    """Left out, the run stops when the objective has levelled off and the standard errors are small."""
    step_size: Positive | None = None
    """γ, in the equation's own units. Left out, the flow is preconditioned and the step chosen."""
    alpha: Annotated[float | Literal["auto"], PlainValidator(_weight_or_auto, float | str)] = 0.0
    """The weight of the penalty towards the reference measure. `auto` picks it by the residual."""
    eta: NonNegative = 0.0
    """Added to the drift's denominators."""
    reference: Distribution = Distribution(name="flat")
    init: Distribution | None = None
    """The initial particles. Left out, a pilot run places them."""
    summation: Literal["auto", "numpy", "compiled", "mesh"] = "auto"
    precision: Positive = 0.005
    """The relative standard error at which a run without `steps` stops."""
    snapshots: Annotated[Natural, Field(le=1000)] = 0
    """Keep the particles at this many evenly spaced steps, to draw errors along the iterations."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.reference.name == "uniform":
            raise invalid("the reference measure needs a gradient: use normal or flat.", "reference")
        if self.init is not None and self.init.name == "flat":
            raise invalid("particles cannot be drawn from 'flat': use normal or uniform.", "init")
        if self.renew and (self.scheme in ("paper", "balanced") or self.alpha or self.eta):
            raise invalid("renewal goes with the fixed-point scheme, and with alpha and eta at 0.", "renew")
        needs_sums = self.alpha or self.eta or self.step_size or self.summation != "auto" or self.renew is False
        if self.scheme == "linear" and needs_sums:
            raise invalid("it always renews, and takes no alpha, eta, step_size or summation.", "scheme")
        if self.snapshots and self.steps is None:
            raise invalid("snapshots need a fixed number of 'steps'.", "snapshots")
        return self

    @property
    def _renews(self) -> bool:
        untouched = self.scheme == "auto" and not (self.step_size or self.alpha or self.eta or self.init)
        return self.scheme == "linear" or (untouched if self.renew is None else self.renew)

    @property
    def _is_linear(self) -> bool:
        is_default = self.scheme == "auto" and self._renews and self.summation == "auto" and not self.step_size
        return is_default or self.scheme == "linear"

    @property
    def penalty(self) -> float:
        """α, once it has been chosen."""
        assert self.alpha != "auto"
        return self.alpha

    def is_worth_compiling(self, particles: int, operations: int) -> bool:
        return self.steps is None or self.steps * particles * (operations + 10) > _COMPILE_FROM

    def as_begun(self, stored: dict[str, Any]) -> dict[str, Any]:
        """Release 0.1's default was the fixed-point scheme with renewal."""
        is_earlier = self.scheme == "auto" and self._is_linear and stored.get("scheme") == "fixed-point"
        return {"scheme": "fixed-point", "renew": True} if is_earlier else {}

    def _walks(self, equation: Equation, inquiry: Inquiry | None) -> bool:
        from fe2kind_cli.solvers.wgf import pointwise

        has_cloud_settings = self.steps or self.init or self.snapshots
        return self._is_linear and not has_cloud_settings and pointwise.suits(equation.on_box, inquiry)

    def objection(self, equation: Equation, inquiry: Inquiry | None) -> str | None:
        if inquiry is not None and equation.domain.kind in self.domains and self._walks(equation, inquiry):
            return self.decline_questions(inquiry)
        return super().objection(equation, inquiry)

    def decline(self, equation: Equation) -> str | None:
        from fe2kind_cli.equation.traits import jumps, traits
        from fe2kind_cli.sampling.pilot import why_not_positive

        equation = equation.on_box
        if equation.is_system and not equation.continuous_dimension:
            return "with whole numbers alone the equation is a matrix. Use nystrom, which solves it exactly."
        if equation.is_system and not self._is_linear:
            return "a flow's gradient cannot change a whole number. The default scheme can."
        if not self._is_linear and traits(equation).negative is None and jumps(equation.kernel, equation):
            return "the kernel jumps, and the flow's gradient cannot see a jump. The default scheme can." + use_nystrom(
                equation.dimension
            )
        if not self._renews and equation.forcing is not None and jumps(equation.forcing, equation):
            return "the forcing jumps, and without renewal the flow's gradient cannot see that." + use_nystrom(
                equation.dimension
            )
        return why_not_positive(equation)

    def resolve(self, equation: Equation) -> Self:
        from fe2kind_cli.summation.choice import check

        d = equation.dimension
        for distribution in (self.reference, self.init):
            if distribution is not None and distribution.name != "flat":
                distribution.parameters(d)
        chosen: dict[str, Any] = {
            "renew": self._renews,
            "scheme": "linear" if self._is_linear else "fixed-point" if self.scheme == "auto" else self.scheme,
        }
        if self.scheme == "paper":
            chosen |= {
                "particles": self.particles or 500,
                "steps": self.steps or 200,
                "step_size": self.step_size or 0.01,
            }
        particles = chosen.get("particles") or self.particles or 0
        limits.require_memory(8.0 * particles * (30 + d * (16 + self.snapshots)), "particles")
        check(self.summation, equation.on_box)
        return self.model_copy(update=chosen)

    def solve(self, equation: Equation, context: Context) -> Solution:
        from fe2kind_cli.solvers.wgf import averaged, linear, paper, penalty, pointwise

        equation = equation.on_box
        if self.alpha == "auto":
            return penalty.solve(equation, self, context)
        if self._walks(equation, context.inquiry):
            return pointwise.solve(equation, self, context)
        method = {"paper": paper.solve, "linear": linear.solve}.get(self.scheme, averaged.solve)
        return method(equation, self, context)
