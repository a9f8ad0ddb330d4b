"""Run every independent check on a solver's result."""

from fe2kind_cli.advice import or_nystrom
from fe2kind_cli.checks import covariance, coverage, mistakes
from fe2kind_cli.checks.cells import rough_cells
from fe2kind_cli.checks.eviction import eviction
from fe2kind_cli.checks.poles import unfollowed_pole
from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding

_GROSS_RESIDUAL = 0.25  # no solver's own checks can outweigh this


def _perron(solution: Solution) -> list[Finding]:
    if not solution.eigenvalues or solution.eigenvalues[0] > 0 or not traits(solution.equation).positive_kernel:
        return []
    sentence = "The first eigenvalue of a positive kernel is positive, and this one is not: the method has failed."
    return [Finding(Code.NOT_PERRON, sentence)]


def _residual(solution: Solution) -> list[Finding]:
    """A solver that states its own error has counted its residual in it. In the plane the rule is too coarse."""
    dimension, residual = solution.equation.dimension, solution.residual or 0
    if dimension == 2 or residual < _GROSS_RESIDUAL or (solution.error or 0) > _GROSS_RESIDUAL:
        return []
    sentence = (
        f"The result misses the equation by {residual:.0%}. Leave the solver's settings out{or_nystrom(dimension)}"
    )
    return [Finding(Code.LARGE_RESIDUAL, sentence)]


def findings_on(solution: Solution) -> list[Finding]:
    if solution.singular_values or solution.character:  # the other checks take u to solve u = φ + λKu
        return unfollowed_pole(solution) + rough_cells(solution)
    is_shape = isinstance(solution.equation.domain, Shape)
    over_a_box = (
        () if is_shape else (coverage.far_destinations, coverage.other_wells)
    )  # they follow the kernel all over it
    checks = (
        _perron,
        _residual,
        *over_a_box,
        mistakes.after_solving,
        covariance.not_a_covariance,
        rough_cells,
        unfollowed_pole,
    )
    findings = [finding for check in checks for finding in check(solution)]
    return findings + ([] if mistakes.is_markov(solution.equation) else eviction(solution))
