"""What questions cost: the derivatives by 20 parameters beside one solve, and `matern` beside `exp`."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.timing import best_time, print_row
from fe2kind_cli import FormulaProblem, solve_problem

_PLANT = {
    "kernel": "harvest*((1 - flowers)*survives*grows + flowers*seeds*recruits)",
    "domain": ["low", "high"],
    "parameters": {
        "flowers": "logistic(f0 + f1*y)",
        "survives": "most*logistic(s0 + s1*y + s2*y^2)",
        "grows": "normal_pdf(x, g0 + g1*y + g2*y^2, sd*exp(sd1*y))",
        "seeds": "viable*exp(n0 + n1*y)",
        "recruits": "settle*normal_pdf(x, r0, r_sd)",
        **{"f0": -18, "f1": 6.9, "most": 0.98, "s0": -0.65, "s1": 0.75, "s2": -0.01, "g0": 0.96, "g1": 0.59},
        **{"g2": -0.01, "sd": 0.67, "sd1": -0.05, "viable": 0.7, "n0": 1, "n1": 2.2, "settle": 0.01, "r0": -0.08},
        **{"r_sd": 0.76, "low": -2.65, "high": 4.5, "harvest": 1},
    },
}
_WEIGHTS = {f"w{index}": 1 / (index + 1) ** 2 for index in range(18)}


def _with_many_parameters(kernel: str, domain: list[Any]) -> dict[str, Any]:
    """A forced equation with a length, λ, and 18 weights in its forcing."""
    forcing = " + ".join(f"{name}*cos({index}*sum(x))" for index, name in enumerate(_WEIGHTS))
    return {"kernel": kernel, "forcing": forcing, "lambda": 0.5, "domain": domain, "parameters": _WEIGHTS | {"r": 0.3}}


def _fresh(problem: dict[str, Any], **questions: Any) -> None:
    """Under a name not seen before, so that nothing that was learned of the equation is reused."""
    unused = {f"unused_{np.random.default_rng().integers(2**62)}": "x"}
    solve_problem(problem | {"parameters": problem["parameters"] | unused}, "nystrom", **questions)


def _sensitivities() -> None:
    total = {"total": "mass"}
    problems = {
        "a plant's growth rate": (_PLANT, None),
        "forced, a kink on the diagonal": (_with_many_parameters("exp(-abs(x - y)/r)", [0, 1]), total),
        "forced, on a square": (_with_many_parameters("exp(-sum((x - y)^2)/r^2)", [[0, 1], [0, 1]]), total),
    }
    print_row(["Equation", "One solve, s", "With 20 derivatives, s", "Ratio"], header=True)
    for name, (problem, report) in problems.items():
        alone = best_time(partial(_fresh, problem, report=report))
        with_all = best_time(partial(_fresh, problem, report=report, sensitivity="all"))
        print_row([name, alone, with_all, with_all / alone])


def _covariances() -> None:
    x, y = np.random.default_rng(0).random((2, 2, 2000))
    print_row(["Kernel on a square", "ns per pair", "Ratio"], header=True)
    times = {}
    for formula in ("exp(-r)", *(f"matern(r, {nu})" for nu in (1.5, 1, 0.3, 2.7))):
        block = {"kernel": formula, "domain": [[0, 1], [0, 1]], "parameters": {"r": "norm(x - y)/0.2"}}
        problem = FormulaProblem.model_validate(block)
        times[formula] = best_time(partial(problem.equation().kernel.matrix, x, y)) / x.shape[1] ** 2
        print_row([f"`{formula}`", 1e9 * times[formula], times[formula] / times["exp(-r)"]])


def main() -> None:
    _sensitivities()
    print()
    _covariances()
