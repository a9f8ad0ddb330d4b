"""Many solves, as whole commands with no figure, beside the NumPy loop that a user would write and that has
no errors.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fe2kind_cli as fe
from benchmarks.timing import best_time, print_row, whole_command

_DRAWS = 10_000
_GROWTH = """
x, w = np.polynomial.legendre.leggauss(80)
x, w = 0.925 + 3.575 * x, 3.575 * w
normal = lambda x, mean, sd: np.exp(-((x - mean) / sd) ** 2 / 2) / (sd * np.sqrt(2 * np.pi))
flowers = 1 / (1 + np.exp(18 - 6.9 * x))
seeds = 0.007 * flowers * np.exp(1 + 2.2 * x) * normal(x[:, None], -0.08, 0.76)
def answer(survival, slope):
    grows = (1 - flowers) / (1 + np.exp(-survival - 0.75 * x)) * normal(x[:, None], 0.96 + slope * x, 0.67)
    return np.linalg.eigvals((grows + seeds) * w).real.max()
"""
_RUN_LENGTH = """
t, w = np.polynomial.legendre.leggauss(50)
def answer(limit, shift):
    h = limit * np.sqrt(0.1 / 1.9)
    x = np.append(h * t, 0)
    rows = np.exp(-((h * t - 0.9 * x[:, None]) / 0.1 - shift) ** 2 / 2) * (h * w / (0.1 * np.sqrt(2 * np.pi)))
    return 1 + rows[-1] @ np.linalg.solve(np.eye(50) - rows[:-1], np.ones(50))
"""
_LOOP = """
import sys
import numpy as np
{}
np.savetxt(sys.argv[2], [answer(*row) for row in np.loadtxt(sys.argv[1], delimiter=",")])
"""


class Model(NamedTuple):
    name: str
    problem: dict[str, Any]
    report: dict[str, str]
    spreads: dict[str, float]  # of the parameters that vary, about their own values
    script: str


MODELS = (
    Model(
        "growth rate",
        {
            "parameters": {"survival": -0.65, "slope": 0.59, "flowers": "logistic(-18 + 6.9*y)"},
            "kernel": "(1 - flowers)*logistic(survival + 0.75*y)*normal_pdf(x, 0.96 + slope*y, 0.67)"
            " + 0.007*flowers*exp(1 + 2.2*y)*normal_pdf(x, -0.08, 0.76)",
            "domain": [-2.65, 4.5],
        },
        {"answer": "eigenvalue"},
        {"survival": 0.05, "slope": 0.015},
        _GROWTH,
    ),
    Model(
        "run length",
        {
            "parameters": {"limit": 2.814, "shift": 0.5, "h": "limit*sqrt(0.1/1.9)"},
            "kernel": "normal_pdf(y, 0.9*x + 0.1*shift, 0.1)",
            "forcing": 1,
            "domain": ["-h", "h"],
        },
        {"answer": "u(0)"},
        {"limit": 0.1, "shift": 0.2},
        _RUN_LENGTH,
    ),
)


def _write_draws(model: Model, count: int, path: Path) -> dict[str, Any]:
    """Returns the config that solves them."""
    own = [model.problem["parameters"][name] for name in model.spreads]
    values = np.random.default_rng(0).normal(own, list(model.spreads.values()), (count, len(own)))
    np.savetxt(path, values, "%.8f", ",", header=",".join(model.spreads))
    return {"problem": model.problem, "report": model.report, "uncertain": {"draws": str(path)}}


def _ours(config: dict[str, Any], *options: str, repeats: int = 2) -> tuple[float, float]:
    return min(whole_command(config, "--no-figure", *options) for _ in range(repeats))


def _script_seconds(model: Model, table: Path) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", _LOOP.format(model.script), table, table.with_name("out.txt")], check=True)
    return time.perf_counter() - start


def _beside_scripts(table: Path) -> None:
    print_row([f"{_DRAWS:,} draws", "Script, s", "fe2kind, s", "Speed ratio", "On one core", "Largest gap"], True)
    for model in MODELS:
        config = _write_draws(model, _DRAWS, table)
        ours, alone, theirs = _ours(config)[0], _ours(config, "--jobs", "1")[0], _script_seconds(model, table)
        columns = dict(zip(model.spreads, np.loadtxt(table, delimiter=",")[:500].T, strict=True))
        answers = fe.prepare(**model.problem, report=model.report).map(columns)["answer"]
        gap = float(np.abs(answers / np.loadtxt(table.with_name("out.txt"))[:500] - 1).max())
        print_row([model.name, theirs, ours, theirs / ours, theirs / alone, gap])


def _repeated_calls() -> None:
    print_row(["Model", "solve, ms", "Prepared call, ms", "Sweep of 1,000, s"], header=True)
    for model in MODELS:
        name, spread = next(iter(model.spreads.items()))
        values = model.problem["parameters"][name] + spread * np.linspace(-1, 1, 1000)
        prepared = fe.prepare(**model.problem, report=model.report)
        cold = best_time(partial(fe.solve, **model.problem, report=model.report))
        sweep = {
            "problem": model.problem,
            "report": model.report,
            "sweep": {f"problem.parameters.{name}": values.tolist()},
        }
        print_row(
            [model.name, 1e3 * cold, 1e3 * best_time(partial(prepared, **{name: values[0]}), 30), _ours(sweep)[0]]
        )


def _growth_with_the_count(table: Path) -> None:
    print_row(["Run lengths", "Seconds", "Peak MB"], header=True)
    for count in (_DRAWS, 10 * _DRAWS, 100 * _DRAWS):
        print_row([f"{count:,}", *_ours(_write_draws(MODELS[1], count, table), repeats=1)])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "draws.csv"
        _beside_scripts(table)
        print()
        _repeated_calls()
        print()
        _growth_with_the_count(table)
