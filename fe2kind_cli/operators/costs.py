"""What an operator costs, and the error of one that would cost too much."""

from fe2kind_cli.equation.kernel import Kernel

_PAIR_COST = 6  # operations, beside the formula's own


class TooLargeError(Exception):
    """An operator would not fit its limits of memory or of work. Refinement ends at the one before it."""


def pair_cost(kernel: Kernel) -> int:
    """The operations for one entry of a matrix."""
    return kernel.program.cost + _PAIR_COST
