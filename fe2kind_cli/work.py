"""A budget of work that is counted, never timed, so that a run's numbers do not depend on the machine's load."""

from dataclasses import dataclass

# Costs in seconds, as measured on one core of the machine in docs/performance.md.
_OPERATION = 1.5e-9  # one operation of a formula at one point
_FLOP = 2.5e-11  # in a factorisation or a product of matrices
_ENTRY = 7e-10  # one entry of a matrix, read from memory


@dataclass
class Work:
    """`limit` and `spent` are in nominal seconds."""

    limit: float = float("inf")
    spent: float = 0.0

    @property
    def left(self) -> float:
        return self.limit - self.spent

    @property
    def is_overdrawn(self) -> bool:
        """Whether even a step that has begun must be given up. It may overrun by a quarter, lest its work be wasted."""
        return self.left < -self.limit / 4

    def operations(self, count: float) -> None:
        self.spent += _OPERATION * count

    def flops(self, count: float) -> None:
        self.spent += _FLOP * count

    def entries(self, count: float) -> None:
        self.spent += _ENTRY * count
