"""Quantities and their derivatives with known values: jumps, kinks and peaks, on every kind of domain."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.equations.known import log_uniform, pick
from benchmarks.equations.models import DOMAINS, Dome, DomeOnSites, Gaussian, Model, Profile
from fe2kind_cli.arrays import Floats


class Question(NamedTuple):
    """An integrand with a parameter `p`, and its integral as a function of b and p."""

    integrand: str
    p: float
    truth: Callable[[float, float], float]


def _centre(model: Model, rng: np.random.Generator) -> Floats:
    """A ball of radius 0.6 about it lies within every domain."""
    return rng.uniform(-0.25, 0.25, model.dimension)


def ball(model: Model, rng: np.random.Generator) -> Question:
    centre = _centre(model, rng)
    integrand = f"{model.u}*({model.squared_distance(centre)} < p^2)"
    return Question(integrand, log_uniform(rng, 0.02, 0.6), lambda b, p: model.radial(b, centre, lambda _: 1, p))


def cone(model: Model, rng: np.random.Generator) -> Question:
    centre = _centre(model, rng)
    integrand = f"{model.u}*max(p - sqrt({model.squared_distance(centre)}), 0)"
    return Question(integrand, rng.uniform(0.1, 0.6), lambda b, p: model.radial(b, centre, lambda t: p - t, p))


def peak(model: Model, rng: np.random.Generator) -> Question:
    centre = _centre(model, rng)
    integrand = f"{model.u}*exp(-{model.squared_distance(centre)}/(2*p^2))"

    def truth(b: float, p: float) -> float:
        reach = np.inf if isinstance(model, DomeOnSites) else 12 * p  # the nearest site may lie further out
        return model.radial(b, centre, lambda t: np.exp(-0.5 * (t / p) ** 2), reach)

    return Question(integrand, log_uniform(rng, 0.002, 0.05), truth)


def _plane(model: Model, rng: np.random.Generator, form: str, weight: Profile) -> Question:
    normal = rng.normal(size=model.dimension)
    if isinstance(model, Dome) and model.dimension == 3:  # its sections by a plane have no short formula
        return ball(model, rng)
    normal /= np.linalg.norm(normal)
    along = " + ".join(f"{float(a)!r}*{x}" for a, x in zip(normal, model.x, strict=True))
    offset = rng.uniform(0.1, 0.8) * pick(rng, [-1, 1]) * (4 * model.b if isinstance(model, Gaussian) else 1)
    return Question(f"{model.u}*{form.format(along)}", offset, lambda b, p: model.beyond_plane(b, normal, p, weight))


def half_space(model: Model, rng: np.random.Generator) -> Question:
    return _plane(model, rng, "({} > p)", lambda _: 1)


def strike(model: Model, rng: np.random.Generator) -> Question:
    return _plane(model, rng, "max({} - p, 0)", lambda t: t)


def _level(model: Model, rng: np.random.Generator, integrand: str, weight: Profile) -> Question:
    radius = rng.uniform(0.3, 0.9) * (3 * model.b if isinstance(model, Gaussian) else 1)
    return Question(integrand, float(model.height(model.b, radius)), lambda b, p: model.above_level(b, p, weight))


def level_set(model: Model, rng: np.random.Generator) -> Question:
    return _level(model, rng, f"{model.u} > p", lambda _: 1)


def excess(model: Model, rng: np.random.Generator) -> Question:
    return _level(model, rng, f"max({model.u} - p, 0)", lambda t: t)


def squared_excess(model: Model, rng: np.random.Generator) -> Question:
    return _level(model, rng, f"max({model.u} - p, 0)^2", lambda t: t * t)


QUESTIONS = {one.__name__: one for one in (ball, cone, peak, half_space, strike, level_set, excess, squared_excess)}
_DECK = [name for name, (_, share) in DOMAINS.items() for _ in range(share)]


class Asked(NamedTuple):
    """The quantity is called q. Its derivatives are by b, a parameter of the equation, and p, one of the integrand."""

    problem: dict[str, Any]
    report: dict[str, str]
    value: float
    derivatives: dict[str, float]


def ask(domain: str, question: str, rng: np.random.Generator, folder: Path) -> Asked:
    """folder: where a mesh may be written."""
    model = DOMAINS[domain][0](rng, folder)
    integrand, p, truth = QUESTIONS[question](model, rng)
    b, low, high = model.b, 1 - model.step, 1 + model.step
    by_b = (truth(b * high, p) - truth(b * low, p)) / (2 * model.step * b)
    by_p = (truth(b, p * high) - truth(b, p * low)) / (2 * model.step * p)
    return Asked(
        model.problem | {"parameters": {"b": b, "p": p}},
        {"q": f"integral({integrand})"},
        model.copies * truth(b, p),
        {"b": model.copies * by_b, "p": model.copies * by_p},
    )


def question(number: int, folder: Path, seed: int = 0) -> tuple[str, Asked]:
    """The kind of domain, and the question. It depends on the number and the seed alone."""
    domain, rng = _DECK[number % len(_DECK)], np.random.default_rng([seed, number])
    return domain, ask(domain, pick(rng, list(QUESTIONS)), rng, folder)
