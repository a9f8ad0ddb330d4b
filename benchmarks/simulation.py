"""The default `smc` beside plain simulation. Efficiency is 1/(squared error × seconds), in multiples of NumPy's."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.timing import print_row
from fe2kind_cli import solve
from fe2kind_cli.arrays import Floats
from fe2kind_cli.host import available_threads

LINE = ["-inf", "inf"]
_D, _SEEDS = 10, range(4)
_CHAINS, _STEPS, _BURN_IN = 1024, 16_000, 600  # of each thread's simulation
_WALL, _KILLED_D, _SURVIVED = 6.0, 6, 45  # after so many steps the survivors' variance is within 0.05% of its limit
_GENERATIONS = 14  # after so many the ratio of two weights is within 0.1% of the growth rate


class Chain(NamedTuple):
    """X' = centre(X) + scale·noise on each axis."""

    centre: str
    of: Callable[[Any, Any], Any]  # the same, given NumPy or JAX
    noise: str
    scale: float
    precision: float  # that takes a few seconds without control variates

    @property
    def kernel(self) -> str:
        return f"prod({self.noise}_pdf(x, {self.centre}, {self.scale!r}))"


def _linear(rho: float, precision: float, noise: str = "normal") -> Chain:
    return Chain(f"{rho}*y", lambda xp, y: rho * y, noise, float(np.sqrt(1 - rho**2)), precision)


_MARKOV = [
    _linear(0.6, 2e-4),
    _linear(0.9, 5e-4),
    _linear(0.99, 1.5e-3),
    _linear(0.9, 5e-4, "laplace"),
    Chain("0.9*abs(y)", lambda xp, y: 0.9 * xp.abs(y), "normal", 0.5, 4e-4),
    Chain("0.6*y + y/(1 + y^2)", lambda xp, y: 0.6 * y + y / (1 + y * y), "laplace", 0.5, 6e-4),
]


def _on_all_cores(work: Callable[[np.random.Generator], Floats], seed: int) -> Floats:
    """The mean of one piece of work on each core, with NumPy's fastest generator."""
    cores = available_threads()
    streams = [np.random.Generator(np.random.SFC64([seed, core])) for core in range(cores)]
    with ThreadPoolExecutor(cores) as pool:
        return np.asarray(np.mean(list(pool.map(work, streams)), axis=0))


def _numpy_variances(chain: Chain, seed: int) -> Floats:
    def simulate(rng: np.random.Generator) -> Floats:
        x, noise, other, moments = *np.zeros((3, _D, _CHAINS)), np.zeros((2, _D))
        for step in range(_STEPS):
            if chain.noise == "normal":
                rng.standard_normal(out=noise)
            else:
                rng.standard_exponential(out=noise)
                np.copysign(noise, rng.random(out=other) - 0.5, out=noise)
            noise *= chain.scale
            np.add(chain.of(np, x), noise, out=x)
            if step >= _BURN_IN:
                moments += x.sum(axis=1), np.vecdot(x, x)
        return np.asarray(moments / (_CHAINS * (_STEPS - _BURN_IN)))

    mean, square = _on_all_cores(simulate, seed)
    return np.asarray(square - mean**2)


