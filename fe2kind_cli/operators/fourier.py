"""A kernel of x - y on any shape: its weights are spread on a uniform grid, where K is a convolution.

Inside the shape that is the trapezoid rule. Its error at a kink or a pole on the diagonal is the same at every node,
and is put right by the kernel's value there.
"""

import math
from typing import ClassVar

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Scalar
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.domains.points import grid_points
from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.poles import pole_order
from fe2kind_cli.equation.probing.stationary import breaks_elsewhere, is_kinked, separated, units
from fe2kind_cli.formula.complexes import number
from fe2kind_cli.formula.graph import apply, substitute, total
from fe2kind_cli.operators.costs import TooLargeError
from fe2kind_cli.operators.interpolants import GridField
from fe2kind_cli.operators.levels import LevelOperator, UnsuitedError
from fe2kind_cli.operators.subspace import block_size
from fe2kind_cli.quadrature.boxes import row_integrals
from fe2kind_cli.quadrature.uniform import UniformGrid
from fe2kind_cli.work import Work

_STEP = {1: 2.0, 2: 1.5, 3: 1.3}  # by the dimension: how much finer each level is, for a little over twice the nodes
_POINTS_PER_SPACING = {1: 4.0, 2: 1.6, 3: 1.2}  # of the fine rule, whose own aliasing of a kink must be the smaller
_WINDOW, _WINDOW_REACH = 4.0, 9  # in spacings: wide enough for the rule to resolve it, and where it has faded
_RAY_NODES = {1: 64, 2: 40, 3: 20}  # by the dimension: for the one integral that corrects the diagonal
_NO_WEIGHT = 1e-14  # of the largest: what rounding spreads onto the layers beside a flat shape
_MOST_NUMBERS = 4e7  # nodes of the grid times vectors: 320 MB for each copy
_MOST_NODES = 4e6  # of the grid, whose padded transform has 2^d times as many
_STENCIL_WORK = 20  # operations for each node that a value is interpolated from
_FFT_WORK = 0.5  # operations for each point of the padded grid and each doubling of its size, there and back


def _corrected_centre(profile: Kernel, spacing: Floats, order: float) -> Scalar:
    """The value to use at t = 0, so that the trapezoid rule is accurate across a kink or a pole there.

    The rule's error comes from the nodes nearest the singularity. So the profile is multiplied by a smooth window, and
    is both integrated accurately along rays and summed on the grid. The difference goes to the centre.

    spacing: (d,). order: that of the pole, or 0.
    """
    d = len(spacing)
    centre = np.nan_to_num(profile(np.zeros((d, 1)))[0], nan=0, posinf=0, neginf=0)
    in_steps = substitute(
        profile.source, {x: float(h) * y for x, y, h in zip(profile.x, profile.y, spacing, strict=True)}
    )
    windowed = Kernel(
        (in_steps - number(complex(centre))) * apply("exp", -((total(y * y for y in profile.y) / _WINDOW**2) ** 2)), d
    )
    reach = np.full(d, float(_WINDOW_REACH))
    integral = row_integrals(windowed, np.zeros((d, 1)), Box(-reach, reach), order, _RAY_NODES[d])[0]
    steps = grid_points([np.arange(-reach[0], reach[0] + 1)] * d)
    steps = steps[:, steps.any(axis=0)]
    return centre + integral - windowed(steps, steps).sum()


class Convolution:
    """The matrix left_i · profile(x_i - x_j) · right_j between some nodes of a grid, applied by FFT.

    nodes: (n,), their places in the flattened grid. left, right: (n,).
    """

    def __init__(
        self, grid: UniformGrid, nodes: Ints, samples: Floats, left: Floats, right: Floats, work: Work
    ) -> None:
        """`samples` are the profile's at every offset, wrapped around a grid that is at least twice as large."""
        from scipy import fft

        self._grid, self._nodes, self._samples = grid, nodes, samples
        self._left, self._right, self._work = left, right, work
        self.size, self.dtype = len(nodes), np.result_type(samples, left, right)
        self._spectra = [fft.rfftn(part) for part in (samples.real, samples.imag)[: 1 + np.iscomplexobj(samples)]]

    @property
    def T(self) -> "Convolution":
        mirrored = np.roll(np.flip(self._samples), 1, range(self._samples.ndim))
        return Convolution(self._grid, self._nodes, mirrored, self._right, self._left, self._work)

    def __abs__(self) -> "Convolution":
        samples, left, right = np.abs(self._samples), np.abs(self._left), np.abs(self._right)
        return Convolution(self._grid, self._nodes, samples, left, right, self._work)

    def min(self) -> float:
        return min(float(part.min()) for part in (self._samples, self._left, self._right))

    def _on_grid(self, values: Floats) -> Floats:
        """The sums for one vector, at every node of the grid. Real and imaginary parts are convolved apart."""
        weighted = self._right * values
        if not np.iscomplexobj(weighted) and len(self._spectra) == 1:
            return self._convolved(weighted, self._spectra[0])
        sums = np.zeros(self._grid.size, complex)
        for unit, spectrum in zip((1, 1j), self._spectra, strict=False):
            sums += unit * (self._convolved(weighted.real, spectrum) + 1j * self._convolved(weighted.imag, spectrum))
        return sums

    def _convolved(self, values: Floats, spectrum: Floats) -> Floats:
        """Of one real vector. Each axis is padded only when its turn comes, and cut back as soon as it can be."""
        from scipy import fft

        grid, samples = self._grid, self._samples
        full = np.zeros(grid.size)
        full[self._nodes] = values
        waves = fft.rfft(full.reshape(grid.counts), samples.shape[-1])
        for axis in reversed(range(samples.ndim - 1)):
            waves = fft.fft(waves, samples.shape[axis], axis, overwrite_x=True)
        waves *= spectrum
        for axis in range(samples.ndim - 1):
            waves = fft.ifft(waves, axis=axis, overwrite_x=True)[(slice(None),) * axis + (slice(grid.counts[axis]),)]
        self._work.operations(_FFT_WORK * samples.size * math.log2(samples.size))
        return np.asarray(fft.irfft(waves, samples.shape[-1])[..., : grid.counts[-1]].ravel())

    def field(self, values: Floats) -> Floats:
        """The sums for columns (n, k) at every node of the grid, without the left factor."""
        return np.transpose([self._on_grid(column) for column in np.ascontiguousarray(values.T)])

    def __matmul__(self, values: Floats) -> Floats:
        columns = np.ascontiguousarray(values.reshape(len(values), -1).T)
        return np.transpose([self._left * self._on_grid(column)[self._nodes] for column in columns]).reshape(
            values.shape
        )


