"""Nyström quadrature."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Self

from fe2kind_cli.advice import NYSTROM_DIMENSIONS, SHAPE_DIMENSIONS
from fe2kind_cli.settings import Count as Count
from fe2kind_cli.settings import Number as Number
from fe2kind_cli.settings import Positive as Positive
from fe2kind_cli.settings import invalid as invalid
from fe2kind_cli.solvers.base import Context
from fe2kind_cli.solvers.base import Solver as Solver
from fe2kind_cli.solvers.nystrom.settings import NystromSettings

if TYPE_CHECKING:
    from fe2kind_cli.equation.equation import Equation
    from fe2kind_cli.questions.inquiry import Inquiry
    from fe2kind_cli.solvers.solution import Solution


class Nystrom(NystromSettings):
    """Quadrature refined to a tolerance, with an error estimate: the first choice in up to three dimensions."""

    random: ClassVar[bool] = False
    domains: ClassVar[tuple[str, ...]] = ("box", "integers", "states", "mesh", "points", "region")
    nonlinear: ClassVar[bool] = True
    spectra: ClassVar[tuple[str, ...]] = ("largest", "largest-real", "smallest-real", "singular")

    def decline(self, equation: Equation) -> str | None:
        from fe2kind_cli.equation.probing.traits import traits

        kind = equation.domain.kind
        if self.nodes is not None and (kind != "box" or equation.explained):
            return "a system, a shape and 'explained' are refined to the tolerance. Leave out 'nodes'."
        if self.nodes is not None and equation.nonlinear is not None:
            return "a nonlinear equation is refined to the tolerance. Leave out 'nodes'."
        if equation.spectrum == "singular" and (self.nodes is not None or kind not in ("box", "integers", "states")):
            return (
                "singular values are found on boxes and systems, with 'nodes' left out. Those of a symmetric kernel "
                "are the sizes of its eigenvalues."
            )
        if equation.explained and not traits(equation).symmetric:
            return "'explained' is a share of a covariance's variance, and this kernel is not symmetric."
        if kind == "region" and (equation.dimension > SHAPE_DIMENSIONS or not equation.domain.bounded):
            return f"it takes a region in a finite box of at most {SHAPE_DIMENSIONS} dimensions. smc can take this one."
        if equation.continuous_dimension > NYSTROM_DIMENSIONS and kind != "points":
            return (
                f"a grid in {equation.continuous_dimension} dimensions is too large "
                f"(the limit is {NYSTROM_DIMENSIONS}). smc can solve a positive equation."
            )
        if self.least_squares and (
            equation.forcing is not None or equation.modes > 1 or equation.spectrum != "largest"
        ):
            return "'least_squares' finds one invariant density, so it takes no forcing and one mode."
        return None

    def decline_questions(self, inquiry: Inquiry) -> str | None:
        if self.nodes is not None and (inquiry.sensitivity or inquiry.quantities.uses_left or inquiry.asked.follow):
            return "'sensitivity', 'follow' and left_u need a refined solution. Leave out 'nodes'."
        return None

    def resolve(self, equation: Equation) -> Self:
        from fe2kind_cli.solvers.nystrom import adaptive, fixed

        if self.nodes is not None and equation.domain.kind == "box":
            fixed.check_size(equation, self.nodes)
        if self.tolerance is not None or self.nodes is not None:
            return self
        return self.model_copy(update={"tolerance": adaptive.default_tolerance(equation)})

    def solve(self, equation: Equation, context: Context) -> Solution:
        from fe2kind_cli.solvers.nystrom import adaptive, fixed, singular

        if self.nodes is not None:
            return fixed.solve(equation, self, context.inquiry)
        assert self.tolerance is not None
        if equation.spectrum == "singular":
            return singular.solve(equation, self.tolerance, context)
        return adaptive.solve(equation, self.tolerance, context)
