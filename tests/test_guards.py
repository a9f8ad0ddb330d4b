"""Each guard behind nystrom's error estimate, with an equation that goes wrong when it is switched off."""

from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy.special import erf

from fe2kind_cli import Fe2kindError, solve_problem
from fe2kind_cli.solvers.nystrom.grid import truncation

LINE, SQUARE = ["-inf", "inf"], [[0, 1], [0, 1]]
NYSTROM = "fe2kind_cli.solvers.nystrom."


class Guard(NamedTuple):
    target: str  # what to replace, within nystrom
    off: Any  # what with
    problem: dict
    truth: dict  # by the formula of a quantity
    tolerance: float | None = None
    solves: bool = True  # with the guard; else it need only say that it has not


def gives(value):
    return lambda *_, **__: value


def zeros_like(index):
    return lambda *arguments: 0 * np.abs(arguments[index])


def chain(kernel, dimension=1, **more):
    return {"kernel": kernel, "domain": LINE, "dimension": dimension, **more}


def rare_jump(chance, jump, width=1):
    usual, rare = "prod(normal_pdf(x, 0, 1))", f"prod(normal_pdf(x, {jump} + 1e-9*y, {width}))"
    return chain(f"(1 - {chance})*{usual} + {chance}*{rare}", np.size(jump))


def wells(m, dimension):
    kernel = "p*prod(normal_pdf(x, m + 0.6*(y - m), 0.8)) + (1 - p)*prod(normal_pdf(x, -m + 0.6*(y + m), 0.8))"
    return chain(kernel, dimension, parameters={"m": m, "p": "logistic(2*m*sum(y) + log(7/3))"})


def in_a_state(problem):
    """The same equation as a system, whose grids have an estimator of their own."""
    domain = problem["domain"] if "dimension" not in problem else [problem["domain"]] * problem["dimension"]
    forcing = {"forcing": {"a": problem["forcing"]}} if "forcing" in problem else {}
    return {"states": {"a": domain}, "kernel": {"a from a": problem["kernel"]}} | forcing


def on_a_region(problem):
    return problem | {"domain": {"box": problem["domain"], "where": "x[0] < 2"}}


LATE_BUMP = {
    "kernel": "0.3 + 1e-3*(y > 0.8)*normal_pdf(x, 0.3712 + 1e-9*y, 1e-6)",
    "forcing": 1,
    "domain": [0, 1],
}
PEAK = {"kernel": "0.5*exp(-1e-14*norm(x - y)^2)", "forcing": "1 + prod(normal_pdf(x, 0.37, 1e-4))", "domain": SQUARE}
MOVING_PATCH = {"kernel": "0.25 + where(norm(x - y - 0.0123) < 1e-5, 1e9, 0)", "forcing": 1, "domain": SQUARE}
VALUE_FUNCTION = chain("normal_pdf(y, 0.95*x, 1)", forcing="x^2", **{"lambda": 0.9})
NO_CUT = truncation.Cut(0.0, 0.0, np.zeros((2, 2)), 0.1, np.ones((2, 2)))

