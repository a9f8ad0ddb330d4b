"""The sums in a generated, vectorised, multi-threaded loop, in O(N) memory."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.compiler.cache import load
from fe2kind_cli.compiler.separate import features, separate
from fe2kind_cli.compiler.source import compilable
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.graph import ON_X, ON_Y, ZERO, Expr, split_coefficient, substitute, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.summation.base import Sums, redo_rows
from fe2kind_cli.summation.loops import GROUP, LARGEST, SMALLEST, write_loop
from fe2kind_cli.summation.reference import NumpySums
from fe2kind_cli.summation.threads import thread_pool

_PAIRS_PER_BLOCK = 400_000


class _Side:
    """One side's features, and the chain rule from sums of ∂k/∂feature back to the coordinates."""

    def __init__(self, parts: list[Expr], slopes: list[Expr], coordinates: Sequence[Expr]) -> None:
        self.values = Program(parts)
        self.summands: list[Expr] = []
        entries: list[tuple[int, int, Expr]] = []
        for part, slope in zip(parts, slopes, strict=True):
            factor, summand = split_coefficient(slope)
            inner = derivatives(part, coordinates)
            if factor and any(entry is not ZERO for entry in inner):
                entries += [(axis, len(self.summands), factor * entry) for axis, entry in enumerate(inner)]
                self.summands.append(summand)
        self._fixed = np.zeros((len(coordinates), len(self.summands)))
        for axis, column, entry in entries:
            self._fixed[axis, column] = 0 if entry.depends else entry.value
        self._places = [(axis, column) for axis, column, entry in entries if entry.depends]
        self._varying = Program(entry for _, _, entry in entries if entry.depends)

    def gradient(self, points: Floats, sums: Floats) -> Floats:
        result = self._fixed @ sums
        for (axis, column), entry in zip(
            self._places, self._varying(points, points) if self._places else (), strict=True
        ):
            result[axis] += np.where(sums[column] == 0, 0, entry * sums[column])
        return result


def _aligned_zeros(size: int) -> Floats:
    """Zeros that start at a cache line, so that no vector straddles two."""
    spare = np.zeros(size + 8)
    start = -spare.__array_interface__["data"][0] // 8 % 8
    return spare[start : start + size]


class PairLoop:
    """Plain sums of an expression and of its gradients over all pairs."""

    def __init__(self, expression: Expr, dimension: int, with_pull: bool) -> None:
        root = separate(expression)
        parts = {"x": features(root, ON_X), "y": features(root, ON_Y)}
        stand_ins = {side: [variable(side, index) for index in range(len(parts[side]))] for side in "xy"}
        pair = substitute(root, dict(zip(parts["x"] + parts["y"], stand_ins["x"] + stand_ins["y"], strict=True)))
        self._x, self._y = (
            _Side(parts[side], derivatives(pair, stand_ins[side]), [variable(side, axis) for axis in range(dimension)])
            for side in "xy"
        )
        self._pulls = self._y.summands if with_pull else []
        rows = [pair, *self._x.summands]
        self.loop = (
            write_loop(stand_ins["x"], stand_ins["y"], rows, self._pulls) if compilable(rows + self._pulls) else None
        )

    def compile(self) -> None:
        assert self.loop is not None
        load(self.loop.source)

    def __call__(
        self, targets: Floats, sources: Floats, threads: int, skip: Ints | None = None, offset: Floats | None = None
    ) -> tuple[Floats, Floats, Floats | None]:
        """Σ_j k, Σ_j ∇₁k and, given the offsets, the pull of the rows whose sums are in range."""
        loop = self.loop
        assert loop is not None
        function, m, n = load(loop.source).sums, targets.shape[1], sources.shape[1]
        tiles = -(-n // loop.tile)
        a = self._x.values.stacked(targets)
        by_feature = self._y.values.stacked((), sources)
        b = _aligned_zeros(tiles * len(by_feature) * loop.tile)
        by_tile, whole = b.reshape(tiles, len(by_feature), loop.tile), (tiles - 1) * loop.tile
        by_tile[-1, :, : n - whole] = by_feature[:, whole:]
        if whole:
            by_tile[:-1] = by_feature[:, :whole].reshape(len(by_feature), tiles - 1, loop.tile).transpose(1, 0, 2)
        out = np.zeros((1 + len(self._x.summands), m))
        skipped = np.full(m, -1) if skip is None else np.ascontiguousarray(skip)
        # The blocks depend on the sizes alone and are added in order, so the thread count cannot change a bit.
        blocks = min(1 << (m * n // _PAIRS_PER_BLOCK).bit_length() >> 1 or 1, 8 if n < 8000 else 64)

        def run(block: int) -> Floats:
            pull = _aligned_zeros(tiles * len(self._pulls) * loop.tile)
            kept = _aligned_zeros(GROUP * (tiles if self._pulls else 1) * loop.kept * loop.tile)
            start, stop = block * m // blocks, (block + 1) * m // blocks
            function(
                a,
                b,
                n,
                loop.constants,
                skipped,
                np.empty(0) if offset is None else offset,
                out,
                pull,
                kept,
                start,
                stop,
            )
            return pull

        pull = reduce(np.add, (thread_pool(threads).map if min(threads, blocks) > 1 else map)(run, range(blocks)))
        gradient = self._x.gradient(targets, out[1:])
        if offset is None:
            return out[0], gradient, None
        by_summand = pull.reshape(tiles, len(self._pulls), loop.tile).transpose(1, 0, 2)
        return (
            out[0],
            gradient,
            self._y.gradient(sources, by_summand.reshape(len(self._pulls), tiles * loop.tile)[:, :n]),
        )


@lru_cache(maxsize=32)
def pair_loop(expression: Expr, dimension: int, with_pull: bool) -> PairLoop:
    return PairLoop(expression, dimension, with_pull)


class CompiledSums:
    name = "compiled"

    def __init__(self, kernel: Kernel, reference: NumpySums, threads: int) -> None:
        self._kernel, self._reference, self._threads = kernel, reference, threads

    @np.errstate(all="ignore")
    def __call__(
        self, targets: Floats, sources: Floats, skip: Ints | None = None, log_offset: Floats | None = None
    ) -> Sums:
        loop = pair_loop(self._kernel.expression, self._kernel.dimension, log_offset is not None)
        total, gradient, pull = loop(
            targets, sources, self._threads, skip, None if log_offset is None else np.exp(log_offset)
        )
        sums, in_range = Sums(np.log(total), gradient / total, pull), (total > SMALLEST) & (total < LARGEST)
        complete = bool(in_range.all())
        if not math.isfinite(
            (gradient if complete else gradient[:, in_range]).sum() + (0 if pull is None else pull.sum())
        ):
            return self._reference(targets, sources, skip, log_offset)
        return (
            sums
            if complete
            else redo_rows(self._reference, np.flatnonzero(~in_range), sums, targets, sources, skip, log_offset)
        )
