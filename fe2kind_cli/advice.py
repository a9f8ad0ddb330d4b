"""Advice that names another solver, given only where that solver could take the equation."""

NYSTROM_DIMENSIONS = 5  # above this even the coarsest useful grid is too large
SHAPE_DIMENSIONS = 3  # of a region that nystrom can follow the boundary of


def use_nystrom(dimension: int, sentence: str = "Use nystrom.") -> str:
    """The sentence with a space before it, or nothing."""
    return f" {sentence}" if dimension <= NYSTROM_DIMENSIONS else ""


def or_nystrom(dimension: int) -> str:
    """The end of a sentence that has given other advice."""
    return ", or use nystrom." if dimension <= NYSTROM_DIMENSIONS else "."
