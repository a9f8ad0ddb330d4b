"""Equations on every kind of domain whose solutions are known, and are symmetric about the origin.

The integrals of a *model* over balls, half-spaces and level sets reduce to integrals in one variable, which SciPy
takes, so no truth comes from the code under test.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from scipy import integrate, special, stats

from benchmarks.equations.known import LINE, pick
from fe2kind_cli.arrays import Floats

Profile = Callable[[float], float]
_SPHERE = {1: 2.0, 2: 2 * np.pi, 3: 4 * np.pi}  # the unit sphere's measure, by the dimension


def _quad(function: Profile, low: float, high: float, kinks: Any = ()) -> float:
    edges = np.unique(np.clip([low, *kinks, high], low, high))
    pieces = pairwise(edges)
    return sum(integrate.quad(function, a, b, epsabs=0, epsrel=1e-12)[0] for a, b in pieces)


@dataclass(frozen=True)
class Model:
    """The solution is a function of |x| and of one parameter, `b`."""

    problem: dict[str, Any]
    dimension: int  # of the continuous coordinates
    u: str = "u(x)"  # the solution, as a quantity writes it
    copies: int = 1  # of the continuous domain, that an integral runs over
    step: float = 1e-4  # relative, of the central differences that give the true derivatives

    @property
    def b(self) -> float:
        return float(self.problem["parameters"]["b"])

    @property
    def x(self) -> list[str]:
        return ["x"] if self.dimension * self.copies == 1 else [f"x[{axis}]" for axis in range(self.dimension)]

    def squared_distance(self, centre: Floats) -> str:
        return "(" + " + ".join(f"({x} - {float(c)!r})^2" for x, c in zip(self.x, centre, strict=True)) + ")"

    def height(self, b: float, distance: Any) -> Any:
        raise NotImplementedError

    def radial(self, b: float, centre: Floats, weight: Profile, reach: float) -> float:
        """The integral of weight(|x - centre|)·u over the ball of radius `reach` about the centre."""
        raise NotImplementedError

    def beyond_plane(self, b: float, normal: Floats, offset: float, weight: Profile) -> float:
        """The integral of weight(normal·x - offset)·u over the side on which that argument is positive."""
        raise NotImplementedError

    def above_level(self, b: float, level: float, weight: Profile) -> float:
        """The integral of weight(u - level) over the ball in which u is above the level."""
        d, distances = self.dimension, np.array([0.0, 20.0])
        for _ in range(60):
            distances[int(self.height(b, distances.mean()) < level)] = distances.mean()
        return _SPHERE[d] * _quad(lambda t: t ** (d - 1) * weight(self.height(b, t) - level), 0, distances[0])


class Gaussian(Model):
    """u is the density of N(0, b²I)."""

    def height(self, b: float, distance: Any) -> Any:
        return np.exp(-0.5 * (distance / b) ** 2) / (2 * np.pi * b * b) ** (self.dimension / 2)

    def radial(self, b: float, centre: Floats, weight: Profile, reach: float) -> float:
        d, away = self.dimension, float(np.linalg.norm(centre))

        def on_sphere(t: float) -> float:
            return float(self.height(b, np.hypot(t, away)) * special.hyp0f1(d / 2, (t * away / b**2) ** 2 / 4))

        return _SPHERE[d] * _quad(lambda t: t ** (d - 1) * weight(t) * on_sphere(t), 0, reach)

    def beyond_plane(self, b: float, normal: Floats, offset: float, weight: Profile) -> float:
        return _quad(lambda t: weight(t - offset) * stats.norm.pdf(t, 0, b), offset, 14 * b)


@dataclass(frozen=True)
class Dome(Model):
    """u is 1 + b(3 - |x|²) on the cube [-1, 1]^d, or on the unit disc."""

    is_disc: bool = False

    def height(self, b: float, distance: Any) -> Any:
        return 1 + b * (3 - distance**2)

    def radial(self, b: float, centre: Floats, weight: Profile, reach: float) -> float:
        d, away = self.dimension, np.linalg.norm(centre)
        return _SPHERE[d] * _quad(lambda t: t ** (d - 1) * weight(t) * self.height(b, np.hypot(t, away)), 0, reach)

    def _on_chord(self, b: float, normal: Floats, t: float) -> float:
        """The integral of u over the line normal·x = t."""
        if self.is_disc:
            low, high = np.sqrt(max(0, 1 - t * t)) * np.array([-1, 1])
        else:
            ends = np.sort((np.array([[-1], [1]]) - t * normal) / np.array([-normal[1], normal[0]]), axis=0)
            low, high = ends[0].max(), ends[1].min()
        return float((high - low) * self.height(b, t) - b * (high**3 - low**3) / 3)

    def beyond_plane(self, b: float, normal: Floats, offset: float, weight: Profile) -> float:
        if self.dimension == 1:
            return _quad(lambda t: weight(t - offset) * self.height(b, t), offset, 1)
        furthest, corner = 1 if self.is_disc else np.abs(normal).sum(), np.ptp(np.abs(normal))
        return _quad(lambda t: weight(t - offset) * self._on_chord(b, normal, t), offset, furthest, [-corner, corner])


@dataclass(frozen=True)
class DomeOnSites(Dome):
    """The same u on points with equal weights."""

    sites: Floats = field(default_factory=lambda: np.empty((0, 2)))
    step: float = 1e-8  # a longer one may carry a jump or a kink past a site

    def _mean(self, weight: Profile, arguments: Floats, is_inside: Any, factors: Any) -> float:
        return float(np.mean(np.array([weight(one) for one in arguments]) * is_inside * factors))

    def _u(self, b: float) -> Floats:
        return np.asarray(self.height(b, np.linalg.norm(self.sites, axis=1)))

    def radial(self, b: float, centre: Floats, weight: Profile, reach: float) -> float:
        distances = np.linalg.norm(self.sites - centre, axis=1)
        return self._mean(weight, distances, distances < reach, self._u(b))

    def beyond_plane(self, b: float, normal: Floats, offset: float, weight: Profile) -> float:
        return self._mean(weight, self.sites @ normal - offset, self.sites @ normal > offset, self._u(b))

    def above_level(self, b: float, level: float, weight: Profile) -> float:
        return self._mean(weight, self._u(b) - level, self._u(b) > level, 1)


def _gaussian(dimension: int, rng: np.random.Generator, _: Path, copies: int = 1) -> Model:
    rho, axes = rng.uniform(0.2, 0.85), [""] if dimension * copies == 1 else [f"[{a}]" for a in range(dimension)]
    steps = [f"normal_pdf(x{axis}, {rho!r}*y{axis}, b*{float(np.sqrt(1 - rho**2))!r})" for axis in axes]
    problem = {"kernel": "*".join(steps), "domain": [LINE] * dimension, "parameters": {"b": rng.uniform(0.5, 1.5)}}
    return Gaussian(problem, dimension, copies=copies)


def _dome_problem(model: Model, rng: np.random.Generator, volume: float, second_moment: float) -> dict[str, Any]:
    """The forcing that makes the dome the solution. Both kernels integrate it to (1 + x/2)·mass/(4·volume)."""
    x, y = model.x[0], model.x[0].replace("x", "y")
    kernel = pick(rng, [f"1 + ({x} - {y})/2", f"1 + {x}/2 + {x}*{y}"])
    mean = f"(1 + b*{3 - second_moment / volume!r})"
    forcing = f"1 + b*(3 - {model.squared_distance(np.zeros(model.dimension))}) - (1 + {x}/2)*{mean}/4"
    return {"kernel": f"({kernel})/{4 * volume!r}", "forcing": forcing, "parameters": {"b": rng.uniform(0.5, 2)}}


def _cube(dimension: int, rng: np.random.Generator, _: Path, copies: int = 1) -> Model:
    model, volume = Dome({}, dimension, copies=copies), 2.0**dimension
    problem = _dome_problem(model, rng, volume, volume * dimension / 3)
    return replace(model, problem=problem | {"domain": [[-1, 1]] * dimension})


def _region(rng: np.random.Generator, _: Path) -> Model:
    model, domain = Dome({}, 2, is_disc=True), {"box": [[-1.1, 1.2], [-1, 1]], "where": "norm(x) < 1"}
    return replace(model, problem=_dome_problem(model, rng, np.pi, np.pi / 2) | {"domain": domain})


def _mesh(rng: np.random.Generator, folder: Path) -> Model:
    """The square in triangles, whose inner vertices are moved at random."""
    n, model = int(rng.integers(2, 7)), _cube(2, rng, folder)
    points = np.array(list(product(np.linspace(-1, 1, n), repeat=2)))
    points += rng.uniform(-0.4, 0.4, points.shape) / n * (np.abs(points) < 1)
    corners = np.arange(n * n).reshape(n, n)[:-1, :-1].reshape(-1, 1)
    triangles = np.vstack([corners + np.array([0, n, n + 1]), corners + np.array([0, n + 1, 1])])
    meshio.write_points_cells(folder / "square.vtu", np.pad(points, [(0, 0), (0, 1)]), [("triangle", triangles)])
    return replace(model, problem=model.problem | {"domain": {"mesh": str(folder / "square.vtu")}})


def _sites(rng: np.random.Generator, _: Path) -> Model:
    half = rng.uniform(-1, 1, (150, 2))
    model = DomeOnSites({}, 2, sites=np.vstack([half, -half]))
    problem = _dome_problem(model, rng, 1.0, float((half**2).sum(axis=1).mean()))
    return replace(model, problem=problem | {"domain": {"points": model.sites.tolist()}})


def _with_labels(dimension: int, rng: np.random.Generator, folder: Path) -> Model:
    """Three copies along an axis of whole numbers, which all feed one another."""
    model = pick(rng, [_gaussian, _cube])(dimension, rng, folder, copies=3)
    changes = {"kernel": f"({model.problem['kernel']})/3", "domain": [*model.problem["domain"], {"integers": [0, 2]}]}
    return replace(model, problem=model.problem | changes, u="u(x)" if "forcing" in model.problem else "(3*u(x))")


def _with_states(dimension: int, rng: np.random.Generator, folder: Path) -> Model:
    """Two named states that feed each other."""
    model = pick(rng, [_gaussian, _cube])(dimension, rng, folder)
    single, names = model.problem, ("young", "old")
    problem = {
        "states": dict.fromkeys(names, single["domain"]),
        "kernel": {f"{to} from {source}": f"({single['kernel']})/2" for to, source in product(names, names)},
        "parameters": single["parameters"],
    }
    if "forcing" in single:
        return replace(model, problem=problem | {"forcing": dict.fromkeys(names, single["forcing"])}, u="old(x)")
    return replace(model, problem=problem, u="(2*old(x))")


# Each kind of domain, and how many in every fifty questions are asked on it.
DOMAINS: dict[str, tuple[Callable[[np.random.Generator, Path], Model], int]] = {
    "interval": (partial(_cube, 1), 6),
    "line": (partial(_gaussian, 1), 6),
    "square": (partial(_cube, 2), 5),
    "plane": (partial(_gaussian, 2), 4),
    "cube": (partial(_cube, 3), 1),
    "space": (partial(_gaussian, 3), 1),
    "whole numbers and a line": (partial(_with_labels, 1), 6),
    "whole numbers and a plane": (partial(_with_labels, 2), 1),
    "states on a line": (partial(_with_states, 1), 5),
    "states on a plane": (partial(_with_states, 2), 3),
    "mesh": (_mesh, 4),
    "region": (_region, 4),
    "points": (_sites, 4),
}
