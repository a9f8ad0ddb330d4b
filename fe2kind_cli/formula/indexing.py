"""An element of a vector or a matrix, by indices that may be formulas."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula import tables
from fe2kind_cli.formula.functions import Tensor, tensor
from fe2kind_cli.formula.graph import Expr, apply, ordered
from fe2kind_cli.formula.operations import STEPS
from fe2kind_cli.formula.program import Program

_FEW_ENTRIES = 100  # up to here a chain of choices is as quick as a look-up, and shows the solvers its zeros

Each = Callable[..., Tensor]  # applies a function to each element of some tensors, and counts the operations


def _positions(index: Expr, ranges: dict[Expr, range]) -> list[float] | None:
    """The values that an index takes, or None if it depends on a continuous coordinate."""
    used = [node for node in ordered([index]) if node.op in ("x", "y")]
    if not ranges.keys() >= set(used):
        return None
    grids = np.meshgrid(*(np.array(ranges[node], float) for node in used), sparse=True)
    x, y = ({node.value: grid for node, grid in zip(used, grids, strict=True) if node.op == side} for side in "xy")
    positions: list[float] = np.unique(Program([index])(x, y)[0]).tolist()
    return positions


def _checked(index: Tensor, length: int, ranges: dict[Expr, range]) -> list[int] | None:
    """Its positions, if they are known. Otherwise one that is out of range gives NaN, which is found later."""
    rule = f"the index must be a whole number from 0 to {length - 1}"
    if index.size != 1 or index.item().op == "complex":
        raise InputError(f"{rule}.")
    positions = _positions(index.item(), ranges)
    if positions is None:
        unrounded = ordered([index.item()], lambda node: node.op not in (*STEPS, "piecewise"))
        if any(node.op in ("x", "y") for node in unrounded):
            raise InputError(f"{rule}: a coordinate on an axis of 'integers', or a formula such as floor(x/5).")
        return None
    for position in (position for position in positions if position not in range(length)):
        reach = f", but it reaches {position:g}. Shift it, or bound it with min and max" if index.item().depends else ""
        raise InputError(f"{rule}{reach}.")
    return list(map(int, positions))


def _as_numbers(container: Tensor | Floats) -> Floats | None:
    if container.dtype != object:
        return container
    is_constant = all(entry.op == "const" for entry in container.flat)
    return np.array([entry.value for entry in container.flat]).reshape(container.shape) if is_constant else None


def _looked_up(numbers: Floats, indices: list[Tensor]) -> Tensor:
    """With one index into a matrix, its row."""
    ends = " and ".join(f"from 0 to {length - 1}" for length in numbers.shape)
    matrix = numbers.reshape(len(numbers), -1)
    table = tables.register(tables.packed_matrix(matrix), f"the indices are whole numbers {ends}")
    columns = indices[1] if len(indices) > 1 else tensor(np.arange(matrix.shape[1]).reshape(numbers.shape[1:]))
    return np.asarray(np.frompyfunc(lambda column: apply("entry", indices[0].item(), column, table), 1, 1)(columns))


def element(container: Tensor | Floats, indices: list[Tensor], ranges: dict[Expr, range], each: Each) -> Tensor:
    """ranges: the whole numbers of each coordinate that has those only."""
    container = np.atleast_1d(container)
    if len(indices) <= container.ndim and any(entry.depends for index in indices for entry in index.flat):
        known = [_checked(index, length, ranges) for index, length in zip(indices, container.shape, strict=False)]
        if (container.size > _FEW_ENTRIES or None in known) and (numbers := _as_numbers(container)) is not None:
            return _looked_up(numbers, indices)

    def at(position: int) -> Tensor:
        found = np.asarray(container[position], container.dtype)
        if len(indices) > 1:
            return element(found, indices[1:], ranges, each)
        return found if found.dtype == object else tensor(found)

    positions = _checked(indices[0], len(container), ranges)
    chosen = tensor(math.nan) if positions is None else at(positions[0])
    for position in range(len(container)) if positions is None else positions[1:]:
        chosen = each(partial(apply, "where", apply("zero", indices[0].item() - position)), at(position), chosen)
    return chosen
