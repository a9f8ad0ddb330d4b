"""The settings of `wgf`, and which of them go together."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from fe2kind_cli.equation.distributions import Distribution
from fe2kind_cli.settings import NonNegative, Positive, fold, invalid, to_number
from fe2kind_cli.solvers.particles.settings import ParticleSettings


def _weight_or_auto(value: Any) -> float | str:
    if isinstance(value, str) and fold(value) == "auto":
        return "auto"
    if not 0 <= (weight := to_number(value)) < math.inf:
        raise invalid(f"it should be a finite number from 0, or 'auto', not {weight:g}.")
    return weight


class WgfSettings(ParticleSettings):
    scheme: Literal["auto", "paper", "balanced", "fixed-point", "linear"] = "auto"
    """`balanced` is a gradient flow, and `paper` Algorithm 1 to the letter. `linear`, the default, is `smc`."""
    renew: bool | None = None
    """Redraw the particles from ν before each step, and accept or reject the step, so that neither leaves a bias.
    Left out: yes, unless scheme, step_size, alpha, eta or init is given."""
    step_size: Positive | None = None
    """γ, in the equation's own units. Left out, the flow is preconditioned and the step chosen."""
    alpha: Annotated[float | Literal["auto"], PlainValidator(_weight_or_auto, float | str)] = 0.0
    """The weight of the penalty towards the reference measure. `auto` picks it by the residual."""
    eta: NonNegative = 0.0
    """Added to the drift's denominators."""
    reference: Distribution = Distribution(name="flat")
    summation: Literal["auto", "numpy", "compiled", "mesh"] = "auto"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.reference.name == "uniform":
            raise invalid("the reference measure needs a gradient: use normal or flat.", "reference")
        if self.renew and (self.scheme in ("paper", "balanced") or self.alpha or self.eta):
            raise invalid("renewal goes with the fixed-point scheme, and with alpha and eta at 0.", "renew")
        needs_sums = self.alpha or self.eta or self.step_size or self.summation != "auto" or self.renew is False
        if self.scheme == "linear" and needs_sums:
            raise invalid("it always renews, and takes no alpha, eta, step_size or summation.", "scheme")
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
