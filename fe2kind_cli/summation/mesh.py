"""The sums in O(N) for a smooth kernel in one or two dimensions: spread, apply the kernel between nodes, read back.

The mesh follows the particles, and is checked against direct sums whenever it moves and every few calls. It is
refined if a check fails, and past its finest size it gives way to the direct back end for good.
"""

from collections.abc import Callable

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.errors import SolveError
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.graph import variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.summation.base import Summation, Sums, redo_rows
from fe2kind_cli.summation.compiled import pair_loop
from fe2kind_cli.summation.grid import Grid
from fe2kind_cli.summation.loops import LARGEST, SMALLEST
from fe2kind_cli.summation.reference import NumpySums

ACCURACY = 1e-6
SIZES = {1: (256, 400, 640, 1024, 2048), 2: (48, 72, 108, 160, 240, 360)}
_AFFORDABLE = {1: 25, 2: 170}  # nodes per √N, past which the mesh is not worth its matrices
_MARGIN = 5.0  # the few particles checked must be this much better than ACCURACY
_CHECK_EVERY = 16
_PADDING = {1: 0.15, 2: 0.04}  # in one dimension a move costs new matrices, so there is more room


class _Operator:
    """Σ_j mass_j (k, ∇₁k)(x, y_j), between the nodes of a grid or directly."""

    def __init__(self, kernel: Kernel, threads: int) -> None:
        self._kernel, self._threads = kernel, threads
        self._parts = [kernel.expression, *derivatives(kernel.expression, kernel.x)]
        self._program = Program(self._parts)
        self._matrices: tuple[Grid, Floats] | None = None

    def pairs(self, x: Floats, y: Floats) -> Floats:
        values = self._program.stacked(x, y)
        if np.isnan(values[0]).any():  # a 0/0, as on the diagonal of sin(x - y)/(x - y), takes its limit
            return np.array([Kernel(part, self._kernel.dimension)(x, y) for part in self._parts])
        return values

    def between_nodes(self, grid: Grid, masses: Floats) -> Floats:
        nodes, d = grid.nodes, self._kernel.dimension
        if d == 1:
            if self._matrices is None or self._matrices[0] is not grid:
                self._matrices = grid, self.pairs(nodes[:, :, None], nodes[:, None, :])
            return np.asarray(self._matrices[1] @ masses)
        weighted = pair_loop(self._kernel.expression * variable("y", d), d, False)  # the mass is one more coordinate
        total, gradient, _ = weighted(nodes, np.vstack([nodes, masses])[:, masses != 0], self._threads)
        return np.vstack([total, gradient])


class MeshSums:
    def __init__(self, kernel: Kernel, reference: NumpySums, direct: Callable[[], Summation], threads: int) -> None:
        self._reference, self._make_direct = reference, direct
        self._forward, self._backward = _Operator(kernel, threads), _Operator(kernel.transposed, threads)
        self._sizes = list(SIZES[kernel.dimension])
        self._direct: Summation | None = None
        self._grid: Grid | None = None
        self._field: tuple[Grid, Floats, Floats] | None = None  # the last grid and sources, and their values on it
        self._unchecked = 0

    @property
    def name(self) -> str:
        return "mesh" if self._direct is None else self._direct.name

    def __call__(
        self, targets: Floats, sources: Floats, skip: Ints | None = None, log_offset: Floats | None = None
    ) -> Sums:
        while self._direct is None:
            before, grid = self._grid, self._cover(targets, sources)
            with np.errstate(all="ignore"):
                sums = self._attempt(grid, targets, sources, skip, log_offset)
            if sums is not None:
                return sums
            self._grid = None
            if grid is not before:  # an old grid may only have grown too wide, and is first laid anew
                self._sizes = self._sizes[1:]
                if (
                    not self._sizes
                    or self._sizes[0] ** len(sources) > _AFFORDABLE[len(sources)] * sources.shape[1] ** 0.5
                ):
                    self._direct = self._make_direct()
        return self._direct(targets, sources, skip, log_offset)

    def _cover(self, targets: Floats, sources: Floats) -> Grid:
        low = np.minimum(targets.min(axis=1), sources.min(axis=1))
        high = np.maximum(targets.max(axis=1), sources.max(axis=1))
        if not np.isfinite(high - low).all():
            raise SolveError("the particles diverged. Lower 'step_size', or leave it out.")
        grid = self._grid
        if grid is None or ((low < grid.low) | (high > grid.high) | (high - low < 0.45 * (grid.high - grid.low))).any():
            padding = _PADDING[len(low)] * (high - low) + 1e-9 * np.abs(high) + 1e-100
            grid = self._grid = Grid(low - padding, high + padding, self._sizes[0])
            self._unchecked = _CHECK_EVERY
        return grid

    def _attempt(
        self, grid: Grid, targets: Floats, sources: Floats, skip: Ints | None, log_offset: Floats | None
    ) -> Sums | None:
        if self._field is None or self._field[0] is not grid or self._field[1] is not sources:
            self._field = grid, sources, self._forward.between_nodes(grid, grid.spread(sources))
        values = grid.read(self._field[2], targets)
        floor: Floats | float = SMALLEST
        if skip is not None:
            own = self._forward.pairs(targets, sources[:, skip])
            values -= own
            floor = np.maximum(SMALLEST, own[0])  # taking away over half would cancel: such rows are summed directly
        sound = (values[0] > floor) & (values[0] < LARGEST)
        redo = np.flatnonzero(~sound)
        if len(redo) > 50 + len(sound) // 500:
            return None
        pull, masses = None, None
        if log_offset is not None:
            masses = np.where(sound, 1 / (values[0] + np.exp(log_offset)), 0)
            pull = grid.read(self._backward.between_nodes(grid, grid.spread(targets, masses))[1:], sources)
            if skip is not None:
                np.subtract.at(pull.T, skip, (masses * self._backward.pairs(sources[:, skip], targets)[1:]).T)
        sums = Sums(np.log(values[0]), values[1:] / values[0], pull)
        self._unchecked += 1
        if self._unchecked > _CHECK_EVERY:
            self._unchecked = 0
            if not self._error(sums, np.flatnonzero(sound), targets, sources, skip, masses) * _MARGIN < ACCURACY:
                return None
        return redo_rows(self._reference, redo, sums, targets, sources, skip, log_offset)

    def _error(
        self, sums: Sums, rows: Ints, targets: Floats, sources: Floats, skip: Ints | None, masses: Floats | None
    ) -> float:
        """The largest error on a few particles, the outermost among them, in units of the cloud's spread."""
        spread = sources.std(axis=1, keepdims=True)

        def few(points: Floats) -> Ints:
            return np.unique([*points.argmin(axis=1), *points.argmax(axis=1), *np.arange(4) * points.shape[1] // 4])

        def relative(got: Floats, want: Floats) -> float:
            return float(np.max(np.abs(got - want) * spread / (1 + np.abs(want) * spread)))

        if not len(rows):
            return 0.0
        rows = rows[few(targets[:, rows])]
        exact = self._reference(targets[:, rows], sources, None if skip is None else skip[rows])
        errors = [np.abs(sums.log_total[rows] - exact.log_total).max(), relative(sums.score[:, rows], exact.score)]
        if sums.pull is not None and masses is not None:
            for j in few(sources):
                pull = self._backward.pairs(sources[:, [j]], targets)[1:] @ (
                    masses if skip is None else masses * (skip != j)
                )
                errors.append(relative(sums.pull[:, [j]], pull[:, None]))
        return float(np.max(errors))