GUARDS = {
    "the audit between the nodes": Guard(
        "bounds.audit._peaks",
        gives((np.empty(0, int), np.empty(0))),
        LATE_BUMP,
        {"mass": 1 / (1 - 0.3 - 2e-4 * 0.3) * (1 + 2e-4)},
    ),
    "mass that lands past the panels": Guard(
        "bounds.tail_sums.TailSummer.add_far_mass",
        gives(None),
        chain("(1 - 1e-15*(y > 2))*normal_pdf(x, 0, 1) + 1e-15*(y > 2)*normal_pdf(x, 1e6 + 1e-9*y, 1)"),
        {"variance": 1 + 1e-3 * (1 - erf(2**0.5)) / 2},
    ),
    "a far jump in y": Guard(
        "bounds.audit.escapes",
        gives({}),
        chain("normal_pdf(y, 0, 1) + 1e-10*normal_pdf(y, 1e6, 1)", forcing="x^2", **{"lambda": 0.5}),
        {"u(0)": 101 / (1 - 1e-10)},
    ),
    "the cut of a line": Guard(
        "bounds.elements.Elements.is_outermost",
        property(lambda self: np.zeros(self.operator.size, bool)),
        VALUE_FUNCTION,
        {"u(0)": 9 / (1 - 0.9 * 0.95**2)},
    ),
    "a hidden mode": Guard(
        "bounds.assessment.hidden_mode_errors",
        gives([]),
        {
            "kernel": "(x < 1)*(y < 1) + (x > 1)*(y > 1)*1.02*normal_pdf(x, y, 1e-2)*exp(-(y - 1.37)^2)",
            "domain": [0, 2],
        },
        {"eigenvalue": 1.02 * (1 + 1e-4 + (1e-8 + 2e-4) ** 0.5) ** -0.5},
    ),
    "the rounding of the forcing": Guard(
        "bounds.residual._forcing_rounding",
        lambda elements: np.zeros(elements.operator.size),
        {"kernel": 0.5, "forcing": "(sin(1e-3*x + 1)^2 + cos(1e-3*x + 1)^2 - 1 + 1e-7)*1e7", "domain": [0, 1]},
        {"u(0.3)": 2, "u(0.9)": 2},
        solves=False,
    ),
    "the rounding of the nodes": Guard(
        "bounds.residual._misplaced_nodes",
        zeros_like(1),
        {"kernel": 0.5, "forcing": "x - 1e7", "domain": [1e7, 1e7 + 1]},
        {"mass": 1, "u(1e7 + 0.25)": 0.75},
        1e-6,
    ),
    "the rounding of a jump's place": Guard(
        "bounds.residual._misplaced_jumps",
        lambda panels, values: 0 * np.abs(values),
        {"kernel": 0.5, "forcing": "3*x - 3e6 > 1", "domain": [1e6, 1e6 + 1]},
        {"mass": 4 / 3},
        1e-6,
    ),
    "a steep weight": Guard(
        "bounds.quantities.BoundedEvaluator._far_weights",
        lambda self, integrand, places: np.zeros(len(places)),
        chain("normal_pdf(x, 0.5*y, 1)"),
        {"integral(exp(3*x)*u(x))": np.exp(6)},
    ),
    "a finer rule for a state's grid": Guard(
        "bounds.grids.FinerRules.quadrature_errors",
        gives({}),
        in_a_state({"kernel": "0.5 + 0.4*cos(40*y[0])*cos(40*x[0])", "forcing": 1, "domain": SQUARE}),
        {"mass": 1 / (0.5 - 0) + 0},
    ),
    "a narrow peak in a state's grid": Guard(
        "bounds.grids.GridEnds._unseen",
        gives(truncation.Unseen.nothing(2)),
        in_a_state(PEAK),
        {"mass": 4},
        solves=False,
    ),
    "a patch in a state's grid": Guard(
        "bounds.assessment.patch_error", gives((0.0, [])), in_a_state(MOVING_PATCH), {"mass": 2.26}, solves=False
    ),
    "the cut of a grid": Guard(
        "grid.inspection.cut_off",
        gives(NO_CUT),
        chain("prod(normal_pdf(x, 0.98*y, 1))", 2),
        {"variance[0]": 1 / (1 - 0.98**2)},
        1e-4,
    ),
    "mass that lands outside a grid": Guard(
        "grid.truncation.unseen",
        gives(truncation.Unseen.nothing(2)),
        chain("prod(normal_pdf(x, 0, 1)) + 1e-3*(y[0] > 2)*prod(normal_pdf(x, [25, 0] + 1e-9*y, 1))", 2),
        {},
        1e-5,
    ),
    "a patch in a grid": Guard(
        "successive.scheme.patch_error", gives((0.0, [])), MOVING_PATCH, {"mass": 2.26}, solves=False
    ),
    "a narrow peak on a shape": Guard(
        "levels.scheme.LevelInspection._narrow_peaks", gives([]), on_a_region(PEAK), {"mass": 4}, solves=False
    ),
    "the wells' eigenvalues": Guard(
        "grid.inspection.GridInspection._find_rivals", gives(([], 1.0)), wells(5, 2), {"mean[0]": 2.0}, solves=False
    ),
    "the sum of the gaps to come": Guard(
        "successive.scheme.Caution.remaining",
        lambda self, gap, before: 0.1 * gap,
        {"kernel": "0.25/sqrt(y[0])", "forcing": 1, "domain": SQUARE},
        {"mass": 2},
        0.02,
        solves=False,
    ),
    "a narrow peak of an integrand": Guard(
        "questions.features.is_narrow",
        gives(False),
        {"kernel": 0.25, "forcing": 1, "domain": SQUARE},
        {"integral(u(x)*(1 + prod(normal_pdf(x, [0.3, 0.4], 0.003))))": 8 / 3},
    ),
}


def is_sound(guard):
    """Whether the answer is right within its stated errors, or says that it may not be where that is allowed."""
    report = {f"q{index}": formula for index, formula in enumerate(guard.truth)}
    solver = {"name": "nystrom", "tolerance": guard.tolerance}
    try:
        solution = solve_problem(guard.problem, solver, report=report)
    except Fe2kindError:
        return False
    if not solution.converged:
        return not guard.solves
    answers = zip(solution.report.values(), guard.truth.values(), strict=True)
    return all(abs(answer["value"] - truth) <= answer["error"] + 1e-15 * abs(truth) for answer, truth in answers)


@pytest.mark.parametrize("guard", GUARDS.values(), ids=GUARDS)
def test_a_guard_is_needed(guard, monkeypatch, small_budget):
    assert is_sound(guard)
    monkeypatch.setattr(NYSTROM + guard.target, guard.off)
    assert not is_sound(guard)
