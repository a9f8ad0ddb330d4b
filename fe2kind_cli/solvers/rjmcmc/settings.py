"""The settings of `rjmcmc`, and which of them go together."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fe2kind_cli.equation.distributions import Distribution
from fe2kind_cli.settings import Count, Natural, Positive, invalid
from fe2kind_cli.solvers.base import Solver

Probability = Annotated[Positive, Field(lt=1)]


class RjmcmcSettings(Solver):
    paths: Count | None = None
    """Paths kept. Left out, the run stops when the standard errors are small."""
    burn_in: Natural | None = None
    """Paths dropped first. Left out: a tenth of `paths`, or 50,000."""
    birth: Probability = 1 / 3
    death: Probability = 1 / 3
    """The rest of the probability goes to the update move."""
    proposal: Distribution | None = None
    """q, for births. Left out, it is fitted to a pilot run, and half of the jumps follow the kernel."""
    update_sd: Positive | None = None
    """The random walk's standard deviation. Left out, it is fitted to a pilot run."""
    mass: Literal["auto", "estimated", "given"] = "auto"
    """Whether ∫u is ∫φ/P(n = 1) or the value that the problem states. `auto` takes the stated one if there is one."""
    precision: Positive = 0.005
    """The relative standard error at which a run without `paths` stops."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.birth + self.death > 1:
            raise invalid("'birth' and 'death' add up to more than 1.", "birth")
        if self.proposal is not None and self.proposal.name == "flat":
            raise invalid("births cannot be drawn from 'flat': use normal or uniform.", "proposal")
        return self
