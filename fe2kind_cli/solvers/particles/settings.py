"""The settings that every particle solver has."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fe2kind_cli import limits
from fe2kind_cli.equation.distributions import Distribution
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.settings import Count, Natural, Positive, invalid
from fe2kind_cli.solvers.base import Solver


class ParticleSettings(Solver):
    particles: Annotated[Count, Field(ge=2)] | None = None
    """Left out: 1,000 to 8,000, by the kernel, and more if the pilot run shows that a few carry the mass."""
    steps: Count | None = None
    """Left out, the run stops when it has settled and the standard errors are small."""
    init: Distribution | None = None
    """The initial particles. Left out, a pilot run places them."""
    precision: Positive = 0.005
    """The relative standard error at which a run without `steps` stops."""
    snapshots: Annotated[Natural, Field(le=1000)] = 0
    """Keep the particles at this many evenly spaced steps, to draw errors along the iterations."""

    @model_validator(mode="after")
    def _drawable(self) -> Self:
        if self.init is not None and self.init.name == "flat":
            raise invalid("particles cannot be drawn from 'flat': use normal or uniform.", "init")
        if self.snapshots and self.steps is None:
            raise invalid("snapshots need a fixed number of 'steps'.", "snapshots")
        return self

    def check_against(self, equation: Equation) -> None:
        """Raises InputError if `init` has other axes than the equation, or the particles do not fit in memory."""
        if self.init is not None:
            self.init.parameters(equation.dimension)
        numbers_each = 30 + equation.dimension * (16 + self.snapshots)
        limits.require_memory(8.0 * (self.particles or 0) * numbers_each, "particles")
