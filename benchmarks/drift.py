"""One evaluation of the paper's drift (N = 4000, float64, all cores), in ns per pair, and how many times ours."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.peers import PEERS, Peer
from benchmarks.timing import best_time, print_row
from fe2kind_cli import Context, Equation
from fe2kind_cli.arrays import Floats
from fe2kind_cli.compiler.cache import load
from fe2kind_cli.compiler.source import prelude
from fe2kind_cli.config.blocks import filled_problem, problem_of
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.program import Program
from fe2kind_cli.host import available_threads
from fe2kind_cli.solvers.wgf.drift import Drift
from fe2kind_cli.summation.choice import build

N = 4000
_FLOOR = """
@njit("f8(f8[::1], f8[::1])", nogil=True, fastmath={"reassoc", "contract"}, cache=CACHE)
def exps(a, b):
    total = 0.0
    for i in range(len(a)):
        for j in range(len(b)):
            total += fast_exp(a[i] + b[j])
    return total
"""


def peer_drift(equation: Equation) -> Callable[[Peer, Floats], Floats]:
    """The drift through a peer, for a kernel that is Gaussian in x with the same spread on every axis."""
    kernel, d = equation.kernel, equation.dimension
    slopes = derivatives(kernel.log_magnitude, kernel.x)
    in_y = [derivatives(slopes[0], kernel.x[:1])[0] / 2, *slopes, kernel.log_magnitude]  # at x = 0
    values, gradients = Program(in_y), [Program(derivatives(part, kernel.y)) for part in in_y]

    def drift(peer: Peer, x: Floats) -> Floats:
        origin, lam = np.zeros_like(x), equation.lam
        a = np.column_stack([np.zeros(N), (x * x).sum(axis=0), x.T, np.ones(N)])
        b = np.column_stack([np.ones(N), values.stacked(origin, x).T])
        forcing = equation.forcing_at(x)
        rows, columns = peer(a, b, forcing * N / lam)
        own = lam / N * (2 * x * rows[:, 1] + rows[:, 2 : 2 + d].T) - x * forcing
        pull = sum(gradient.stacked(origin, x) * columns[:, 1 + m] for m, gradient in enumerate(gradients))
        return np.asarray(own / (lam / N * rows[:, 0] + forcing) + pull)

    return drift


def main() -> None:
    threads, rng = available_threads(), np.random.default_rng(0)
    exps, line, pool = load(prelude() + _FLOOR).exps, rng.normal(size=N), ThreadPoolExecutor(threads)
    floor = best_time(lambda: list(pool.map(partial(exps, b=line), np.array_split(line, threads))), 30)
    print_row(["problem", "fe2kind", *PEERS, "exp alone"], header=True)
    problems = {
        "toy, 1 dimension": {"name": "gaussian-toy"},
        "toy, 10 dimensions": {"name": "gaussian-toy", "dimension": 10},
    }
    for title, block in (problems | {"gp-ssm": {"name": "gp-ssm"}}).items():
        equation = problem_of(filled_problem(block))[1]  # type: ignore[arg-type]
        x, theirs = rng.normal(size=(equation.dimension, N)), peer_drift(equation)
        ours = partial(
            Drift(equation, build("compiled", equation, N, 1, True, Context(rng, threads)), True),
            x,
            x,
            1.0,
            equation.lam,
        )
        with threadpool_limits(1, "blas"):  # as in a solve
            seconds = best_time(ours, 30)
        cells = []
        for make in PEERS.values():
            variants = make(N)
            for peer in variants:
                np.testing.assert_allclose(theirs(peer, x), ours().drift, rtol=1e-7, atol=1e-8)
            best = min(best_time(partial(theirs, peer, x)) for peer in variants)
            cells.append(f"{best / N**2 * 1e9:.1f} ({best / seconds:.1f}×)")
        print_row([title, seconds / N**2 * 1e9, *cells, floor / N**2 * 1e9])