@cache
def _jax_simulation(chain: Chain) -> Any:
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def step(carried: Any, key: Any) -> Any:
        x = chain.of(jnp, carried) + chain.scale * getattr(jax.random, chain.noise)(key, carried.shape)
        return x, jnp.stack([x.mean(axis=1), (x * x).mean(axis=1)])

    def simulate(seed: Any) -> Any:
        keys = jax.random.split(jax.random.key(seed), _STEPS // 4)
        mean, square = jax.lax.scan(step, jnp.zeros((_D, 2 * _CHAINS)), keys)[1][_BURN_IN:].mean(axis=0)
        return square - mean**2

    return jax.jit(simulate).lower(0).compile()


def _ours(name: str, seed: int, *, precision: float, **problem: Any) -> Floats:
    return np.array(getattr(solve(**problem, solver={"name": "smc", "precision": precision}, seed=seed), name))


def _measured(estimate: Callable[[int], Floats], truth: float, seeds: range = _SEEDS) -> tuple[float, float]:
    """The root mean square relative error, and the seconds of a run: all of it, but for compiling."""
    start = time.perf_counter()
    errors = [np.asarray(estimate(seed)) / truth - 1 for seed in seeds]
    return float(np.sqrt(np.mean(np.square(errors)))), (time.perf_counter() - start) / len(seeds)


def _cells(plain: tuple[float, float], *others: tuple[float, float]) -> list[str]:
    leads = [plain[0] ** 2 * plain[1] / (error**2 * seconds) for error, seconds in (plain, *others)]
    return [f"{e:.1e} in {s:.1f} s ({lead:.2g}×)" for (e, s), lead in zip((plain, *others), leads, strict=True)]


def _markov_chains() -> None:
    print_row(["Next state", "NumPy", "JAX", "`smc` without control variates", "`smc`"], header=True)
    for chain in _MARKOV:
        truth = (solve(chain.kernel, LINE).variance or [])[0]
        ours = partial(_ours, "variance", precision=chain.precision, kernel=chain.kernel, domain=LINE, dimension=_D)
        ours(0, precision=0.1)
        with patch("fe2kind_cli.sampling.averages.corrections", lambda series, *_: 0 * series):
            uncontrolled = _measured(ours, truth)
        peers = [_measured(peer, truth) for peer in (partial(_numpy_variances, chain), _jax_simulation(chain))]
        print_row([f"`{chain.centre}`, {chain.noise}", *_cells(*peers, uncontrolled, _measured(ours, truth))])


def _rejection(rng: np.random.Generator) -> Floats:
    """The variances of the chains that are still inside after some steps."""
    squares, count = np.zeros(_KILLED_D), 0
    for _ in range(100):
        x = np.zeros((_KILLED_D, 8192))
        for _ in range(_SURVIVED):
            x = 0.95 * x + rng.standard_normal(x.shape)
            x = x.compress(np.abs(x).max(axis=0) < _WALL, axis=1)
        squares, count = squares + np.vecdot(x, x), count + x.shape[1]
    return squares / count


def _weighting(rng: np.random.Generator) -> Floats:
    """The expected offspring of lineages in two successive generations."""
    totals = np.zeros(2)
    for _ in range(400):
        x, exponent = np.zeros((_D, 2048)), np.zeros(2048)
        for generation in range(_GENERATIONS + 1):
            x += 0.5 * rng.standard_normal(x.shape)
            exponent -= np.einsum("dn,dn->n", x, x) / 10
            if generation >= _GENERATIONS - 1:
                totals[generation - _GENERATIONS + 1] += np.exp(exponent).sum()
    return totals


def _beyond_simulation() -> None:
    killed: dict[str, Any] = {"kernel": "prod(normal_pdf(x, 0.95*y, 1))", "domain": [-_WALL, _WALL]}
    selection: dict[str, Any] = {"kernel": "prod(normal_pdf(x, y, 0.5)) * exp(-sum(y^2)/10)", "domain": LINE}
    variance, growth = (solve(**killed).variance or [])[0], (solve(**selection).eigenvalues or [])[0] ** _D
    ours: list[Callable[..., Floats]] = [
        partial(_ours, "variance", precision=1e-3, dimension=_KILLED_D, **killed),
        partial(_ours, "eigenvalues", precision=5e-3, dimension=_D, **selection),
    ]
    for estimate in ours:
        estimate(0, precision=0.1)
    print_row(["Question", "NumPy", "`smc`"], header=True)
    rejected = _measured(partial(_on_all_cores, _rejection), variance)
    print_row(["a killed chain's variances, beside rejection", *_cells(rejected, _measured(ours[0], variance))])
    weighted = _measured(lambda seed: np.divide(*_on_all_cores(_weighting, seed)[::-1]), growth, range(8))
    print_row(["a growth rate, beside weighted lineages", *_cells(weighted, _measured(ours[1], growth, range(8)))])


def main() -> None:
    _markov_chains()
    print()
    _beyond_simulation()
