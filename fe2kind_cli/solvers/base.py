"""What a solver is: its settings, a reason when it does not apply, and a way to solve."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fe2kind_cli.settings import Settings

if TYPE_CHECKING:
    from fe2kind_cli.equation.equation import Equation
    from fe2kind_cli.solvers.solution import Solution


@dataclass
class Context:
    """What a run lends its solver."""

    rng: np.random.Generator
    threads: int = 1
    progress: Callable[[str, float | None], None] = lambda stage, share: None
    compile_seconds: float = 0.0
    chosen: dict[str, Any] = field(default_factory=dict)
    """Settings that the solver decided on the way. They are stored with the config."""

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Keep the time spent inside out of the solver's time."""
        self.progress("compiling", None)
        start = time.perf_counter()
        yield
        self.compile_seconds += time.perf_counter() - start


class Solver(Settings):
    """Subclasses declare their settings as fields. The first line of their docstring is shown by `fe2kind list`."""

    random: ClassVar[bool] = True
    """False if the result does not depend on the seed, so that replicates can share one solve."""

    def decline(self, equation: Equation) -> str | None:
        """Why this solver cannot solve the equation, or None if it can try."""
        return None

    def resolve(self, equation: Equation) -> Solver:
        """These settings with the choices that depend on the equation alone filled in. Checks them against it."""
        return self

    def solve(self, equation: Equation, context: Context) -> Solution:
        """Called on resolved settings. Raises SolveError when no solution comes out."""
        raise NotImplementedError
