"""The mass, the mean and the variance of a discrete solution: which exist, their values, and their own errors."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.solvers.solution import Estimates
from fe2kind_cli.solvers.verdict import Code, Finding

NAMES = ("mass", "mean", "variance")
ZERO_MASS = 1e-8  # of ∫|u|: with less there is no density to take moments of
_UNKNOWN = 0.02  # a slowly converging moment with a larger relative error is withheld


class Moments(NamedTuple):
    """∫(x - centre)^k u is Σ rules[k]·(x - centre)^k·u, for each k from 0 whose integral is known to exist.

    A rule differs from the operator's weights where it stands for a tail past the last node.
    """

    centre: Floats  # (d,)
    rules: list[Floats]
    errors: list[Floats]  # one for each rule: of the mass as a share of ∫|u|; of the means; of the variances
    diverges: bool = False  # the next integral is known to be infinite, rather than merely unknown
    further_error: float = 0.0  # a further error of each, relative to its scale

    def widened(self, relative: float) -> "Moments":
        return self._replace(further_error=self.further_error + relative)


class Measured(NamedTuple):
    values: Estimates
    errors: Estimates
    covariance: list[list[float]] | None
    findings: list[Finding]


def weighted_median(nodes: Floats, masses: Floats) -> Floats:
    """For each axis. It lies within a standard deviation of the mean, and exists when that does not."""
    return np.asarray(np.quantile(nodes, 0.5, axis=1, weights=masses + TINY, method="inverted_cdf"))


def _missing(moments: Moments) -> list[Finding]:
    """A solution with no mass, such as a run length, needs no warning: its moments would mean nothing."""
    if len(moments.rules) == len(NAMES) or (moments.diverges and not moments.rules):
        return []
    name = NAMES[len(moments.rules)]
    if moments.diverges:
        return [Finding(Code.INFINITE_MOMENT, f"The solution's tail is too heavy for a finite {name}.")]
    return [Finding(Code.ROUGH_MOMENT, f"The solution's tail falls too slowly to tell whether its {name} is finite.")]


def measure(
    moments: Moments, nodes: Floats, u: Floats, tolerance: float, converged: bool, keeps_mass: bool = False
) -> Measured:
    """A moment that is hardly known is left out, unless the solution did not converge, or it is a mass to be kept."""
    values, errors, covariance, findings = Estimates(), Estimates(), None, _missing(moments)
    if not moments.rules:
        return Measured(values, errors, None, findings)
    offsets, size = nodes - moments.centre[:, None], moments.rules[0] @ np.abs(u)
    mass = float(moments.rules[0] @ u)
    found = [(np.array(mass), moments.errors[0] * size, size)]  # each value, its error, and what that is relative to
    if abs(mass) > ZERO_MASS * size and len(moments.rules) > 1:
        shift = offsets @ (moments.rules[1] * u) / mass
        spread = np.abs(offsets) ** (len(moments.rules) - 1) @ np.abs(moments.rules[-1] * u) / size
        cancellation = size / abs(mass)
        width = spread ** (1 / (len(moments.rules) - 1))
        found.append((moments.centre + shift, moments.errors[1], cancellation**2 * width))
        if len(moments.rules) > 2:
            covariance = (offsets * (moments.rules[2] * u)) @ offsets.T / mass - np.outer(shift, shift)
            found.append((np.diag(covariance), moments.errors[2], cancellation**3 * spread))
    for name, (value, error, scale) in zip(NAMES, found, strict=False):
        error = error + moments.further_error * scale
        relative = float(np.max(error / np.where(scale > 0, scale, 1)))
        if converged and not (keeps_mass and name == "mass") and not relative < max(_UNKNOWN, 10 * tolerance):
            sentence = f"The {name} is left out: the solution's tail falls too slowly to find it to within 2%."
            findings = [Finding(Code.ROUGH_MOMENT, sentence)]
            break
        if relative > tolerance:
            sentence = f"The {name} is known to {relative:.0e} only, which is short of the tolerance: see its own ±."
            findings.append(Finding(Code.ROUGH_MOMENT, sentence))
        setattr(values, name, value.tolist())
        setattr(errors, name, np.nan_to_num(error, nan=1e300, posinf=1e300).tolist())
    if not values.variance or covariance is None:
        return Measured(values, errors, None, findings)
    return Measured(values, errors, covariance.tolist(), findings)
