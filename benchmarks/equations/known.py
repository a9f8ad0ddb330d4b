"""An equation with its answer, and a change of its units and its origin."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from fe2kind_cli.arrays import Floats

T = TypeVar("T")
LINE = [-np.inf, np.inf]


@dataclass(frozen=True)
class Known:
    """Formulas are written in t and v, which stand for x and y in the equation's own units.

    A moment is None if it is not checked, and infinite if it does not exist.
    """

    problem: dict[str, Any]
    mass: float | None = None
    mean: Any = None
    variance: Any = None
    eigenvalues: Sequence[float] | None = None
    points: Floats = field(default_factory=lambda: np.empty((0, 1)))  # (n, d)
    values: Floats = field(default_factory=lambda: np.empty(0))


Family = Callable[[np.random.Generator], Known]


def pick(rng: np.random.Generator, options: Sequence[T]) -> T:
    return options[int(rng.integers(len(options)))]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def in_other_units(known: Known, rng: np.random.Generator, shift: bool = True) -> Known:
    """The same equation in x = origin + scale·t, with a scale from 1e-8 to 1e8 on each axis."""
    problem, d = known.problem, known.problem.get("dimension", 1)
    scale = 10.0 ** rng.uniform(-8, 8, d if rng.random() < 0.5 else 1) * np.ones(d)
    origin = scale * rng.uniform(-1, 1, d) * (pick(rng, [0, 0, 3, 300]) if shift else 0)
    volume = float(scale.prod())
    units = (
        {"origin": origin.tolist(), "scale": scale.tolist()} if d > 1 else {"origin": float(origin[0]), "scale": volume}
    )
    changed = problem | {
        "parameters": units | {"t": "(x - origin)/scale", "v": "(y - origin)/scale"} | problem.get("parameters", {}),
        "kernel": f"({problem['kernel']})/{volume!r}",
        "domain": (origin[:, None] + scale[:, None] * np.array(problem["domain"])).tolist(),
    }
    is_density = "forcing" not in problem
    return replace(
        known,
        problem=changed,
        mass=known.mass and known.mass * (1 if is_density else volume),
        mean=None if known.mean is None else origin + scale * known.mean,
        variance=None if known.variance is None else scale**2 * known.variance,
        points=origin + scale * known.points if len(known.points) else known.points,
        values=known.values / (volume if is_density else 1),
    )
