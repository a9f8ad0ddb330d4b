"""The sums in plain NumPy: the reference for the other back ends, and the one for small jobs."""

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.kernel import BLOCK, Kernel
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.exponents import join
from fe2kind_cli.formula.graph import variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.summation.base import Sums


class NumpySums:
    name = "numpy"

    def __init__(self, kernel: Kernel) -> None:
        # Each row is divided by exp(shift), its largest exponential, so that no row underflows to 0/0.
        # The shift rides along as one more coordinate of x.
        scaled = join(kernel.terms, variable("x", kernel.dimension))
        self._kernel = kernel
        self._exponent = Program([kernel.peak_exponent])
        self._rows = Program([scaled, *derivatives(scaled, kernel.x)])
        self._both = Program([scaled, *derivatives(scaled, kernel.x + kernel.y)])

    def __call__(
        self, targets: Floats, sources: Floats, skip: Ints | None = None, log_offset: Floats | None = None
    ) -> Sums:
        d, count = targets.shape
        log_total, score, pull = np.empty(count), np.empty((d, count)), np.zeros_like(sources)
        step = max(1, BLOCK // sources.shape[1])
        for rows in (slice(start, start + step) for start in range(0, count, step)):
            shift, pairs = self._pairs(
                targets[:, rows], sources, None if skip is None else skip[rows], log_offset is not None
            )
            k, grad_x, grad_y = pairs[0], pairs[1 : 1 + d], pairs[1 + d :]
            with np.errstate(all="ignore"):
                total = k.sum(axis=1)
                log_total[rows] = np.log(total) + shift
                score[:, rows] = np.where(total > 0, grad_x.sum(axis=2) / total, 0)
                if log_offset is not None:
                    pull += np.where(total > 0, 1 / (total + np.exp(log_offset[rows] - shift)), 0) @ grad_y
        return Sums(log_total, score, None if log_offset is None else pull)

    def _pairs(self, targets: Floats, sources: Floats, skip: Ints | None, both: bool) -> tuple[Floats, Floats]:
        """Each row's shift, and k, ∇₁k and perhaps ∇₂k for every pair, divided by exp(shift)."""
        x, y = targets[:, :, None], sources[:, None, :]
        own = (np.arange(0), np.arange(0)) if skip is None else (np.arange(len(skip)), skip)
        exponents = self._exponent.stacked(x, y)[0]
        exponents[own] = -np.inf
        shift = np.fmax.reduce(exponents, axis=1)
        shift[~(np.abs(shift) < 1e299)] = 0
        pairs = (self._both if both else self._rows).stacked([*x, shift[:, None]], y)
        pairs[:, *own] = 0
        if not np.isfinite(pairs.sum()):  # a removable 0/0 takes its limit; a singular point is left out
            i, j = np.nonzero(np.isnan(pairs[0]))
            pairs[0, i, j] = self._kernel(targets[:, i], sources[:, j]) * np.exp(-shift[i])
            pairs[~np.isfinite(pairs)] = 0
        return shift, pairs
