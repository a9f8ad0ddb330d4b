"""Crucinio and Johansen's particle method: a Wasserstein gradient flow."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fe2kind_cli import limits
from fe2kind_cli.advice import use_nystrom
from fe2kind_cli.equation.distributions import Distribution
from fe2kind_cli.settings import Count, Natural, NonNegative, Positive, invalid
from fe2kind_cli.solvers.base import Context, Solver

if TYPE_CHECKING:
    from fe2kind_cli.equation.equation import Equation
    from fe2kind_cli.solvers.solution import Solution


class Wgf(Solver):
    """Interacting particles for a positive equation, with standard errors: the choice in many dimensions."""

    scheme: Literal["auto", "paper", "balanced", "fixed-point"] = "auto"
    """The drift. `paper` is Algorithm 1 to the letter."""
    renew: bool | None = None
    """Redraw the particles from ν before each step, and accept or reject the step, so that neither leaves a bias.
    Left out: yes, unless scheme, step_size, alpha, eta or init is given."""
    particles: Annotated[Count, Field(ge=2)] | None = None
    """Left out: 2,000, or 1,000 without renewal, and more if the pilot run shows that a few carry the mass."""
    steps: Count | None = None
    """Left out, the run stops when the objective has levelled off and the standard errors are small."""
    step_size: Positive | None = None
    """γ, in the equation's own units. Left out, the flow is preconditioned and the step chosen."""
    alpha: NonNegative = 0.0
    """The weight of the penalty towards the reference measure."""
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
        if self.snapshots and self.steps is None:
            raise invalid("snapshots need a fixed number of 'steps'.", "snapshots")
        return self

    @property
    def _renews(self) -> bool:
        untouched = self.scheme == "auto" and not (self.step_size or self.alpha or self.eta or self.init)
        return untouched if self.renew is None else self.renew

    def decline(self, equation: Equation) -> str | None:
        from fe2kind_cli.equation.traits import jumps, traits
        from fe2kind_cli.sampling.pilot import why_not_positive

        if traits(equation).negative is None and jumps(equation.kernel, equation):
            return "the kernel jumps, and the flow's gradient cannot see a jump." + use_nystrom(equation.dimension)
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
            "scheme": "fixed-point" if self.scheme == "auto" else self.scheme,
        }
        if self.scheme == "paper":
            chosen |= {
                "particles": self.particles or 500,
                "steps": self.steps or 200,
                "step_size": self.step_size or 0.01,
            }
        particles = chosen.get("particles") or self.particles or 0
        limits.require_memory(8.0 * particles * (30 + d * (16 + self.snapshots)), "particles")
        check(self.summation, equation)
        return self.model_copy(update=chosen)

    def solve(self, equation: Equation, context: Context) -> Solution:
        from fe2kind_cli.solvers.wgf import averaged, paper

        method = paper.solve if self.scheme == "paper" else averaged.solve
        return method(equation, self, context)
