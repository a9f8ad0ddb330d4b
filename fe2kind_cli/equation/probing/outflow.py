"""Where a solution's mass goes in one step, term by term, found from the formulas and not from a solver's nodes."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.probing.peaks import PeakMap

_SOURCES = 64  # points that stand for the solution, shared among the dimensions when these are many
_FEWEST_SOURCES = 8


class Destinations(NamedTuple):
    centres: Floats  # (d, n)
    widths: Floats  # (d, n), along the frame's columns
    shares: Floats  # (n,): the mass that lands there, over ∫|u|

    def take(self, chosen: Floats) -> "Destinations":
        return Destinations(self.centres[:, chosen], self.widths[:, chosen], self.shares[chosen])


@per_equation
def _forcing_peaks(equation: Equation) -> list[tuple[PeakMap, Floats]]:
    assert equation.forcing is not None
    start = equation.landmarks[0].centre[:, None]
    maps = [PeakMap(branch, equation.domain, start) for branch in equation.forcing.branches]
    return [(peak, peak(start)) for peak in maps]


def _sources(points: Floats, masses: Floats, emphasis: Floats) -> tuple[Floats, Floats]:
    """An evenly spaced sample in proportion to mass × emphasis, and the mass that each point of it stands for."""
    count = max(_FEWEST_SOURCES, min(_SOURCES, 5 * _SOURCES // len(points)))
    cumulative = np.cumsum(masses * emphasis)
    chosen = np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1]).clip(max=len(masses) - 1)
    return points[:, chosen], cumulative[-1] / count / emphasis[chosen]


def destinations(
    equation: Equation, points: Floats, masses: Floats, factor: float, emphasis: Floats, frame: Floats | None = None
) -> Destinations:
    """The bumps of φ + factor·Ku: where each term of the formulas sends the solution's mass, and how much of it.

    points, masses: (d, n) and (n,), a rule for |u|.
    emphasis: (n,), which draws more sources from the points that matter more.
    frame: (d, d), the directions along which widths are measured.
    """
    y, stands_for = _sources(points, masses, emphasis)
    terms = [(equation.kernel, peak, peak(y), y, abs(factor) * stands_for) for peak in equation.chain.maps]
    if equation.forcing is not None:
        terms += [(equation.forcing, peak, x, x, np.ones(1)) for peak, x in _forcing_peaks(equation)]
    found = []
    for whole, peak, x, source, mass in terms:
        centres, widths, log_masses = peak.bumps(x, source, frame)
        # A branch of a difference can be far larger than the function itself.
        log_masses = log_masses + np.fmin(0, whole.log(x, source) - peak.heights(x, source))
        found.append(Destinations(centres, widths, mass * np.exp(log_masses) / masses.sum()))
    joined = Destinations(*(np.concatenate(column, axis=-1) for column in zip(*found, strict=True)))
    return joined.take(np.isfinite(joined.shares) & (joined.shares > 0) & np.isfinite(joined.widths).all(axis=0))
