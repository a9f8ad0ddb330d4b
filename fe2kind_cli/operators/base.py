"""What a discretised operator is. Solves and eigenpairs know nothing else of it."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.operators.functions import Function
from fe2kind_cli.work import Work


class TooLargeError(Exception):
    """An operator would not fit its limits of memory or of work. Refinement ends at the one before it."""


class Operator(ABC):
    """K on n nodes: (Ku)(x_i) ≈ Σ_j matrix[i, j] u(x_j), and ∫u ≈ Σ_j weights[j] u(x_j)."""

    nodes: Floats  # (d, n)
    weights: Floats  # (n,)
    matrix: Any  # (n, n): an array, or anything that has `@`, `.T`, `abs` and `.size`, as a sparse matrix does
    work: Work
    expected: float | None = None  # the first eigenvalue, as coarser nodes gave it

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray)

    @cached_property
    def magnitudes(self) -> Any:
        """The matrix of absolute values, which for most positive kernels is the matrix itself."""
        is_positive = not np.iscomplexobj(self.matrix) and self.matrix.min() >= 0
        return self.matrix if is_positive else abs(self.matrix)

    @property
    def balance(self) -> Floats:
        """A diagonal B for which B⁻¹KB is symmetric if the kernel is, or as near to that as can be had."""
        return np.asarray(self.weights**-0.5)

    def symmetric_pairs(self, count: int) -> tuple[Floats, Floats] | None:
        """A symmetric kernel's leading eigenvalues and their vectors, if this operator has its own way to them."""
        return None

    def apply(self, values: Floats) -> Floats:
        self.work.entries(self.matrix.size)
        self.work.flops(2 * self.matrix.size * (values.size / len(values) - 1))
        return np.asarray(self.matrix @ values)

    def apply_transposed(self, values: Floats) -> Floats:
        self.work.entries(self.matrix.size)
        return np.asarray(self.matrix.T @ values)

    @abstractmethod
    def function(self, values: Floats, factors: Floats) -> Function:
        """u between the nodes, from its values (n, modes) at them and each mode's λ or 1/μ."""

    @abstractmethod
    def refined(self, layout: Any) -> "Operator":
        """The operator on a finer layout of its own kind. It reuses what it can, and may raise TooLargeError."""
