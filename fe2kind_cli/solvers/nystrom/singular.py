"""Singular values and Schmidt modes, as the eigenpairs of the paired system."""

from dataclasses import replace

from fe2kind_cli.context import Context
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.paired import paired
from fe2kind_cli.operators.series import StateSeries
from fe2kind_cli.operators.singular import SingularSeries
from fe2kind_cli.solvers.nystrom import adaptive
from fe2kind_cli.solvers.nystrom.questions.sensitivity import Table
from fe2kind_cli.solvers.solution import Estimates, Solution
from fe2kind_cli.solvers.verdict import Code

_OF_MOMENTS = {Code.INFINITE_MOMENT, Code.ROUGH_MOMENT, Code.NO_FINITE_MASS}  # the pair's moments are not reported


def _renamed(table: Table | None) -> Table | None:
    return table and {"singular_value" if name == "eigenvalue" else name: row for name, row in table.items()}


def solve(equation: Equation, tolerance: float, context: Context) -> Solution:
    """Solve the paired system, and give its eigenvalues as singular values.
    Its moments mean nothing, and are dropped.
    """
    inquiry = context.inquiry and context.inquiry.mapped(paired)
    pair = adaptive.solve(paired(equation), tolerance, replace(context, inquiry=inquiry))
    assert isinstance(pair.function, StateSeries) and pair.errors is not None
    domain, windows = equation.system.domain, pair.arrays["state_windows"][..., : equation.dimension]
    trusted = pair.details.get("trusted") or {}
    codes = {sentence: code for sentence, code in pair.codes.items() if code not in _OF_MOMENTS}
    return Solution(
        equation=equation,
        function=SingularSeries.of(pair.function),
        window=pair.window[:, : equation.dimension],
        singular_values=pair.eigenvalues,
        error=pair.error,
        errors=Estimates(singular_values=pair.errors.eigenvalues),
        residual=pair.residual,
        report=pair.report,
        sensitivity=_renamed(pair.sensitivity),
        elasticity=_renamed(pair.elasticity),
        converged=pair.converged,
        warnings=list(codes),
        codes=codes,
        details=pair.details | {"trusted": trusted if domain.named else trusted.get("u")},
        arrays=pair.arrays | {"state_windows": windows[: len(domain.states)]},
    )