class FourierOperator(LevelOperator):
    """Its nodes are those of the grid that have any weight. Near the boundary some are outside, and some negative."""

    name: ClassVar[str] = "FFT"

    def __init__(self, equation: Equation, resolution: float, tolerance: float, work: Work, level: int = 0) -> None:
        super().__init__(equation, resolution, tolerance, work, level)
        shape, d = equation.domain, equation.dimension
        assert isinstance(shape, Shape)
        self.step, self.cost_exponent, self.spacing = _STEP[d], d + 0.3, units(equation) / resolution
        order = 4 if is_kinked(equation) or d == 3 else 6
        self._grid = UniformGrid.over(shape.low, shape.high, self.spacing, order)
        if self._grid.size > min(_MOST_NODES, _MOST_NUMBERS / block_size(equation.modes)):
            raise TooLargeError
        more = level % 2 * breaks_elsewhere(equation)  # so that a jump's own error shows between levels
        weights = self._grid.spread(shape.batches(self.spacing / _POINTS_PER_SPACING[d], more))
        self._active = np.flatnonzero(np.abs(weights) > _NO_WEIGHT * weights.max())
        self.nodes, self.weights = self._grid.points(self._active), weights[self._active]
        self._build()

    def _samples(self, profile: Kernel) -> Floats:
        """The profile at every offset between two nodes, in the wrapped order of a padded FFT."""
        from scipy.fft import next_fast_len

        grid, shape = self._grid, self.equation.domain
        assert isinstance(shape, Shape)
        lengths = [next_fast_len(2 * count - 1, real=True) for count in grid.counts.tolist()]
        steps = [
            np.fft.fftfreq(length, 1 / length).clip(1 - count, count - 1)
            for length, count in zip(lengths, grid.counts, strict=True)
        ]
        offsets = np.broadcast_arrays(*np.ix_(*(step * h for step, h in zip(steps, grid.spacing, strict=True))))
        samples = profile(offsets)
        self.work.operations(samples.size * profile.program.length)
        if is_kinked(self.equation) and shape.own_dimension == shape.dimension:
            samples.flat[0] = _corrected_centre(profile, grid.spacing, pole_order(self.equation))
        return samples

    def _build(self) -> None:
        parts = separated(self.equation)
        if parts is None:
            raise UnsuitedError
        samples, left, right = self._samples(parts.profile), parts.before(self.nodes), parts.after(self.nodes)
        if not all(np.isfinite(one).all() for one in (samples, left, right, self.equation.forcing_at(self.nodes))):
            raise UnsuitedError
        self.matrix = Convolution(self._grid, self._active, samples, left, right * self.weights, self.work)

    @property
    def point_cost(self) -> float:
        return float(_STENCIL_WORK * self._grid.order**self.equation.dimension)

    @property
    def balance(self) -> Floats:
        return np.ones(self.size)

    def function(self, values: Floats, factors: Floats) -> GridField:
        grid, weights = self._grid, np.zeros(self._grid.size)
        weights[self._active] = self.weights
        field = self.matrix.field(values * factors)
        return GridField(grid.origin, grid.spacing, grid.counts, np.array(grid.order), field, weights, factors=factors)

    def _carried(self, before: LevelOperator) -> Floats | None:
        parts = separated(self.equation)
        assert isinstance(before, FourierOperator) and parts is not None
        if before.block is None:
            return None
        field = before._grid.interpolate(before.matrix.field(before.block[1]), self.nodes)
        return np.asarray(parts.before(self.nodes)[:, None] * field)
