"""Sheep by age and size, with the Soay rates of Ellner, Childs and Rees (2016): the solver's time as the ages grow.

With more ages, each counts for as much less, so that all of them stay populated.
"""

from functools import partial
from typing import Any

from benchmarks.timing import best_time, print_row
from fe2kind_cli import solve_problem

RATES = {
    "survives": "logistic(-17 + 6.68*size - 0.334*age)",
    "grown": "normal_pdf(x[0], 1.27 + 0.612*size - 0.00724*age, 0.0787)",
    "breeds": "0.5*logistic(-7.88 + 3.11*size - 0.078*age)*logistic(1.11 + 0.184*age)",
    "lamb": "normal_pdf(x[0], 0.362 + 0.709*size, 0.159)",
    "size": "y[0]",
}
SIZES = [1.6, 3.7]


def sheep(ages: int) -> dict[str, Any]:
    kernel = f"survives*((x[1] == min(y[1] + 1, {ages - 1}))*grown + (x[1] == 0)*breeds*lamb)"
    parameters = RATES | {"age": f"y[1]*{min(1, 22 / ages)}"}
    return {"kernel": kernel, "parameters": parameters, "domain": [SIZES, {"integers": [0, ages - 1]}]}


def main() -> None:
    plain = {"kernel": "survives*(grown + breeds*lamb)", "parameters": RATES | {"age": 0}, "domain": SIZES}
    problems = {"no axis of ages": plain} | {f"{ages} age(s)": sheep(ages) for ages in (1, 22, 220)}
    print_row(["Model", "Nodes", "Seconds", "Times the row above"], header=True)
    before = None
    for name, problem in problems.items():
        solution = solve_problem(problem)
        assert solution.converged, solution.warnings
        seconds = best_time(partial(solve_problem, problem), 1 if "220" in name else 5)
        print_row([name, solution.details["nodes"], seconds, seconds / before if before else ""])
        before = seconds
