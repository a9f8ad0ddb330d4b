"""What a run lends its solver."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fe2kind_cli.questions.inquiry import Inquiry


@dataclass
class Context:
    """The random numbers, the threads, and a way to show progress."""

    rng: np.random.Generator
    threads: int = 1
    progress: Callable[[str, float | None], None] = lambda stage, share: None
    compile_seconds: float = 0.0
    chosen: dict[str, Any] = field(default_factory=dict)
    """Settings that the solver decided on the way. They are stored with the config."""
    inquiry: Inquiry | None = None
    """What is asked of the solution. A solver that leaves `report` empty has it filled in from the solution."""

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Keep the time spent inside out of the solver's time."""
        self.progress("compiling", None)
        start = time.perf_counter()
        yield
        self.compile_seconds += time.perf_counter() - start
