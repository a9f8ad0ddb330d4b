"""The one place that gives a result its status and its coded warnings.

A method reports what it saw as findings, and so does each independent check. Only `judge` decides what they mean.
"""

from collections.abc import Iterable
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

from fe2kind_cli.solvers.solution import Solution


class Code(StrEnum):
    """Scripts rely on these words, so none is ever renamed. docs/results.md lists them."""

    TOLERANCE_MISSED = "tolerance-missed"
    ROUNDING = "rounding"
    UNSEEN_MASS = "unseen-mass"
    SEPARATE_WELLS = "separate-wells"
    NOT_PERRON = "not-perron"
    LARGE_RESIDUAL = "large-residual"
    NOT_SETTLED = "not-settled"
    PRECISION_MISSED = "precision-missed"
    FEW_CARRY_THE_MASS = "few-carry-the-mass"
    MASS_NOT_MEASURED = "mass-not-measured"
    MASS_NOT_ONE = "mass-not-one"
    LARGE_BIAS = "large-bias"
    QUANTITY_UNKNOWN = "quantity-unknown"
    MOVING_JUMP = "moving-jump"
    BRANCH_LOST = "branch-lost"
    DRAWS_FAILED = "draws-failed"
    DRAWS_NOT_CONVERGED = "draws-not-converged"

    SHARE_MISSED = "share-missed"
    BIAS = "bias"
    SHORT_RUN = "short-run"
    NO_ERROR_BARS = "no-error-bars"
    MESH_GAVE_WAY = "mesh-gave-way"
    NO_POSITIVE_SOLUTION = "no-positive-solution"
    NO_FINITE_MASS = "no-finite-mass"
    ZERO_MASS = "zero-mass"
    INFINITE_MOMENT = "infinite-moment"
    ROUGH_MOMENT = "rough-moment"
    ROUGH_QUANTITY = "rough-quantity"
    NO_DERIVATIVE = "no-derivative"
    ROUGH_DERIVATIVE = "rough-derivative"
    MODES_LOST = "modes-lost"
    MODES_MIXED = "modes-mixed"
    NOT_A_COVARIANCE = "not-a-covariance"
    CURVED_CELLS = "curved-cells"
    WARPED_CELLS = "warped-cells"
    UNSTABLE = "unstable"
    CRITICAL = "critical"
    TRIVIAL = "trivial"
    ONE_OF_A_FAMILY = "one-of-a-family"
    UNBOUNDED_BRANCH = "unbounded-branch"
    DRAWS_DIFFER = "draws-differ"
    COLUMN_PASSED_OVER = "column-passed-over"
    CORNER = "corner"
    PERIODIC = "periodic"
    NOT_UNIQUE = "not-unique"
    SLOW_APPROACH = "slow-approach"
    EVICTION = "eviction"
    SWAPPED = "swapped"
    LAMBDA_UNUSED = "lambda-unused"
    CUT_OFF = "cut-off"

    FAILED = "failed"


DOUBTS = frozenset(
    {
        Code.TOLERANCE_MISSED,
        Code.ROUNDING,
        Code.UNSEEN_MASS,
        Code.SEPARATE_WELLS,
        Code.NOT_PERRON,
        Code.LARGE_RESIDUAL,
        Code.NOT_SETTLED,
        Code.PRECISION_MISSED,
        Code.FEW_CARRY_THE_MASS,
        Code.MASS_NOT_MEASURED,
        Code.MASS_NOT_ONE,
        Code.LARGE_BIAS,
        Code.QUANTITY_UNKNOWN,
        Code.SHARE_MISSED,
        Code.MOVING_JUMP,
        Code.BRANCH_LOST,
        Code.DRAWS_FAILED,
        Code.DRAWS_NOT_CONVERGED,
    }
)
# These describe the true solution, so they are not said of one that may be far from it.
_NEED_THE_SHAPE = frozenset({Code.NO_POSITIVE_SOLUTION, Code.INFINITE_MOMENT})
_NEED_CONVERGENCE = frozenset({Code.CUT_OFF, Code.EVICTION, Code.ROUGH_MOMENT, Code.ROUGH_QUANTITY})
_SHAPELESS = 0.01  # above this error, negative values and heavy tails may be the error itself


class Finding(NamedTuple):
    code: Code
    sentence: str


def judge(solution: Solution, findings: Iterable[Finding]) -> Solution:
    """The solution with these findings weighed in, beside any that it carries already."""
    codes = dict(zip(solution.warnings, solution.warning_codes, strict=True))
    codes |= {finding.sentence: finding.code.value for finding in findings}
    converged = solution.converged and DOUBTS.isdisjoint(codes.values())
    withheld = set() if converged else set(_NEED_CONVERGENCE)
    if (solution.error or 0) > _SHAPELESS:
        withheld |= _NEED_THE_SHAPE
    codes = {sentence: code for sentence, code in codes.items() if code not in withheld}
    return replace(solution, converged=converged, warnings=list(codes), codes=codes)
