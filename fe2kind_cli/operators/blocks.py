"""A matrix of dense blocks, most of which are zero, and Gaussian elimination that skips those."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.operators.costs import TooLargeError
from fe2kind_cli.work import Work

_FLUSHED = 1e-140  # smaller entries become 0, since their products would be subnormal, and those are very slow
_NUDGE = 1e-15  # added to a pivot block that is exactly singular


class Stack(NamedTuple):
    """Blocks of one shape."""

    rows: Ints  # (blocks,): each one's first row
    columns: Ints
    blocks: Floats  # (blocks, m, n)


def _spans(starts: Ints, length: int) -> Ints:
    return starts[:, None] + np.arange(length)


class BlockMatrix:
    """A square matrix of the given order, stored as stacks of dense blocks.

    eliminates: elimination is a better way to solve with it than iteration is, as it is for many small blocks.
    """

    def __init__(self, order: int, stacks: list[Stack], eliminates: bool = False) -> None:
        self.order, self.stacks, self.eliminates = order, stacks, eliminates
        self.size = sum(stack.blocks.size for stack in stacks)
        self.dtype = np.result_type(float, *(stack.blocks.dtype for stack in stacks))
        self._latest: Elimination | None = None

    @cached_property
    def T(self) -> "BlockMatrix":
        return BlockMatrix(self.order, [Stack(s.columns, s.rows, s.blocks.transpose(0, 2, 1)) for s in self.stacks])

    def __abs__(self) -> "BlockMatrix":
        return BlockMatrix(self.order, [stack._replace(blocks=np.abs(stack.blocks)) for stack in self.stacks])

    def min(self) -> float:
        return min((float(stack.blocks.real.min()) for stack in self.stacks), default=0.0)

    @cached_property
    def _adder(self) -> Any:
        """Adds the blocks' products, which are laid end to end, into their rows."""
        from scipy.sparse import csc_array

        rows = np.concatenate([_spans(stack.rows, stack.blocks.shape[1]).ravel() for stack in self.stacks])
        return csc_array((np.ones(len(rows)), rows, np.arange(len(rows) + 1)), shape=(self.order, len(rows)))

    def __matmul__(self, values: Floats) -> Floats:
        columns = values.reshape(self.order, -1)
        products = [
            (blocks @ columns[_spans(starts, blocks.shape[2])]).reshape(-1, columns.shape[1])
            for _, starts, blocks in self.stacks
        ]
        return np.asarray(self._adder @ np.concatenate(products)).reshape(values.shape) if products else 0 * values

    def array(self) -> Floats:
        full = np.zeros((self.order, self.order), self.dtype)
        for rows, columns, blocks in self.stacks:
            full[_spans(rows, blocks.shape[1])[:, :, None], _spans(columns, blocks.shape[2])[:, None, :]] = blocks
        return full

    def eliminated(self, factor: complex, work: Work, within: float = 0.0) -> "Elimination":
        """Of I - factor·K. The latest one serves again if its factor is `within` this share of the new one."""
        if self._latest is None or not abs(self._latest.factor - factor) <= within * abs(factor):
            self._latest = None  # so that two are never held at once
            self._latest = Elimination(self, factor, work)
        return self._latest


class _Pivot(NamedTuple):
    span: slice
    inverse: Floats | None  # of its diagonal block; None for the identity
    below: list[tuple[slice, Floats]]  # its column, when its turn came
    beside: list[tuple[slice, Floats]]  # the inverse times its row


def flushed(block: Floats) -> Floats:
    block[np.abs(block) < _FLUSHED] = 0
    return block


def _inverse(block: Floats) -> Floats:
    """Of I - block."""
    identity = np.eye(len(block))
    try:
        return flushed(np.linalg.inv(identity - block))
    except np.linalg.LinAlgError:
        return flushed(np.linalg.inv((1 + _NUDGE) * identity - block))


class Elimination:
    """I - factor·K in block LU form. The next pivot is the one that makes the fewest new blocks (Markowitz's rule).

    Rows are exchanged within a block only. That is stable for a positive kernel, and callers refine what they solve.
    """

    def __init__(self, matrix: BlockMatrix, factor: complex, work: Work) -> None:
        self.factor, self._work, self._dtype = factor, work, np.result_type(matrix.dtype, factor)
        self._spans: dict[int, slice] = {}
        self._rows: dict[int, dict[int, Floats]] = {}  # of factor·K, by the first row and column of each block
        self._columns: dict[int, set[int]] = {}
        for rows, columns, blocks in matrix.stacks:
            for row, column, block in zip(rows.tolist(), columns.tolist(), flushed(factor * blocks), strict=True):
                for start, length in zip((row, column), block.shape, strict=True):
                    self._spans[start] = slice(start, start + length)
                self._rows.setdefault(row, {})[column] = block
                self._columns.setdefault(column, set()).add(row)
        work.entries(4 * matrix.size)
        self._pivots: list[_Pivot] = []
        fill = {start: self._fill(start) for start in self._spans}
        while fill:
            start = min(fill, key=fill.__getitem__)
            del fill[start]
            self._pivots.append(pivot := self._eliminate(start))
            fill |= {span.start: self._fill(span.start) for span, _ in pivot.below + pivot.beside}
        held = [block for pivot in self._pivots for _, block in pivot.below + pivot.beside]
        self._entries = sum(block.size for block in held + [p.inverse for p in self._pivots if p.inverse is not None])

    def _fill(self, start: int) -> int:
        """Markowitz's count: how many blocks the elimination of this pivot would write to."""
        return len(self._rows.get(start, {}).keys() - {start}) * len(self._columns.get(start, set()) - {start})

    def _eliminate(self, start: int) -> _Pivot:
        """Remove one block row and column, and add their Schur complement to the rest.

        The blocks hold A = factor·K, not I - A, so the update is A[i, j] += A[i, p]·(I - A[p, p])⁻¹·A[p, j].
        """
        row, inverse = self._rows.pop(start, {}), None
        if start in row:
            inverse = _inverse(row.pop(start))
            row = {column: flushed(inverse @ block) for column, block in row.items()}
            self._work.flops(2 * len(inverse) * (2 * inverse.size + sum(block.size for block in row.values())))
        below = {other: self._rows[other].pop(start) for other in sorted(self._columns.pop(start, set()) - {start})}
        for column, right in row.items():
            self._columns[column] = (self._columns[column] - {start}) | below.keys()
            for other, left in below.items():
                self._rows[other][column] = flushed(left @ right + self._rows[other].get(column, 0))
                self._work.flops(2 * left.size * right.shape[1])
        if self._work.is_overdrawn:
            raise TooLargeError
        below_it, beside_it = ([(self._spans[at], block) for at, block in side.items()] for side in (below, row))
        return _Pivot(self._spans[start], inverse, below_it, beside_it)

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        """Forward and then back substitution through the pivots, for a right-hand side (n,) or (n, q)."""
        x = right.astype(np.result_type(right, self._dtype))
        self._work.entries(self._entries * (1 + x.size / len(x) / 8))
        for span, inverse, below, beside in self._pivots:
            if inverse is not None and not transposed:
                x[span] = inverse @ x[span]
            for other, block in beside if transposed else below:
                x[other] += (block.T if transposed else block) @ x[span]
        for span, inverse, below, beside in reversed(self._pivots):
            for other, block in below if transposed else beside:
                x[span] += (block.T if transposed else block) @ x[other]
            if inverse is not None and transposed:
                x[span] = inverse.T @ x[span]
        return x
