"""Where each branch of a kernel sends a point: the peak of k(·, y), its widths and its mass, for many y at once."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.gaussian import GaussianKernel
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.landmarks import Landmark
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.graph import ON_X
from fe2kind_cli.formula.program import Program

_DISTANCES = 2.0 ** np.arange(-66, 67)  # forty orders of magnitude, so that no scale is assumed
_STRIDES = np.concatenate([-_DISTANCES[::-2], [0], _DISTANCES[::2]])
_ZOOM = np.linspace(0, 1, 9)  # each pass narrows a bracket fourfold
_MOST_ZOOMS = 30  # enough to cross all the digits of a float
_LEVEL = 1e-5  # of the logarithm over a bracket: the peak is then known to a few thousandths of its width
_NEAR_THE_TOP = 0.25  # a formula for the peak that comes this close in the logarithm needs no search after it
_SAMPLES = 4  # values of y on which each branch is tried
_SEARCHED_DIMENSIONS = 8  # a search costs d² evaluations, so above this only a formula for the peak is used


class Bumps(NamedTuple):
    """Peaks, each with the widths and the mass of the product of its sections."""

    centres: Floats  # (d, n)
    widths: Floats  # (d, n): standard deviations, if the sections are Gaussian
    log_masses: Floats  # (n,)


def _zeros_of_linear_switches(branch: Kernel) -> Callable[[Floats], Floats] | None:
    """A product of densities in x - m(y) peaks where those arguments vanish, or midway between its jumps."""
    switches = [node for node in branch.switches if node.depends & ON_X]
    slopes = {node: derivatives(node, branch.x) for node in switches}
    linear = [node for node in switches if not any(entry.depends for entry in slopes[node])]
    matrix = np.array([[entry.value for entry in slopes[node]] for node in linear]).reshape(-1, branch.dimension)
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    if not len(linear) or not np.isfinite(matrix).all():
        return None
    lengths[lengths == 0] = 1
    solver, values = np.linalg.pinv(matrix / lengths) / lengths.T, Program(linear)
    return lambda y: y - solver @ values.stacked(y, y)


class PeakMap:
    """y → the place where one branch of the kernel peaks in x.

    A Gaussian's peak is known exactly, and that of a product of densities from its linear switches. Any other is
    searched for, one axis at a time.

    samples: (d, n), a few likely y, on which a formula for the peak is tried.
    """

    def __init__(self, branch: Kernel, domain: Domain, samples: Floats) -> None:
        self._branch, self._domain = branch, domain
        self._gaussian = GaussianKernel.recognise(branch, Domain.whole_space(branch.dimension), samples)
        self._guess = None if self._gaussian else _zeros_of_linear_switches(branch)
        self.searches = self._gaussian is None and branch.dimension <= _SEARCHED_DIMENSIONS
        if self.searches and self._guess is not None:
            guessed = self._start(samples)
            best = self.heights(self._search(guessed, samples), samples)
            alive = np.isfinite(best)
            self.searches = not (alive.any() and (self.heights(guessed, samples) > best - _NEAR_THE_TOP)[alive].all())

    def __call__(self, y: Floats) -> Floats:
        start = self._start(y)
        return self._search(start, y) if self.searches else start

    def heights(self, x: Floats, y: Floats) -> Floats:
        return self._branch.log(x, y)

    def _start(self, y: Floats) -> Floats:
        x = y if self._guess is None else self._guess(y)
        if self._gaussian is not None:
            with suppress(np.linalg.LinAlgError):  # a covariance that overflows far out
                x = self._gaussian.peak(y)
        return self._domain.clip(np.where(np.isfinite(x), x, y))

    def _line(self, x: Floats, y: Floats, direction: Floats, steps: Floats) -> Floats:
        """The logarithm at x + steps × direction, for steps (n, m) or (m,); -inf outside the domain."""
        points = x[:, :, None] + direction[:, None, None] * steps
        inside = (points == self._domain.clip(points)).all(axis=0)
        return np.where(inside, self.heights(points, y[:, :, None]), -np.inf)

    def _climb(self, x: Floats, y: Floats, direction: Floats) -> Floats:
        """The highest point on a line through each x, (d, n).

        Strides of every size bracket it, and zooms narrow the bracket.
        """
        rows, steps = np.arange(x.shape[1]), np.tile(_STRIDES, (x.shape[1], 1))
        for _ in range(_MOST_ZOOMS):
            heights = self._line(x, y, direction, steps)
            top = heights.max(axis=1, keepdims=True)
            best = np.where(heights == top, np.abs(steps), np.inf).argmin(axis=1)  # on a plateau, the nearest
            left, right = np.maximum(best - 1, 0), np.minimum(best + 1, steps.shape[1] - 1)
            step = steps[rows, best]
            fall = top[:, 0] - np.maximum(heights[rows, left], heights[rows, right])
            if not (fall > _LEVEL).any() and steps.shape[1] == len(_ZOOM):
                break
            steps = steps[rows, left, None] + (steps[rows, right] - steps[rows, left])[:, None] * _ZOOM
        return np.asarray(x + direction[:, None] * step)

    def _search(self, x: Floats, y: Floats) -> Floats:
        d = len(x)
        if d > 1 and not np.isfinite(self.heights(x, y)).all():  # no single axis leads out of a corner of the support
            x = self._climb(x, y, np.ones(d))
        for direction in np.eye(d):
            x = self._climb(x, y, direction)
        return x

    def bumps(self, x: Floats, y: Floats, frame: Floats | None = None) -> Bumps:
        """The peaks x of k(·, y), measured along the columns of `frame`, by default the axes."""
        frame = np.eye(len(x)) if frame is None else frame
        top = self.heights(x, y)
        steps = np.concatenate([-_DISTANCES, _DISTANCES])
        lengths = np.array(
            [np.exp(self._line(x, y, direction, steps) - top[:, None]) @ np.abs(steps) for direction in frame.T]
        ) * math.log(2)  # the trapezoid rule in the logarithm of the distance
        log_masses = top + np.log(lengths).sum(axis=0) + np.linalg.slogdet(frame)[1]
        return Bumps(x, lengths / math.sqrt(2 * math.pi), np.where(np.isfinite(log_masses), log_masses, -np.inf))


class Chain:
    """The kernel as a Markov chain of bumps: from y, each branch leads to its peak, with its width and its mass."""

    def __init__(self, kernel: Kernel, domain: Domain, guess: Landmark) -> None:
        noise = np.random.default_rng(0).standard_normal((domain.dimension, _SAMPLES))
        samples = domain.reflect(guess.centre[:, None] + guess.width[:, None] * noise)[0]
        self.domain = domain
        self.maps = [PeakMap(branch, domain, samples) for branch in kernel.branches]
        self._log_volumes = np.zeros((len(self.maps), 1))
        for index, peak in enumerate(self.maps if len(self.maps) > 1 else ()):
            volumes = np.log(peak.bumps(peak(samples), samples).widths).sum(axis=0)
            known = volumes[np.isfinite(volumes)]
            self._log_volumes[index] = np.median(known) if len(known) else 0

    def step(self, y: Floats) -> Floats:
        """The peak of the heaviest branch."""
        if len(self.maps) == 1:
            return self.maps[0](y)
        peaks = np.array([peak(y) for peak in self.maps])
        heights = np.array([peak.heights(x, y) for peak, x in zip(self.maps, peaks, strict=True)])
        return np.asarray(peaks[(heights + self._log_volumes).argmax(axis=0), :, np.arange(y.shape[1])].T)

    def bump(self, y: Floats, rng: np.random.Generator | None = None) -> Bumps:
        """The heaviest branch's bump, or a random one's, with the mass of them all."""
        bumps = [peak.bumps(peak(y), y) for peak in self.maps]
        centres, widths, log_masses = (np.array(part) for part in zip(*bumps, strict=True))
        chosen = (log_masses if rng is None else log_masses + rng.gumbel(size=log_masses.shape)).argmax(axis=0)
        points = np.arange(y.shape[1])
        return Bumps(centres[chosen, :, points].T, widths[chosen, :, points].T, np.logaddexp.reduce(log_masses))
