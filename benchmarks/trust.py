"""Generated equations and quantities with known answers, each solved with no settings. `ok` but wrong must be 0."""

import os
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from benchmarks.equations import FAMILIES, NONLINEAR, equation
from benchmarks.equations.known import Family, Known
from benchmarks.equations.questions import Asked, question
from benchmarks.timing import print_row
from fe2kind_cli import Fe2kindError, Solution, solve_problem
from fe2kind_cli.arrays import TINY
from fe2kind_cli.host import available_threads

RIGHT, DOUBTED, REFUSED, WRONG = OUTCOMES = "right", "not converged", "refused", "ok but wrong"
_EQUATIONS, _QUESTIONS, _NONLINEAR = 1000, 500, 300
_DERIVATIVE = 1e-3  # a derivative states no error, so its elasticity must be right to this, or to this share of itself
_STANDARD_ERRORS = 5  # some 1,000 Monte Carlo estimates are judged, and none should fail by chance
_TRUTH = 1e-12  # the closed forms, and the constants in the formulas, are rounded too
_TRUTH_BY_QUADRATURE = 1e-11


class Trial(NamedTuple):
    number: int
    family: str
    outcome: str
    why: str
    seconds: float


def _scale(known: Known, name: str, truth: Any) -> Any:
    if name == "mean":
        has_spread = known.variance is not None and np.isfinite(known.variance).all()
        return np.abs(truth) + (np.sqrt(known.variance) if has_spread else 0)
    return np.abs(truth).max() if name == "eigenvalues" else np.abs(truth)


def faults(known: Known, solution: Solution) -> dict[str, str]:
    """Each value that is further from the truth than its stated error, is missing, or should not exist."""
    found = {}
    for name in ("mass", "mean", "variance", "eigenvalues"):
        truth, value = getattr(known, name), getattr(solution, name)
        if truth is None or (value is None and not np.isfinite(truth).all()):
            continue
        if value is None or not np.isfinite(truth).all():
            found[name] = "missing" if value is None else f"{value} for an infinite one"
            continue
        stated = np.array(getattr(solution.errors or solution.stderr, name)) * (
            _STANDARD_ERRORS if solution.stderr else 1
        )
        off = np.abs(np.subtract(value, truth))
        if (off > stated + _TRUTH * _scale(known, name, truth)).any():
            found[name] = f"off by {np.max(off / (stated + TINY)):.2g} stated errors"
    if len(known.values) and solution.error is not None:
        off = np.abs(solution.values(known.points.T)[:, 0] - known.values).max()
        centre = solution.window.mean(axis=0) if solution.mean is None else np.array(solution.mean)
        top = max(np.abs(known.values).max(), abs(solution.values(centre[:, None])[0, 0]))
        if not off <= (solution.error + _TRUTH) * top:
            found["u"] = f"off by {off / top:.1e}, with a stated {solution.error:.1e}"
    return found


def trial(number: int, seed: int = 0, families: list[tuple[Family, int]] = FAMILIES) -> Trial:
    (family, known), start = equation(number, seed, families), time.perf_counter()
    try:
        solution = solve_problem(known.problem, seed=number)
    except Fe2kindError as error:
        return Trial(number, family, REFUSED, str(error), time.perf_counter() - start)
    seconds, found = time.perf_counter() - start, faults(known, solution)
    is_withheld = set(found.values()) == {"missing"} and "rough-moment" in solution.warning_codes
    if not solution.converged or is_withheld:
        return Trial(number, family, DOUBTED, " ".join(solution.warnings), seconds)
    return Trial(number, family, WRONG if found else RIGHT, str(found or ""), seconds)


def question_faults(asked: Asked, solution: Solution) -> dict[str, str]:
    assert solution.report is not None and solution.sensitivity is not None
    found, (value, stated) = {}, (solution.report["q"][key] for key in ("value", "error"))
    if not abs(value - asked.value) <= stated + _TRUTH_BY_QUADRATURE * abs(asked.value) + TINY:
        found["q"] = f"{value} ± {stated:.1e} for {asked.value}"
    for name, truth in asked.derivatives.items():
        derivative, unit = solution.sensitivity["q"][name], abs(asked.value / asked.problem["parameters"][name])
        if derivative is None or not abs(derivative - truth) <= _DERIVATIVE * max(unit, abs(truth)) + TINY:
            found[f"dq/d{name}"] = f"{derivative} for {truth}"
    return found


def question_trial(number: int, seed: int = 0) -> Trial:
    with TemporaryDirectory() as folder:
        (family, asked), start = question(number, Path(folder), seed), time.perf_counter()
        try:
            solution = solve_problem(asked.problem, report=asked.report, sensitivity=list(asked.derivatives))
        except Fe2kindError as error:
            return Trial(number, family, REFUSED, str(error), time.perf_counter() - start)
    seconds, found = time.perf_counter() - start, question_faults(asked, solution)
    if not solution.converged:
        return Trial(number, family, DOUBTED, " ".join(solution.warnings), seconds)
    return Trial(number, family, WRONG if found else RIGHT, str(found or ""), seconds)


def count(title: str, one_trial: Callable[[int], Trial], how_many: int) -> None:
    jobs, os.environ["FE2KIND_THREADS"] = available_threads(), "1"
    trials: list[Trial] = Parallel(jobs, batch_size=1)(delayed(one_trial)(number) for number in range(how_many))
    del os.environ["FE2KIND_THREADS"]
    print_row([title, *OUTCOMES, "median seconds", "longest"], header=True)
    for family in [*sorted({one.family for one in trials}), "all"]:
        chosen = [one for one in trials if family in (one.family, "all")]
        counts, seconds = Counter(one.outcome for one in chosen), [one.seconds for one in chosen]
        print_row([family, *(counts[outcome] for outcome in OUTCOMES), float(np.median(seconds)), max(seconds)])
    for one in trials:
        if one.outcome in (REFUSED, WRONG):
            print(f"\nNumber {one.number} ({one.family}) is {one.outcome}: {one.why}")


def main() -> None:
    count("Family", trial, _EQUATIONS)
    print()
    count("Quantities on", question_trial, _QUESTIONS)
    print()
    count("Nonlinear family", partial(trial, families=NONLINEAR), _NONLINEAR)
